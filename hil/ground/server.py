"""Takes a run's commands. It never waits for one, so a disarm is not held up by those before it.

It passes `arm` and `disarm` straight to the I/O process, and all else to the desk. On a bench with actuators
it has a process of its own, which goes on when the loop or the recorder stalls. Otherwise it is a thread.
"""

import contextlib
import dataclasses
import itertools
import socket
from collections.abc import Callable
from typing import Any

import zmq

from hil.children import Parent
from hil.ground import messages, options, owner, runs
from hil.ground.arming import ArmingClient
from hil.ground.endpoint import Endpoint
from hil.ground.hatch import Hatch
from hil.ground.messages import Ended, Forwarded, RunName
from sim import protocol

_MAX_WAITING = 32
_TICK_MS = 20


class CommandServer:
    def __init__(
        self,
        sockets: options.Sockets,
        run: RunName,
        desk: Hatch,
        arming: ArmingClient | None = None,
        owner_only: bool = False,
    ) -> None:
        self.endpoints: dict[str, str] = {}
        self.notes: list[str] = []
        self._run, self._desk, self._arming = run, desk, arming
        self._numbers, self._poller = itertools.count(1), zmq.Poller()
        self._waiting: dict[int, list[bytes]] = {}
        self._endpoint: Endpoint | None = None
        self._owner: owner.OwnerCheck | None = None
        with contextlib.ExitStack() as stack:
            if address := sockets.commands_address:
                self._endpoint = stack.enter_context(contextlib.closing(Endpoint(zmq.ROUTER, sockets.keys)))
                if owner_only and not sockets.keys:
                    self._admit_only_the_owner(self._endpoint)
                self._endpoint.bind("commands", address, is_default=not sockets.listen)
                self.endpoints["commands"] = self._endpoint.address
                self.notes += self._endpoint.notes
                if self._endpoint.displaced:
                    stack.enter_context(runs.register(run.pid, self._endpoint.address))
                self._poller.register(self._endpoint.socket, zmq.POLLIN)
            self.close = stack.pop_all().close
        for source in (desk, *([arming.socket] if arming else [])):
            self._poller.register(source, zmq.POLLIN)

    def serve_until(self, done: Callable[[], bool]) -> None:
        while not done():
            ready = dict(self._poller.poll(_TICK_MS))
            if self._endpoint and self._endpoint.socket in ready:
                self._take(self._endpoint.socket.recv_multipart(copy=False))
            if self._owner and self._owner.requests in ready:
                self._owner.answer()
            if self._arming:
                self._arming.update()
            self._pass_replies_on()
            if self._desk.hung_up and self._desk in self._poller:  # or it would always be readable
                self._poller.unregister(self._desk)
        self._pass_replies_on()
        for route in self._waiting.values():
            self._respond(route, messages.reply(self._time_s, "the run has ended"))

    @property
    def _time_s(self) -> float:
        return self._arming.time_s if self._arming else 0.0

    def _admit_only_the_owner(self, endpoint: Endpoint) -> None:
        if owner.can_tell():
            self._owner = owner.OwnerCheck(endpoint.socket, owner.owner_uids())
            self._poller.register(self._owner.requests, zmq.POLLIN)
        else:
            self.notes.append(
                "this system cannot tell users apart, so without --keys any user can arm the bench"
            )

    def _take(self, frames: list[zmq.Frame]) -> None:
        route, body = [frame.bytes for frame in frames[:-1]], frames[-1]
        try:
            request = protocol.decode(body.bytes)
        except protocol.LinkError:
            request = {"type": "unreadable"}  # the desk says why
        doubt = self._wrong_run(request) or self._unclear_run(request)
        refusal = doubt or self._not_allowed(request, body)
        is_plain = request.get("version") == options.VERSION and request.get("settings", {}) == {}
        verb = request["type"] if is_plain else None
        if self._arming and verb == "disarm":
            # However late it is, whoever sent it, and even if it may have been meant for another run.
            self._arming.request(False, lambda reply: self._respond(route, _with_doubt(reply, doubt)))
        elif self._arming and verb == "arm" and not refusal and not messages.has_expired(request):
            self._arming.request(True, lambda reply: self._respond(route, reply))
        elif len(self._waiting) < _MAX_WAITING:
            self._waiting[number := next(self._numbers)] = route
            self._desk.put(Forwarded(number, body.bytes, refusal))
        else:
            self._respond(route, messages.reply(self._time_s, "too many commands are waiting"))

    def _wrong_run(self, request: dict[str, Any]) -> str | None:
        if request.get("run") in (None, self._run.pid):
            return None
        return f"it is meant for run {str(request['run'])[:20]}, but this is run {self._run.pid}; check --to"

    def _unclear_run(self, request: dict[str, Any]) -> str | None:
        """A client that was left to its default cannot know which of several runs it has reached."""
        if self.endpoints["commands"] != options.COMMANDS or request.get("endpoint_chosen") is True:
            return None
        others = runs.displaced()
        if self._owner and not _is_stop(request):  # only the owner's is obeyed, so it is for none of theirs
            others = {pid: at for pid, at in others.items() if not self._owner.is_another_users(pid)}
        if not others:
            return None
        everyone = runs.in_words({self._run.pid: options.COMMANDS} | others)
        return f"there are {len(others) + 1} runs, so choose one with --to: {everyone}"

    def _not_allowed(self, request: dict[str, Any], body: zmq.Frame) -> str | None:
        """Any command but a stop can move an actuator, now or once the bench is armed."""
        if _is_stop(request) or not self._owner or self._owner.is_owners(body):
            return None
        return (
            "only the user who started this run may command its real actuators; "
            "others may send `disarm` and `mode idle`, or be given --keys"
        )

    def _pass_replies_on(self) -> None:
        while answer := self._desk.get():
            self._respond(self._waiting.pop(answer.number), answer.message)

    def _respond(self, route: list[bytes], reply: dict[str, Any]) -> None:
        assert self._endpoint
        name = {"run": self._run.pid, "scenario": self._run.scenario}
        self._endpoint.socket.send_multipart([*route, protocol.encode(reply | name)])


def _is_stop(request: dict[str, Any]) -> bool:
    is_idle = request["type"] == "mode" and request.get("settings") == {"mode": "idle"}
    return is_idle or request["type"] == "disarm"


def _with_doubt(reply: dict[str, Any], doubt: str | None) -> dict[str, Any]:
    if not doubt:
        return reply
    here = reply["reason"] or "the run that it reached is disarmed"
    return reply | messages.reply(reply["time_s"], f"{here}, but NO OTHER RUN WAS STOPPED; {doubt}")


@dataclasses.dataclass(frozen=True)
class Orders:
    sockets: options.Sockets
    run: RunName
    actuators: list[str]
    owner_only: bool
    show: bool
    desk_fd: int
    io_fd: int


def main(orders: Orders, parent: Parent) -> None:
    """Reports its endpoints and its notes. It ends when the ports have been closed."""
    desk = Hatch(socket.socket(fileno=orders.desk_fd))
    arming = ArmingClient(socket.socket(fileno=orders.io_fd), orders.actuators, desk.put, orders.show)
    server = CommandServer(orders.sockets, orders.run, desk, arming, orders.owner_only)
    with contextlib.closing(server), contextlib.closing(arming):
        parent.tell((server.endpoints, server.notes))
        server.serve_until(lambda: arming.ended or (arming.is_silent and not parent.alive))
        arming.update()
        desk.put(Ended(arming.overdue))

"""The run's end of commands and telemetry. Commands have a thread, so that a slow disk cannot hold one up."""

import contextlib
import dataclasses
import itertools
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import zmq

from adcs.core.bus import Fields
from adcs.maths.primitives import Array
from hil.bench.plan import Plan
from hil.checkpoint import Live
from hil.errors import InputError
from hil.ground import messages, options
from hil.ground.clerk import Clerk
from hil.ground.endpoint import Endpoint
from hil.ground.hatch import Hatch
from hil.ground.messages import APPLY_WITHIN_S, Ended, Forwarded, Notice, Reply, RunName, in_words
from hil.ground.server import CommandServer
from hil.ground.telemetry import Framer
from hil.ground.uplink import Answer, Order
from hil.layout import Layout
from hil.scenario.loader import Setup
from hil.verdict.events import Event
from sim import protocol

ANSWER_WITHIN_S = APPLY_WITHIN_S + 3.0


@dataclasses.dataclass(frozen=True)
class Entry:
    """A live command, for the log."""

    event: Event
    cycle: int = 0
    overrides: dict[str, Any] = dataclasses.field(default_factory=dict)
    parameters: Array | None = None


class Desk:
    def __init__(
        self,
        setup: Setup,
        plan: Plan,
        layout: Layout,
        sockets: options.Sockets,
        hatch: Hatch,
        flight_pid: int | None = None,
        server: Hatch | None = None,
    ) -> None:
        """`hatch` leads to the loop, and `server` to a command server, if that has a process of its own."""
        self.notes: list[str] = []
        self.endpoints: dict[str, str] = {}
        self.accepted: list[Live] = []
        """Each `set`, and the last `mode`: what a checkpoint needs besides the bus."""
        run = RunName(flight_pid or os.getpid(), setup.name)
        self._clerk, self._framer = Clerk(setup, plan), Framer(layout, setup.scenario, run.pid)
        self._journal: deque[Entry] = deque()
        self._hatch, self._numbers, self._stopping = hatch, itertools.count(1), threading.Event()
        self._unconfirmed, self._bench_ended = [unit.name for unit in plan.actuators], threading.Event()
        self._telemetry: Endpoint | None = None
        with contextlib.ExitStack() as stack:
            self._server = server or self._start_server(sockets, run, stack)
            if address := sockets.telemetry_address:
                # PlotJuggler has no keys, so telemetry on this machine stays in the clear.
                keys = None if options.is_local(address) else sockets.keys
                self._telemetry = stack.enter_context(contextlib.closing(Endpoint(zmq.PUB, keys)))
                self._telemetry.bind("telemetry", address, is_default=not sockets.telemetry)
                self.endpoints["telemetry"] = self._telemetry.address
                self.notes += self._telemetry.notes
            self._thread = threading.Thread(target=self._listen, daemon=True)
            self._thread.start()
            stack.callback(self.stop_listening)
            self.close = stack.pop_all().close

    def publish(self, record: Fields, events: Sequence[Event]) -> None:
        self._clerk.time_s = float(record["tick.time_s"].max(initial=self._clerk.time_s))
        if self._telemetry:
            for frame in self._framer.frames(record, events):
                self._telemetry.socket.send(frame)  # a PUB drops what a slow subscriber has no room for

    def take_journal(self) -> list[Entry]:
        return [self._journal.popleft() for _ in range(len(self._journal))]

    def unconfirmed_at_the_end(self, timeout_s: float) -> list[str]:
        """For when the flight process cannot say. With no word from the bench, that is every actuator."""
        if self._unconfirmed:
            self._bench_ended.wait(timeout_s)
        return self._unconfirmed

    def stop_listening(self) -> None:
        self._stopping.set()
        self._thread.join(ANSWER_WITHIN_S)

    def _start_server(self, sockets: options.Sockets, run: RunName, stack: contextlib.ExitStack) -> Hatch:
        ours, theirs = (stack.enter_context(contextlib.closing(Hatch(end))) for end in socket.socketpair())
        server, closing = CommandServer(sockets, run, theirs), threading.Event()
        stack.callback(server.close)
        self.endpoints, self.notes = dict(server.endpoints), list(server.notes)
        thread = threading.Thread(target=server.serve_until, args=(closing.is_set,), daemon=True)
        thread.start()
        stack.callback(thread.join, ANSWER_WITHIN_S)
        stack.callback(closing.set)
        return ours

    def _listen(self) -> None:
        while (item := self._server.get(0.05)) or not (self._stopping.is_set() or self._server.hung_up):
            if isinstance(item, Forwarded):
                self._server.put(Reply(item.number, self._serve(item)))
            elif isinstance(item, Notice):
                self._journal.append(Entry(Event(*item)))
            elif isinstance(item, Ended):
                self._unconfirmed = item.unconfirmed
                break
        self._bench_ended.set()

    def _serve(self, forwarded: Forwarded) -> dict[str, Any]:
        request: dict[str, Any] = {"type": "unreadable"}
        try:
            request = protocol.decode(forwarded.frame)
            if refusal := "the run has ended" if self._stopping.is_set() else forwarded.refusal:
                raise InputError(refusal)
            if messages.has_expired(request):
                raise InputError("it arrived after its sender had given up; do the two clocks agree?")
            order = self._clerk.check(request)
            answer = self._hand_over(order)
        except (InputError, protocol.LinkError) as error:
            self._journal.append(
                Entry(Event(self._clerk.time_s, "command", f"refused {in_words(request)}", str(error)))
            )
            return messages.reply(self._clerk.time_s, str(error))
        if answer.refusal:  # the flight software's own decision, which is an event already
            return messages.reply(answer.time_s, answer.refusal)

        event, settings = (
            Event(answer.time_s, "command", in_words(request), "accepted"),
            request.get("settings", {}),
        )
        self._journal.append(Entry(event, answer.cycle, settings, order.parameters))
        if request["type"] in ("set", "mode"):
            kept = [each for each in self.accepted if "set" in (each.type, request["type"])]
            self.accepted = [*kept, Live(type=request["type"], settings=settings, time_s=answer.time_s)]
        if order.parameters is not None:
            self._clerk.commit(settings)
        return messages.reply(answer.time_s)

    def _hand_over(self, order: Order) -> Answer:
        number, now_s = next(self._numbers), time.monotonic()
        self._hatch.put(dataclasses.replace(order, number=number, expires_s=now_s + APPLY_WITHIN_S))
        while time.monotonic() < now_s + ANSWER_WITHIN_S:
            ended = self._stopping.is_set()
            if (answer := self._hatch.get(0.02)) and answer.number == number:
                return answer
            if ended:
                raise InputError("the run has ended")
        raise InputError(
            f"the loop did not take it within {APPLY_WITHIN_S:g} s: it is starting, or has stalled"
        )

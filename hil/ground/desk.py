"""The ground's sockets. A thread of their own takes commands, so that a slow disk cannot hold one up."""

import contextlib
import dataclasses
import itertools
import json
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
from hil.ground import options
from hil.ground.clerk import Clerk
from hil.ground.hatch import Hatch
from hil.ground.keys import Doorkeeper, Socket
from hil.ground.telemetry import Framer
from hil.ground.uplink import Answer, Order
from hil.layout import Layout
from hil.scenario.loader import Setup
from hil.verdict.events import Event
from sim import protocol

APPLY_WITHIN_S = 3.0
"""An order that the loop has not taken by then is dropped, so none lands after its sender gave up."""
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
        self, setup: Setup, plan: Plan, layout: Layout, sockets: options.Sockets, hatch: Hatch
    ) -> None:
        self.notes: list[str] = []
        self.endpoints: dict[str, str] = {}
        self.accepted: list[Live] = []
        """Each `set`, and the last `mode`: what a checkpoint needs besides the bus."""
        self._clerk, self._framer, self._hatch = Clerk(setup, plan), Framer(layout, setup.scenario), hatch
        self._journal: deque[Entry] = deque()
        self._numbers, self._stopping = itertools.count(1), threading.Event()
        with contextlib.ExitStack() as stack:
            self._context = zmq.Context()
            stack.callback(self._context.destroy)
            self._doorkeeper = Doorkeeper(self._context, sockets.keys) if sockets.keys else None
            if self._doorkeeper:
                stack.callback(self._doorkeeper.close)
            self._commands = self._open(
                "commands", zmq.ROUTER, sockets.listen, sockets.defaults and options.COMMANDS
            )
            self._telemetry = self._open(
                "telemetry", zmq.PUB, sockets.telemetry, sockets.defaults and options.TELEMETRY
            )
            self._thread = threading.Thread(target=self._listen, daemon=True)
            self._thread.start()
            stack.callback(self.stop_listening)
            self.close = stack.pop_all().close

    def publish(self, record: Fields, events: Sequence[Event]) -> None:
        self._clerk.time_s = float(record["tick.time_s"].max(initial=self._clerk.time_s))
        if self._telemetry:
            for frame in self._framer.frames(record, events):
                self._telemetry.send(frame)  # a PUB drops what a slow subscriber has no room for

    def take_journal(self) -> list[Entry]:
        return [self._journal.popleft() for _ in range(len(self._journal))]

    def stop_listening(self) -> None:
        self._stopping.set()
        self._thread.join(ANSWER_WITHIN_S)

    def _open(self, name: str, kind: int, given: str | None, default: str | bool) -> Socket | None:
        endpoint = given or default
        if not isinstance(endpoint, str) or endpoint == options.NONE:
            return None
        socket = protocol.open_socket(self._context, kind)
        socket.sndhwm, socket.rcvhwm, socket.ipv6 = 1000, 10, "[" in endpoint
        # PlotJuggler has no keys, so telemetry on this machine stays in the clear.
        if self._doorkeeper and not (kind == zmq.PUB and options.is_local(endpoint)):
            self._doorkeeper.guard(socket)
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            if given:
                raise InputError(
                    f"cannot bind {endpoint} for {name}: {zmq.strerror(error.errno or 0)}"
                ) from None
            socket.bind("tcp://127.0.0.1:*")
            moved = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self.notes.append(f"another program has {endpoint}, so this run's {name} endpoint is {moved}")
        self.endpoints[name] = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        return socket

    def _listen(self) -> None:
        while self._commands and not self._stopping.is_set():
            with contextlib.suppress(zmq.Again):
                *route, frame = self._commands.recv_multipart()
                self._commands.send_multipart([*route, protocol.encode(self._serve(frame))])

    def _serve(self, frame: bytes) -> dict[str, Any]:
        request: dict[str, Any] = {"type": "unreadable"}
        try:
            request = protocol.decode(frame)
            if not time.time() < _deadline(request):
                raise InputError("it arrived after its sender had given up; do the two clocks agree?")
            order = self._clerk.check(request)
            answer = self._hand_over(order)
        except (InputError, protocol.LinkError) as error:
            self._journal.append(
                Entry(Event(self._clerk.time_s, "command", f"refused {_in_words(request)}", str(error)))
            )
            return {"type": "refused", "time_s": self._clerk.time_s, "reason": str(error)}
        if answer.refusal:  # the flight software's own decision, which is an event already
            return {"type": "refused", "time_s": answer.time_s, "reason": answer.refusal}

        event, settings = (
            Event(answer.time_s, "command", _in_words(request), "accepted"),
            request.get("settings", {}),
        )
        self._journal.append(Entry(event, answer.cycle, settings, order.parameters))
        if request["type"] in ("set", "mode"):
            kept = [each for each in self.accepted if "set" in (each.type, request["type"])]
            self.accepted = [*kept, Live(type=request["type"], settings=settings, time_s=answer.time_s)]
        if order.parameters is not None:
            self._clerk.commit(settings)
        return {"type": "accepted", "time_s": answer.time_s, "reason": None}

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


def _deadline(request: dict[str, Any]) -> float:
    deadline = request.get("expires_unix_s")
    return deadline if isinstance(deadline, int | float) else float("inf")


def _in_words(request: dict[str, Any]) -> str:
    """As it would be typed after `adcs send`."""
    settings = request.get("settings")
    words = [request["type"]]
    for key, value in settings.items() if isinstance(settings, dict) else ():
        text = (
            value
            if isinstance(value, str)
            else json.dumps(value, default=repr, skipkeys=True, separators=(",", ":"))
        )
        words.append(
            text if key in ("mode", "device", "kind") else f"{key}={'...' if key == 'aem' else text}"
        )
    return "".join(filter(str.isprintable, " ".join(words)[:500]))

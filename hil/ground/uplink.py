"""The loop's end of commanding: timed commands, live ones and a timeline's legs, each between two cycles."""

import dataclasses
import time
from collections import deque
from typing import NamedTuple, Protocol

from adcs.core.message import Parameters
from adcs.flight import Flight
from adcs.ground import Directive
from adcs.health.status import Status
from adcs.maths.primitives import Array
from adcs.modes import Receipt
from hil.ccsds.timeline import Timeline
from hil.ground.directives import directive
from hil.ground.hatch import Hatch
from hil.scenario.loader import Setup
from hil.verdict.events import refusal
from sim.faults.config import Fault

NEVER = 1 << 62
OVERDUE_S = 0.25
"""A timed command that is later than this loses its pulses, and gives way to the next that is due."""


@dataclasses.dataclass(frozen=True)
class Order:
    """A command that has been checked. It does one of these things."""

    directive: Directive | None = None
    timeline: Timeline | None = None
    parameters: Array | None = None
    fault: Fault | None = None
    clear: str | None = None
    number: int = 0
    expires_s: float = 0.0
    """On the monotonic clock. By then the sender has been told that it was not applied."""


class Answer(NamedTuple):
    number: int
    cycle: int
    time_s: float
    refusal: str | None


class Faultable(Protocol):
    def inject(self, fault: Fault) -> None: ...

    def clear(self, device: str) -> None: ...


class Uplink:
    """Call `act` before any cycle whose slot is at least `due`, and `answer` after the last."""

    def __init__(
        self,
        setup: Setup,
        flight: Flight,
        world: Faultable,
        hatch: Hatch | None,
        poll_every: int = 1,
    ) -> None:
        self.due = 0
        self._setup, self._flight, self._world = setup, flight, world
        self._hatch, self._poll_every = hatch, poll_every
        # Of several commands in one cycle, the last stands.
        timed = {
            setup.cycle_at(command.at_s): Order(directive(command, setup.scenario), setup.timelines.get(i))
            for i, command in sorted(enumerate(setup.scenario.commands), key=lambda item: item[1].at_s)
        }
        self._timed = deque(timed.items())
        self._timeline: Timeline | None = None
        self._leg_due = NEVER
        self._unanswered: tuple[Order, Answer, Timeline | None] | None = None

    def resume(self, saved_slot: int, slot: int, timeline: Timeline | None) -> None:
        """The commands since the checkpoint may have been carried out already, so their pulses are not."""
        missed = [(at, order) for at, order in self._timed if saved_slot < at < slot]
        self._timed = deque((at, order) for at, order in self._timed if at >= slot)
        for at, order in reversed(missed):
            self._timed.appendleft((at, _without_pulses(order)))
        self._timeline, self._leg_due = timeline, 0

    def act(self, slot: int, cycle: int) -> None:
        """At most one mode command a cycle. A live one goes first, so that timed ones cannot shut it out."""
        self.answer()
        time_s = slot / self._setup.scenario.rate_hz
        if self._hatch and (order := self._hatch.get()) and time.monotonic() < order.expires_s:
            self._apply(order, cycle, time_s)
        if not self._unanswered and self._timed and self._timed[0][0] <= slot:
            self._apply(self._next_timed(slot), cycle, time_s)
        if self._leg_due <= slot:
            self._leg_due = NEVER
            if self._timeline:
                leg, until_s = self._timeline.leg(time_s)
                self._flight.bus.write(leg)
                self._leg_due = self._setup.cycle_at(until_s)
        self.due = min(
            slot + 1 if self._unanswered else slot + self._poll_every if self._hatch else NEVER,
            self._timed[0][0] if self._timed else NEVER,
            self._leg_due,
        )

    def answer(self) -> None:
        """The flight software has had a cycle in which to accept or refuse the last directive."""
        if not self._unanswered:
            return
        (order, answer, earlier), self._unanswered, bus = self._unanswered, None, self._flight.bus
        if row := bus.read(Receipt).refusal:
            isolated = [str(s.device) for s in bus.slots(Status) if bus.data[s.span.start]]
            answer = answer._replace(refusal=refusal(bus.read(Directive).mode, row, isolated))
            self._timeline, self._leg_due = earlier, 0
        if order.number and self._hatch:
            self._hatch.put(answer)

    def _next_timed(self, slot: int) -> Order:
        earliest = slot - max(1, OVERDUE_S * self._setup.scenario.rate_hz)
        at, order = self._timed.popleft()
        while at < earliest and self._timed and self._timed[0][0] <= slot:
            at, order = self._timed.popleft()
        return _without_pulses(order) if at < earliest else order

    def _apply(self, order: Order, cycle: int, time_s: float) -> None:
        answer = Answer(order.number, cycle, time_s, None)
        if order.directive:
            self._flight.command(order.directive)
            self._unanswered = order, answer, self._timeline
            # Should a change of mode be refused, the old timeline has been a cycle out of date at worst.
            self._timeline, self._leg_due = order.timeline, 0
            return
        if order.parameters is not None:
            self._flight.bus.view(Parameters)[:] = order.parameters
        elif order.fault:
            self._world.inject(order.fault.model_copy(update={"at_s": max(order.fault.at_s, time_s)}))
        elif order.clear:
            self._world.clear(order.clear)
        assert self._hatch
        self._hatch.put(answer)


def _without_pulses(order: Order) -> Order:
    assert order.directive
    return Order(order.directive.replace(thruster_on_time_s=0.0), order.timeline)

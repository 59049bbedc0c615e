"""The executive: wait for the deadline, read the devices, run the schedule, write the devices."""

import dataclasses
import time
from collections import defaultdict
from typing import Protocol

from adcs.core.bus import Bus
from adcs.core.message import Message, field
from adcs.engine.program import Program
from adcs.hal import Command, Devices, Sample
from adcs.maths.primitives import Scalar


class Tick(Message):
    """All that tasks know of time."""

    time_s: Scalar = field("s")
    """From the epoch."""
    dt_s: Scalar = field("s")
    """What really elapsed since the last cycle; zero in the first."""
    period_s: Scalar = field("s")
    """What should elapse before the next."""


class Clock(Protocol):
    def wait_until(self, deadline_ns: int) -> int:
        """Returns the time from the epoch, once that is at least the deadline."""

    def stopwatch_ns(self) -> int:
        """A count from any origin, for timing tasks."""


class LockstepClock:
    """Simulated time, which jumps to each deadline."""

    def wait_until(self, deadline_ns: int) -> int:
        return deadline_ns

    def stopwatch_ns(self) -> int:
        return time.perf_counter_ns()


@dataclasses.dataclass
class TaskTiming:
    runs: int = 0
    total_ns: int = 0
    longest_ns: int = 0


class Executive:
    """Runs `program` at a fixed rate.

    Tasks are timed on every `timed_every`th cycle: reading the clock takes longer than most of them do.
    The default is prime, so that every rate group has its turn.
    """

    def __init__(
        self,
        program: Program,
        bus: Bus,
        devices: Devices,
        clock: Clock,
        rate_hz: float,
        timed_every: int = 101,
    ) -> None:
        self.cycle = 0
        self.timing: dict[str, TaskTiming] = defaultdict(TaskTiming)
        self._program, self._devices, self._clock = program, devices, clock
        self._rate_hz, self._timed_every = rate_hz, timed_every
        self._samples, self._commands, self._tick = bus.view(Sample), bus.view(Command), bus.view(Tick)
        self._last_ns = 0
        bus.write(Tick(period_s=1 / rate_hz))

    def step(self) -> None:
        # Each deadline is worked out from the epoch, so that neither rounding nor lateness accumulates.
        now_ns = self._clock.wait_until(round(self.cycle * 1e9 / self._rate_hz))
        self._tick[0], self._tick[1] = now_ns / 1e9, (now_ns - self._last_ns) / 1e9
        self._last_ns = now_ns
        self._devices.read(self._samples)
        if self.cycle % self._timed_every:
            self._program.run(self.cycle)
        else:
            self._run_timed()
        self._devices.write(self._commands)
        self.cycle += 1

    def _run_timed(self) -> None:
        stopwatch_ns = self._clock.stopwatch_ns
        for call, run in self._program.due(self.cycle):
            start_ns = stopwatch_ns()
            run()
            elapsed_ns = stopwatch_ns() - start_ns
            timing = self.timing[call.name]
            timing.runs += 1
            timing.total_ns += elapsed_ns
            timing.longest_ns = max(timing.longest_ns, elapsed_ns)

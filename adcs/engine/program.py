"""A schedule made runnable by one of the engines."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, get_args

import numpy as np

from adcs.core.bus import Bus
from adcs.core.message import FieldRef
from adcs.core.task import Call, Task, bind
from adcs.engine import native

Engine = Literal["numpy", "vm", "native"]
ENGINES: tuple[Engine, ...] = get_args(Engine)


def default_engine() -> Engine:
    return "native" if native.compiler() else "vm"


class Program:
    """Runs `tasks` in order on `bus`. `mode` names the field that their `modes` are compared with."""

    def __init__(self, tasks: Iterable[Task], bus: Bus, engine: Engine, mode: FieldRef | None = None) -> None:
        self.calls = list(bind(tasks, bus))
        self._data = bus.data
        self._mode_index = bus.index(mode) if mode else 0
        self.run: Callable[[int], None] = self._run_one_by_one
        """Runs the cycle with this number."""

        traced = [call for call in self.calls if call.task.traced and engine != "numpy"]
        runners: Iterator[Callable[[], None]] = iter(())
        if engine == "native":
            library = native.Library(traced, bus.data, self._mode_index)
            runners = iter(library.runners)
            if len(traced) == len(self.calls):
                self.run = library.run_cycle
        elif engine == "vm":
            from adcs.engine import vm  # CasADi is slow to import, and a cached library does not need it

            runners = (vm.Runner(call, bus.data).run for call in traced)
        self.runners = [
            next(runners) if call.task.traced and traced else functools.partial(self._run_in_python, call)
            for call in self.calls
        ]

    def due(self, cycle: int) -> Iterator[tuple[Call, Callable[[], None]]]:
        """The calls of this cycle. Lazy, since one call may set the mode or the flag of the next."""
        data = self._data
        for call, runner in zip(self.calls, self.runners, strict=True):
            task = call.task
            if (
                cycle % task.every == 0
                and (task.modes is None or int(data[self._mode_index]) in task.modes)
                and (call.guard is None or data[call.guard])
            ):
                yield call, runner

    def _run_one_by_one(self, cycle: int) -> None:
        for _, runner in self.due(cycle):
            runner()

    def _run_in_python(self, call: Call) -> None:
        with np.errstate(all="ignore"):  # the side of a `where` that is not chosen may divide by zero
            values = call.evaluate(self._data[slot.span].copy() for slot in call.inputs)
        start = 0
        for slot in call.outputs:
            stop = start + slot.span.stop - slot.span.start
            self._data[slot.span] = values[start:stop]
            start = stop

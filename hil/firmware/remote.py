"""A flight program on a target, in the place of one of the engines."""

import contextlib

from adcs.engine.errors import EngineError
from adcs.executive import TaskTiming
from adcs.flight import INPUTS, Flight
from firmware_interfaces.dictionary import Dictionary
from firmware_interfaces.packets import Report
from firmware_interfaces.target import StaleBuild, Target
from hil.errors import InputError
from hil.firmware.lines import BUNDLED, open_line


class Remote:
    """It starts from the flight's bus as that stands. Raises DeviceError if the target does not answer."""

    def __init__(self, name: str, flight: Flight, target: str, baud: int | None) -> None:
        dictionary = Dictionary(flight, name)
        self.timing, self._bus = TaskTiming(), flight.bus.data
        self._results = slice(len(flight.bus.view(*INPUTS)), len(flight.variables))
        with contextlib.ExitStack() as stack:
            try:
                self.target = Target(
                    stack.enter_context(contextlib.closing(open_line(target, baud, dictionary))), dictionary
                )
                loaded = self.target.greet(self._bus)
            except (StaleBuild, EngineError) as error:
                raise InputError(f"--target {target}: {error}") from None
            if loaded and target not in BUNDLED:
                some = ", ".join(loaded[:4]) + (f" and {len(loaded) - 4} more" if len(loaded) > 4 else "")
                self.target.notes.append(
                    f"the target was built with other values, so these were sent: {some}"
                )
            self.close = stack.pop_all().close

    @property
    def notes(self) -> list[str]:
        health = self.target.health()
        return [*self.target.notes, *([f"on the link to the target, {health}"] if health else [])]

    def step(self, cycle: int, report: Report) -> None:
        """Leaves its results in `target.data`."""
        self.target.step(cycle, self._bus, report)
        self.timing.add(round(self.target.work_ns))

    def run(self, cycle: int) -> None:
        self.step(cycle, Report.CHANGES)
        self._bus[self._results] = self.target.data[self._results]

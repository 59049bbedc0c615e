"""Judges a requirement on every cycle of a run, in constant memory."""

import dataclasses
import math

import numpy as np

from adcs.core.bus import Column
from adcs.modes import Mode
from hil.scenario.loader import Setup
from hil.scenario.schema import Requirement, Scenario
from hil.verdict import signals
from hil.verdict.signals import Record, Signal


@dataclasses.dataclass(frozen=True)
class Outcome:
    name: str
    signal: str
    statistic: str
    unit: str
    value: float
    """NaN if there is none."""
    relation: str
    """"below" or "above"."""
    limit: float
    margin: float
    """How far inside the limit the value is, in its own unit."""
    passed: bool
    time_s: float | None
    """When the maximum, minimum, final value or first NaN came."""
    problem: str | None
    """Why there is no value."""


class Judge:
    def __init__(self, requirement: Requirement, signal: Signal, scenario: Scenario) -> None:
        self._requirement, self._signal, self._scenario = requirement, signal, scenario
        self.reads = signal.reads | ({"flight"} if requirement.mode else set())
        self._count = 0
        self._value = 0.0
        """The extreme or last value, or the running sum."""
        self._time_s: float | None = None
        self._problem: str | None = None

    def observe(self, record: Record) -> None:
        window = self._window(record)
        if self._problem or not window.any():
            return
        times, values = signals.times_s(record)[window], self._signal.compute(record, self._scenario)[window]
        statistic = self._requirement.statistic
        if not np.isfinite(values).all():
            self._time_s = float(times[np.isfinite(values).argmin()])
            self._problem = f"not a number at {self._time_s:g} s"
        elif statistic in ("mean", "rms"):
            self._value += float(values.sum() if statistic == "mean" else values @ values)
        else:
            i = {"max": values.argmax(), "min": values.argmin(), "final": -1}[statistic]
            beats = {"max": values[i] > self._value, "min": values[i] < self._value, "final": True}[statistic]
            if beats or not self._count:
                self._value, self._time_s = float(values[i]), float(times[i])
        self._count += len(values)

    def outcome(self) -> Outcome:
        requirement, value = self._requirement, self._value
        problem = self._problem or (None if self._count else "no sample in its window")
        if problem:
            value = math.nan
        elif requirement.statistic in ("mean", "rms"):
            value = value / self._count if requirement.statistic == "mean" else math.sqrt(value / self._count)
        relation = "above" if requirement.below is None else "below"
        limit = getattr(requirement, relation)
        margin = limit - value if relation == "below" else value - limit
        return Outcome(
            name=requirement.name,
            signal=requirement.signal,
            statistic=requirement.statistic,
            unit=self._signal.unit,
            value=value,
            relation=relation,
            limit=limit,
            margin=margin,
            passed=margin > 0,
            time_s=self._time_s,
            problem=problem,
        )

    def _window(self, record: Record) -> np.ndarray:
        requirement, times = self._requirement, signals.times_s(record)
        window = times >= requirement.from_s - 1e-9
        if requirement.until_s is not None:
            window &= times <= requirement.until_s + 1e-9
        if requirement.during:
            window &= (record["truth.sunlight"] >= 0.5) == (requirement.during == "sunlight")
        if requirement.mode:
            window &= record["mode_state.mode"] == Mode[requirement.mode.upper()]
        return window


def appoint_judges(setup: Setup, columns: list[Column]) -> list[Judge]:
    """Raises InputError for a requirement that a run with these columns could not judge."""
    judges = []
    for i, requirement in enumerate(setup.scenario.requirements):
        try:
            key = "signal"
            judges.append(Judge(requirement, signals.find(requirement.signal, columns), setup.scenario))
            key = "during"
            signals.require({"truth"} if requirement.during else set(), columns)
        except ValueError as error:
            raise setup.document.origin(("requirements", i, key)).blame(str(error)) from None
    return judges

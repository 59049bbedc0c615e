"""What a run comes to."""

import dataclasses
import math
from pathlib import Path
from typing import Any, Literal

from hil.verdict.requirements import Outcome


@dataclasses.dataclass(frozen=True)
class ModeEntry:
    time_s: float
    mode: str
    reason: str


@dataclasses.dataclass(frozen=True)
class TaskTime:
    """Over the cycles that were timed. Under `native`, most of it is the call from Python."""

    task: str
    mean_us: float
    max_us: float


@dataclasses.dataclass(frozen=True)
class Result:
    scenario: str
    seed: int
    engine: str
    verdict: Literal["pass", "fail", "aborted"]
    reason: str | None
    """Why the run broke off, if it did."""
    requirements: list[Outcome]
    modes: list[str]
    """In order of entry."""
    timeline: list[ModeEntry]
    cycles: int
    loop_cpu_s: float
    """Of this process, from the first cycle to the last, judging and logging included."""
    digest: str
    """SHA-256 of every actuator command of every cycle."""
    propellant_kg: float
    tasks: list[TaskTime]
    notes: list[str]
    log: Path | None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. JSON has no NaN, so a missing value is None."""

        def table(items: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in items}

        return dataclasses.asdict(self, dict_factory=table) | {"log": self.log and str(self.log)}

"""How a run is flown, as against what is flown."""

import dataclasses
from pathlib import Path

from adcs.engine.program import Engine
from hil.ground.options import Sockets


@dataclasses.dataclass(frozen=True)
class Options:
    engine: Engine
    connect: str | None
    out: Path | None
    show: bool
    sockets: Sockets
    # In lockstep alone:
    target: str | None = None
    baud: int | None = None
    # In real time alone:
    arm: bool = False
    capture: Path | None = None
    checkpoint: Path | None = None
    resume: Path | None = None

"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.scenario.assignments import key_values


class LinkName(StrEnum):
    zmq = "zmq"
    inproc = "inproc"


class EngineName(StrEnum):
    numpy = "numpy"
    vm = "vm"
    native = "native"


Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `adcs scenarios`.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's seed.")]
Duration = Annotated[float | None, typer.Option(metavar="S", help="In place of the scenario's duration_s.")]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in wheels.rw1.lag_s=0.1. May be repeated."
    ),
]
EngineChoice = Annotated[
    EngineName | None, typer.Option(help="How tasks run. By default native, or vm if there is no C compiler.")
]
Bench = Annotated[
    str | None, typer.Option(metavar="FILE|emulated", help="Which devices are real, and where.")
]
Capture = Annotated[Path | None, typer.Option(metavar="DIR", help="Save each port's raw bytes here.")]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="CURVE keys, from `adcs keys`.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object; the rest goes to stderr.")]
Baud = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Of a target's serial port; by default 115200.")
]


def overrides(
    sets: list[str] | None, seed: int | None = None, duration: float | None = None
) -> dict[str, Any]:
    given = {key: value for key, value in (("seed", seed), ("duration_s", duration)) if value is not None}
    return key_values(sets or (), "--set ") | given

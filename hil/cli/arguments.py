"""The arguments and options that several commands share."""

import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.errors import InputError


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


def key_values(sets: list[str] | None, label: str = "--set ") -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for item in sets or []:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise InputError(f"{label}{item}: should be KEY=VALUE")
        overrides.pop(key, None)  # they apply in the order given
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            overrides[key] = text  # the shell has taken the quotes off a string
    return overrides

"""`adcs emulate`, `adcs doctor` and `adcs decode`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import (
    AsJson,
    Bench,
    Capture,
    Duration,
    Seed,
    Sets,
    Source,
    key_values,
)
from hil.cli.output import EXIT_STATUS, plain_errors


def emulate(
    scenario: Source,
    bench: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Serve this file's devices on its ports, not on pseudo-terminals."),
    ] = None,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
) -> None:
    """Play a scenario's serial devices, for any flight computer."""
    with plain_errors():
        from hil.cli import bench as commands

        given = {key: value for key, value in (("seed", seed), ("duration_s", duration)) if value is not None}
        commands.emulate(scenario, key_values(sets) | given, bench)


def doctor(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="Whose rates the lines must carry.")
    ] = None,
    bench: Bench = None,
    seconds: Annotated[float, typer.Option(metavar="S", min=0.5, max=3600, help="How long to watch.")] = 2,
    capture: Capture = None,
    as_json: AsJson = False,
) -> None:
    """List the serial ports, and check a bench's wiring."""
    with plain_errors(as_json):
        from hil.cli import bench as commands

        passed = commands.examine(scenario, bench, seconds, capture, as_json)
    raise typer.Exit(EXIT_STATUS["pass" if passed else "fail"])


def decode(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="As in a bench file.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Raw bytes that a device sent; - for stdin.")],
) -> None:
    """Print a JSON line for each valid frame in a capture."""
    with plain_errors():
        from hil.cli import bench as commands

        commands.decode(driver, file)

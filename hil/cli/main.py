"""The command line."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from hil.cli.commands import bench, campaign, design, firmware, flying, ground, logs, recorded

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"adcs-hil {version('adcs-hil')}")
        raise typer.Exit


@app.callback()
def _adcs(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Attitude determination and control, flown in closed loop.

    Exit status: 0 passed, 1 a requirement or check failed, 2 bad input, 3 the run broke off.
    """


command: Callable[..., None]
for command in (flying.run, flying.scenarios, flying.sim, campaign.campaign, design.design):
    app.command()(command)
for command in (logs.report, logs.export, logs.replay, recorded.estimate):
    app.command()(command)
app.command(no_args_is_help=True)(ground.send)
app.command(name="keys")(ground.make_keys)
for command in (ground.console, bench.doctor, bench.emulate, bench.decode):
    app.command()(command)
app.add_typer(recorded.calibrate, name="calibrate")
app.add_typer(firmware.app, name="firmware")


def main() -> None:
    # No matrix here is worth a thread, and idle BLAS threads spin on the core that the simulator needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    app(prog_name="adcs")

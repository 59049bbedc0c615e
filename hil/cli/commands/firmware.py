"""`adcs firmware export` and `adcs firmware verify`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import AsJson, Baud, Sets, Source, overrides
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Generate the C; check a target against a log."
)


@app.command()
def export(
    scenario: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the source tree.")],
    sets: Sets = None,
) -> None:
    """Write the flight program as a C99 library, with two ports."""
    with plain_errors():
        from adcs.engine.errors import TraceError
        from adcs.hal import DeviceError
        from hil.firmware.exporting import export_to
        from hil.scenario.loader import load

        setup = load(scenario, overrides(sets))
        try:
            written, kept = export_to(setup, out.expanduser())
        except (TraceError, DeviceError) as error:
            raise InputError(f"{scenario}: {error}") from None
        notes = [*setup.notes, *(f"{name} has been edited, and is left as it is" for name in kept)]
        if setup.scenario.commands:
            notes.append("the scenario's timed commands are the ground's to send, and are not in the C")
        emit("".join(f"note: {note}\n" for note in notes))
        emit(f"wrote {len(written)} files to {out}; start with {out / 'include' / 'adcs.h'}\n")


@app.command()
def verify(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="From `adcs run`.")],
    target: Annotated[str, typer.Option(metavar="T", help="host, qemu-m7, a serial port, or a program.")],
    baud: Baud = None,
    tolerance: Annotated[
        float, typer.Option(metavar="X", min=0, help="As a share of each field's range.")
    ] = 1e-9,
    commands_only: Annotated[
        bool, typer.Option("--commands-only", help="For a port whose inner state is its own.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Feed a recorded run to a target, and find where it departs."""
    with plain_errors(as_json):
        from rich.text import Text

        from hil.cli.views import terminal
        from hil.firmware import verify as checking
        from hil.progress import progress_bar
        from hil.verdict.result import without_nan

        if not tolerance >= 0:
            raise InputError("--tolerance should be a number")
        with progress_bar(f"on {target}") as progress:
            progress(0, 0)
            result = checking.verify(log, target, baud, tolerance, commands_only, progress)
        with terminal.screen(to_stderr=as_json) as console:
            for note in result.notes:
                console.print(f"note: {note}", style="yellow", soft_wrap=True)
            where = f", in {result.worst_field}" if result.worst_field else ""
            console.print(f"worst error  {result.max_relative_error:.3g} of its range{where}", soft_wrap=True)
            mean, longest = result.step_mean_us, result.step_max_us
            console.print(f"a cycle      mean {mean:.4g} us, longest {longest:.4g}, by the target's clock")
            word, detail = "pass", f"{result.cycles:,} cycles agree within {tolerance:g}"
            if found := result.departure:
                word, detail = "fail", f"cycle {found.cycle:,}, at {found.time_s:g} s: "
                detail += f"{found.field} is {found.actual!r}, not {found.expected!r}"
                detail += f"; it is written by {', '.join(found.tasks)}" if found.tasks else ""
            console.print(Text.assemble((word.upper(), terminal.STYLES[word]), f": {detail}"), soft_wrap=True)
        if as_json:
            emit(json.dumps(without_nan(dataclasses.asdict(result))) + "\n")
    raise typer.Exit(EXIT_STATUS[word])

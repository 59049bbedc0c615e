"""`adcs replay`, `adcs report` and `adcs export`."""

import dataclasses
import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import AsJson, EngineName, overrides
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError

Log = Annotated[Path, typer.Argument(metavar="LOG", help="From `adcs run` or `adcs estimate`.")]


class Format(StrEnum):
    csv = "csv"
    aem = "aem"


class Attitude(StrEnum):
    truth = "truth"
    estimate = "estimate"


def replay(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="From `adcs run`.")],
    sets: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key under flight, and see what departs."),
    ] = None,
    engine: Annotated[EngineName | None, typer.Option(help="By default the log's.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fly a log's inputs again, and compare every command."""
    with plain_errors(as_json):
        from hil import replay as replaying
        from hil.cli.views import terminal
        from hil.cli.views.replay import print_replay
        from hil.verdict.result import without_nan

        result = replaying.replay(log, overrides(sets), engine.value if engine else None)
        with terminal.screen(to_stderr=as_json) as console:
            print_replay(result, console)
        if as_json:
            emit(json.dumps(without_nan(dataclasses.asdict(result))) + "\n")
    raise typer.Exit(EXIT_STATUS["pass" if result.identical else "fail"])


def report(
    log: Log,
    other: Annotated[Path | None, typer.Argument(metavar="[OTHER]", help="A log to compare it with.")] = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="By default beside the log.")] = None,
) -> None:
    """Make a log's page again, or one that compares two logs."""
    with plain_errors():
        from hil.report.page import write_report

        logs = [each.expanduser() for each in (log, other) if each]
        name = "-against-".join(each.name.removesuffix(".mcap")[:100] for each in logs) + ".html"
        emit(f"{write_report(logs, _destination(out, logs, name))}\n")


def export(
    log: Log,
    format: Annotated[
        Format | None, typer.Option("--format", help="By default as --out ends, or else csv.")
    ] = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="By default beside the log.")] = None,
    fields: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="For CSV: messages or fields, such as truth,rw1_command."),
    ] = None,
    attitude: Annotated[
        Attitude | None, typer.Option(help="For AEM. By default the truth, if there is one.")
    ] = None,
) -> None:
    """Write a log as CSV, or its attitude as a CCSDS ephemeris."""
    with plain_errors():
        from hil.log import exports

        log, kind = (
            log.expanduser(),
            format or (Format.aem if out and out.lower().endswith(".aem") else Format.csv),
        )
        if fields if kind == Format.aem else attitude:
            raise InputError("--fields goes with csv, and --attitude with aem")
        path = _destination(out, [log], f"{log.stem}.{kind}")
        if kind == Format.aem:
            rows = exports.write_aem(log, path, attitude.value if attitude else None)
        else:
            rows = exports.write_csv(
                log, path, [name.strip() for name in fields.split(",")] if fields else []
            )
        emit(f"wrote {rows:,} rows to {path}\n")


def _destination(out: str | None, logs: list[Path], name: str) -> Path:
    path = Path(out).expanduser() if out else logs[0].parent / name
    path = path / name if path.is_dir() or (out or "").endswith("/") else path
    if path.suffix == ".mcap" or path.resolve() in [log.resolve() for log in logs]:
        raise InputError(f"{path}: writing it would overwrite a log")
    return path

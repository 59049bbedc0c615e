"""The command line. Each command imports what it needs, so that `--help` is quick."""

import contextlib
import io
import json
import os
import signal
import sys
import tomllib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.output import emit
from hil.errors import InputError, suggest

EXIT_STATUS = {"pass": 0, "fail": 1, "error": 2, "aborted": 3}

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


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
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in wheels.rw1.lag_s=0.1. May be repeated."
    ),
]
EngineChoice = Annotated[
    EngineName | None, typer.Option(help="How tasks run. By default native, or vm if there is no C compiler.")
]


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

    Exit status: 0 passed, 1 a requirement failed, 2 bad input, 3 the run broke off.
    """


@app.command()
def run(
    scenario: Source,
    seed: Seed = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="In place of the scenario's duration_s.")
    ] = None,
    sets: Sets = None,
    link: Annotated[
        LinkName, typer.Option(help="The simulator in its own process, or in this one.")
    ] = LinkName.zmq,
    connect: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Fly against an `adcs sim` started elsewhere.")
    ] = None,
    engine: EngineChoice = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the log.")] = Path("runs"),
    no_log: Annotated[bool, typer.Option("--no-log", help="Write no log.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object; the rest goes to stderr.")
    ] = False,
) -> None:
    """Fly a scenario, and judge its requirements."""
    with _plain_errors(as_json):
        from hil import runner
        from hil.cli import display

        with display.progress_bar(scenario) as progress:
            result = runner.run(
                scenario,
                seed=seed,
                duration_s=duration,
                overrides=_overrides(sets),
                link=link.value,
                connect=connect,
                engine=engine.value if engine else None,
                out=out,
                log=not no_log,
                progress=progress,
            )
        display.print_result(result, to_stderr=as_json)
        if as_json:
            emit(json.dumps(result.to_dict()) + "\n")
    raise typer.Exit(EXIT_STATUS[result.verdict])


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    from hil.scenario.catalog import bundled

    texts = {key: path.read_text(encoding="utf-8") for key, path in bundled().items()}
    with _plain_errors():
        if name is None:
            for key, text in texts.items():
                emit(f"{key:<15}{tomllib.loads(text)['description']}\n")
        elif name in texts:
            emit(texts[name])
        else:
            raise InputError(f"there is no bundled scenario {name}; {suggest(name, texts)}")


@app.command()
def sim(
    scenario: Source,
    seed: Seed = None,
    sets: Sets = None,
    bind: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where to listen.")] = "tcp://127.0.0.1:5570",
    wait: Annotated[
        float, typer.Option(metavar="S", min=0, max=86400, help="How long to wait for a flight program.")
    ] = 60,
    engine: EngineChoice = None,
) -> None:
    """Serve the truth simulator alone, for a flight program started elsewhere."""
    with _plain_errors():
        from hil.cli.serve import serve

        serve(scenario, _overrides(sets) | ({} if seed is None else {"seed": seed}), bind, wait, engine)


def _overrides(sets: list[str] | None) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for item in sets or []:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise InputError(f"--set {item}: should be KEY=VALUE")
        overrides.pop(key, None)  # they apply in the order given
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            overrides[key] = text  # the shell has taken the quotes off a string
    return overrides


@contextlib.contextmanager
def _plain_errors(as_json: bool = False) -> Iterator[None]:
    """Ends with a message and a status, and no traceback."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        yield
    except InputError as error:
        verdict, reason = "error", str(error)
    except (KeyboardInterrupt, ConnectionError) as error:
        verdict, reason = "aborted", str(error) or "interrupted"
    else:
        return
    print(f"{verdict}: {reason}", file=sys.stderr)
    if as_json:
        print(json.dumps({"verdict": verdict, "reason": reason}))
    raise typer.Exit(EXIT_STATUS[verdict])


def main() -> None:
    # No matrix here is worth a thread, and idle BLAS threads spin on the core that the simulator needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    app(prog_name="adcs")

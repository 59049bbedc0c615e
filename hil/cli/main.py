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

from hil.cli.output import STOP_SIGNALS, emit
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
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object; the rest goes to stderr.")]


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
    duration: Duration = None,
    sets: Sets = None,
    link: Annotated[
        LinkName, typer.Option(help="The simulator in its own process, or in this one.")
    ] = LinkName.zmq,
    connect: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Fly against an `adcs sim` started elsewhere.")
    ] = None,
    engine: EngineChoice = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Fly against the clock, not in lockstep.")
    ] = False,
    bench: Bench = None,
    arm: Annotated[bool, typer.Option("--arm", help="Let the bench's real wheels and valves move.")] = False,
    capture: Capture = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the log.")] = Path("runs"),
    no_log: Annotated[bool, typer.Option("--no-log", help="Write no log.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fly a scenario, and judge its requirements."""
    with _plain_errors(as_json):
        from hil import runner
        from hil.cli import display

        with display.lockstep_progress(scenario, shown=not realtime) as progress:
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
                realtime=realtime,
                bench=bench,
                arm=arm,
                capture=capture,
                show=True,
            )
        with display.screen(to_stderr=as_json) as console:
            display.print_result(result, console)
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
    """Serve the simulator alone, for a flight program elsewhere."""
    with _plain_errors():
        from hil.cli.serve import serve

        serve(scenario, _overrides(sets) | ({} if seed is None else {"seed": seed}), bind, wait, engine)


@app.command()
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
    with _plain_errors():
        from hil.cli import bench as commands

        given = {key: value for key, value in (("seed", seed), ("duration_s", duration)) if value is not None}
        commands.emulate(scenario, _overrides(sets) | given, bench)


@app.command()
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
    with _plain_errors(as_json):
        from hil.cli import bench as commands

        passed = commands.examine(scenario, bench, seconds, capture, as_json)
    raise typer.Exit(EXIT_STATUS["pass" if passed else "fail"])


@app.command()
def decode(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="As in a bench file.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Raw bytes that a device sent; - for stdin.")],
) -> None:
    """Print a JSON line for each valid frame in a capture."""
    with _plain_errors():
        from hil.cli import bench as commands

        commands.decode(driver, file)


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


def _interrupt(number: int, _: object) -> None:
    raise KeyboardInterrupt(f"stopped by {signal.Signals(number).name}")


@contextlib.contextmanager
def _plain_errors(as_json: bool = False) -> Iterator[None]:
    """Ends with a message and a status, and no traceback."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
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

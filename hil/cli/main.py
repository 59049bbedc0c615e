"""The command line. Each command imports what it needs, so that `--help` is quick."""

import io
import json
import os
import sys
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import design, firmware, recorded
from hil.cli.arguments import (
    AsJson,
    Baud,
    Bench,
    Capture,
    Duration,
    EngineChoice,
    EngineName,
    Keys,
    LinkName,
    Seed,
    Sets,
    Source,
    key_values,
)
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError, suggest

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


app.add_typer(firmware.app, name="firmware")
app.add_typer(recorded.calibrate, name="calibrate")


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
    target: Annotated[
        str | None, typer.Option(metavar="T", help="Fly the C on host, qemu-m7, a serial port, or a program.")
    ] = None,
    baud: Baud = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the log.")] = Path("runs"),
    no_log: Annotated[bool, typer.Option("--no-log", help="Write no log.")] = False,
    listen: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="For `adcs send`. In real time, port 5571 on loopback."),
    ] = None,
    telemetry: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Where to publish. In real time, port 9872 on loopback."),
    ] = None,
    keys: Keys = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the flight software's state here each second.")
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Rejoin the running bench that this checkpoint is of.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fly a scenario, and judge its requirements."""
    with plain_errors(as_json):
        from hil import runner
        from hil.cli import display

        with display.lockstep_progress(scenario, shown=not realtime) as progress:
            result = runner.run(
                scenario,
                seed=seed,
                duration_s=duration,
                overrides=key_values(sets),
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
                listen=listen,
                telemetry=telemetry,
                keys=keys,
                checkpoint=checkpoint,
                resume=resume,
                target=target,
                baud=baud,
            )
        with display.screen(to_stderr=as_json) as console:
            display.print_result(result, console)
        if as_json:
            emit(json.dumps(result.to_dict()) + "\n")
    raise typer.Exit(EXIT_STATUS[result.verdict])


@app.command(no_args_is_help=True)
def send(
    words: Annotated[list[str], typer.Argument(metavar="COMMAND...", show_default=False)],
    to: Annotated[str, typer.Option(metavar="ENDPOINT", help="The run's --listen.")] = "tcp://127.0.0.1:5571",
    keys: Keys = None,
    as_json: AsJson = False,
) -> None:
    """Command a running bench.

    \b
    adcs send mode MODE [KEY=VALUE]...          the keys of [[commands]]
    adcs send set flight.KEY=VALUE...           change parameters
    adcs send fault DEVICE KIND [KEY=VALUE]...  the keys of [[faults]]
    adcs send clear DEVICE                      end its faults
    adcs send arm | disarm                      let the serial actuators move, or not
    """
    with plain_errors(as_json):
        from hil.cli import ground

        accepted = ground.send(words, to, keys, as_json)
    raise typer.Exit(EXIT_STATUS["pass" if accepted else "fail"])


@app.command(name="keys")
def make_keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")]) -> None:
    """Make the CURVE keys that binding beyond loopback needs."""
    with plain_errors():
        from hil.cli import ground

        ground.make_keys(folder)


@app.command()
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
        from hil.cli.replay import run_replay

        identical = run_replay(log, key_values(sets), engine.value if engine else None, as_json)
    raise typer.Exit(EXIT_STATUS["pass" if identical else "fail"])


app.command()(recorded.estimate)
app.command()(design.design)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    from hil.scenario.catalog import bundled

    texts = {key: path.read_text(encoding="utf-8") for key, path in bundled().items()}
    with plain_errors():
        if name is None:
            for key, text in texts.items():
                table = tomllib.loads(text)
                variants = f" (variants: {', '.join(table['variants'])})" if "variants" in table else ""
                emit(f"{key:<21}{table['description']}{variants}\n")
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
    with plain_errors():
        from hil.cli.serve import serve

        serve(scenario, key_values(sets) | ({} if seed is None else {"seed": seed}), bind, wait, engine)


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
    with plain_errors():
        from hil.cli import bench as commands

        given = {key: value for key, value in (("seed", seed), ("duration_s", duration)) if value is not None}
        commands.emulate(scenario, key_values(sets) | given, bench)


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
    with plain_errors(as_json):
        from hil.cli import bench as commands

        passed = commands.examine(scenario, bench, seconds, capture, as_json)
    raise typer.Exit(EXIT_STATUS["pass" if passed else "fail"])


@app.command()
def decode(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="As in a bench file.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Raw bytes that a device sent; - for stdin.")],
) -> None:
    """Print a JSON line for each valid frame in a capture."""
    with plain_errors():
        from hil.cli import bench as commands

        commands.decode(driver, file)


def main() -> None:
    # No matrix here is worth a thread, and idle BLAS threads spin on the core that the simulator needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    app(prog_name="adcs")

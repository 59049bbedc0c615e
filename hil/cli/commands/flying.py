"""`adcs run`, `adcs scenarios` and `adcs sim`."""

import contextlib
import json
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.arguments import (
    AsJson,
    Baud,
    Bench,
    Capture,
    Duration,
    EngineChoice,
    Keys,
    LinkName,
    Seed,
    Sets,
    Source,
    overrides,
)
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError, suggest


def run(
    scenario: Source,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
    case: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Fly this case of its campaign.")
    ] = None,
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
    no_log: Annotated[bool, typer.Option("--no-log", help="Write no log, and so no report.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write the log alone.")] = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a test case for each requirement.")
    ] = None,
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
        if link == LinkName.zmq and not (realtime or connect):
            from hil.children import start_early

            start_early("simulator", "hil.links.child")
        if realtime and bench:
            from hil.realtime.interrupts import InterruptGuard

            InterruptGuard()  # to the end of the process, so that a second Ctrl-C cannot cost the last line
        from hil import runner
        from hil.cli.views import terminal
        from hil.cli.views.run import lockstep_progress, print_result

        with (
            _junit(junit, scenario) as keep,
            lockstep_progress(scenario, shown=not realtime) as progress,
        ):
            result = runner.run(
                scenario,
                seed=seed,
                duration_s=duration,
                overrides=overrides(sets),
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
                case=case,
                report=not no_report,
            )
            keep(result)
        with terminal.screen(to_stderr=as_json) as console:
            print_result(result, console)
        if as_json:
            emit(json.dumps(result.to_dict()) + "\n")
    raise typer.Exit(EXIT_STATUS[result.verdict])


@contextlib.contextmanager
def _junit(path: Path | None, scenario: str) -> Iterator[Callable[[Any], None]]:
    """The file is written first too, so that CI never reads a stale one, and a bad path shows at once."""
    from hil.verdict.junit import write_junit

    def keep(result: Any) -> None:
        if path:
            write_junit(path.expanduser(), getattr(result, "scenario", Path(scenario).stem), result)

    keep("the run did not end")
    try:
        yield keep
    except (InputError, ConnectionError) as error:
        keep(str(error))
        raise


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
        from hil.links.standalone import serve
        from hil.scenario.loader import load

        setup = load(scenario, overrides(sets, seed))
        for note in setup.notes:
            emit(f"note: {note}\n", sys.stderr)
        cycles = serve(setup.truth, bind, wait, engine, lambda at: emit(f"serving {setup.name} at {at}\n"))
        emit(f"the flight program has finished, after {cycles} cycles\n")

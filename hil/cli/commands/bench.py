"""`adcs emulate`, `adcs doctor` and `adcs decode`."""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import AsJson, Bench, Capture, Duration, Seed, Sets, Source, overrides
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError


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
        from hil.bench.loader import EMULATED, emulated_bench, load_bench
        from hil.emulators.playing import emulating, play
        from hil.scenario.loader import load

        setup = load(scenario, overrides(sets, seed, duration))
        plan = load_bench(bench or EMULATED, setup.scenario)
        if not plan.lines:
            raise InputError(
                f"{bench or scenario}: has no device with a driver, so there is nothing to emulate"
            )
        with emulating(setup.truth, plan) as (rack, simulated):
            if plan.emulated:
                emit(
                    emulated_bench(setup.scenario, {name: line.end.url for name, line in rack.lines.items()})
                )
            for line in rack.plan.lines:
                units = "; ".join(f"{unit.name} ({unit.driver_name})" for unit in line.units)
                emit(f"{line.port.url} at {line.baud} baud: {units}\n", sys.stderr)
            emit(f"emulating {setup.name} for {setup.scenario.duration_s:g} s; Ctrl-C ends it\n", sys.stderr)
            with contextlib.suppress(KeyboardInterrupt):
                play(rack, simulated, setup.cycles)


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
        from hil.bench.doctor import examine
        from hil.bench.loader import load_bench
        from hil.bench.plan import Plan
        from hil.cli.views import terminal
        from hil.cli.views.doctor import print_report
        from hil.emulators.playing import emulating
        from hil.scenario.loader import load
        from hil.verdict.result import without_nan

        if scenario and not bench:
            raise InputError("a scenario is checked against a bench; give --bench FILE")
        setup = load(scenario) if scenario else None
        plan = load_bench(bench, setup.scenario if setup else None) if bench else Plan()
        with contextlib.ExitStack() as stack:
            if setup and plan.emulated:
                rack, simulated = stack.enter_context(emulating(setup.truth, plan))
                plan = rack.plan
                stack.enter_context(simulated.in_background())
            report = examine(plan, seconds, capture.expanduser() if capture else None)
        with terminal.screen(to_stderr=as_json) as console:
            print_report(report, console)
        if as_json:
            emit(json.dumps(without_nan(dataclasses.asdict(report) | {"passed": report.passed})) + "\n")
    raise typer.Exit(EXIT_STATUS["pass" if report.passed else "fail"])


def decode(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="As in a bench file.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Raw bytes that a device sent; - for stdin.")],
) -> None:
    """Print a JSON line for each valid frame in a capture."""
    with plain_errors():
        from hil.drivers import registry
        from hil.verdict.result import without_nan

        decoder, count = registry.find(driver).decoder(), 0
        for chunk in _chunks(file):
            frames = decoder.feed(chunk)
            emit("".join(json.dumps(without_nan(frame)) + "\n" for frame in frames))
            count += len(frames)
        spoilt = decoder.errors + (len(decoder.held) > len(decoder.boundary))
        if spoilt or not count:
            hint = "" if count else "; are the driver and the capture's baud rate right?"
            emit(f"{count} frames; {spoilt} runs of bytes were no valid frame{hint}\n", sys.stderr)


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer)
            if str(path) == "-"
            else path.expanduser().open("rb") as file
        ):
            yield from iter(lambda: file.read(4096), b"")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

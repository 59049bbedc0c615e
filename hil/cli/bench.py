"""`adcs emulate`, `adcs doctor` and `adcs decode`."""

import contextlib
import dataclasses
import json
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from adcs.engine.errors import EngineError
from adcs.hal import DeviceError
from hil.bench import doctor
from hil.bench.loader import EMULATED, emulated_bench, load_bench
from hil.bench.plan import Plan
from hil.cli import display
from hil.cli.diagnosis import print_report
from hil.cli.output import emit
from hil.drivers import registry
from hil.emulators.rack import Rack
from hil.errors import InputError
from hil.realtime import world
from hil.runner import choose_engine
from hil.scenario.loader import Setup, load
from hil.verdict.result import without_nan
from sim.free_run import FreeRun


@contextlib.contextmanager
def _emulating(setup: Setup, plan: Plan, on_terminals: bool) -> Iterator[tuple[Rack, FreeRun]]:
    with contextlib.ExitStack() as stack:
        try:
            simulated = world.open_world(world.Orders(setup.truth, choose_engine(None), plan), stack)
        except EngineError as error:
            raise InputError(str(error)) from None
        yield stack.enter_context(contextlib.closing(Rack(plan, simulated, on_terminals))), simulated


def emulate(scenario: str, overrides: Mapping[str, Any], bench: str | None) -> None:
    """Prints a bench file for the host, and plays the devices for the scenario's duration."""
    setup = load(scenario, overrides)
    plan = load_bench(bench or EMULATED, setup.scenario)
    if not plan.lines:
        raise InputError(f"{bench or scenario}: has no device with a driver, so there is nothing to emulate")
    with _emulating(setup, plan, on_terminals=plan.emulated) as (rack, simulated):
        if plan.emulated:
            emit(emulated_bench(setup.scenario, {name: line.end.url for name, line in rack.lines.items()}))
        for line in rack.plan.lines:
            units = "; ".join(f"{unit.name} ({unit.driver_name})" for unit in line.units)
            emit(f"{line.port.url} at {line.baud} baud: {units}\n", sys.stderr)
        emit(f"emulating {setup.name} for {setup.scenario.duration_s:g} s; Ctrl-C ends it\n", sys.stderr)
        simulated.start(time.monotonic())
        with contextlib.suppress(KeyboardInterrupt):
            while simulated.cycle < setup.cycles:
                simulated.sleep()
                try:
                    simulated.catch_up()
                except DeviceError as error:
                    raise ConnectionError(str(error)) from None
                for failure in filter(None, (line.failure for line in rack.lines.values())):
                    raise ConnectionError(failure)


def examine(
    scenario: str | None, bench: str | None, seconds: float, capture: Path | None, as_json: bool
) -> bool:
    if scenario and not bench:
        raise InputError("a scenario is checked against a bench; give --bench FILE")
    setup = load(scenario) if scenario else None
    plan = load_bench(bench, setup.scenario if setup else None) if bench else Plan()
    with contextlib.ExitStack() as stack:
        if setup and plan.emulated:
            rack, simulated = stack.enter_context(_emulating(setup, plan, on_terminals=True))
            plan = rack.plan
            stack.enter_context(simulated.in_background())
        report = doctor.examine(plan, seconds, capture.expanduser() if capture else None)
    with display.screen(to_stderr=as_json) as console:
        print_report(report, console)
    if as_json:
        emit(json.dumps(without_nan(dataclasses.asdict(report) | {"passed": report.passed})) + "\n")
    return report.passed


def decode(driver: str, path: Path) -> None:
    decoder, count = registry.find(driver).decoder(), 0
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer)
            if str(path) == "-"
            else path.expanduser().open("rb") as file
        ):
            while chunk := file.read(4096):
                frames = decoder.feed(chunk)
                emit("".join(json.dumps(without_nan(frame)) + "\n" for frame in frames))
                count += len(frames)
    except ConnectionError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    cut = len(decoder.held) > len(decoder.boundary)
    if decoder.errors or cut or not count:
        hint = "" if count else "; are the driver and the capture's baud rate right?"
        emit(f"{count} frames; {decoder.errors + cut} runs of bytes were no valid frame{hint}\n", sys.stderr)

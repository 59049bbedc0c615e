"""Flies a scenario against the clock. This process is the loop; all that could wait is in another."""

import contextlib
import dataclasses
import sys
import time
from collections import deque
from pathlib import Path

import numpy as np

from adcs.engine.program import Engine
from adcs.executive import Executive
from adcs.flight import Flight
from adcs.hal import DeviceError
from hil.bench.belief import on_bench
from hil.bench.devices import SerialDevices, beside_columns
from hil.bench.health import DeviceHealth, handover_bus
from hil.bench.plan import MIN_ACTUATOR_HZ, Plan
from hil.children import Child
from hil.errors import InputError
from hil.realtime import recording, telemetry, world
from hil.realtime.clock import WallClock
from hil.realtime.devices import FreeRunningLink, MixedDevices
from hil.realtime.privileges import privileged
from hil.recorder import Layout
from hil.scenario.loader import Setup
from hil.timetable import timetable
from hil.verdict.requirements import appoint_judges
from hil.verdict.result import Result, task_times
from sim.protocol import HANDSHAKE_TIMEOUT_S

MIN_RATE_HZ = 1.0
"""Each end takes a few seconds of silence for the other's death."""
LEAD_S = 0.3
"""From the word to start until time zero."""


@dataclasses.dataclass(frozen=True)
class Options:
    engine: Engine
    connect: str | None
    out: Path | None
    arm: bool
    capture: Path | None
    show: bool


@dataclasses.dataclass
class _Parts:
    flight: Flight
    recording: recording.Recording
    link: FreeRunningLink | None
    serial: SerialDevices | None
    helpers: list[Child]


def fly(setup: Setup, plan: Plan, options: Options) -> Result:
    """Raises ConnectionError if the run breaks off with no recorder to give a result."""
    setup = dataclasses.replace(setup, flight=on_bench(setup.flight, plan))
    notices = _check(setup, plan, options)
    sketch = Flight(setup.flight, "numpy")
    slow = [*handover_bus(plan).columns(DeviceHealth), *telemetry.task_columns(sketch.program)]
    layout = Layout(sketch, plan.has_truth(setup.scenario), [*telemetry.TIMING, *beside_columns(plan)], slow)
    appoint_judges(
        setup, layout.columns + layout.truth
    )  # a bad requirement is refused before a port is opened
    try:
        with contextlib.ExitStack() as stack:
            parts = _assemble(setup, plan, options, layout, stack)
            return parts.recording.finish(_fly(setup, plan, options, parts, notices))
    except DeviceError as error:
        raise ConnectionError(str(error)) from None


def _check(setup: Setup, plan: Plan, options: Options) -> list[str]:
    has_actuators = any(unit.is_actuator for unit in plan.units)
    if setup.scenario.rate_hz < (slowest_hz := MIN_ACTUATOR_HZ if has_actuators else MIN_RATE_HZ):
        cause = f"must be at least {slowest_hz:g} in real time" + (
            " with serial actuators" if has_actuators else ""
        )
        raise setup.document.origin(("rate_hz",)).blame(cause)
    if options.connect and (plan.emulated or plan.publish or not plan.has_truth(setup.scenario)):
        raise InputError("--connect cannot go with a bench that is emulated, publishes, or has no simulator")
    notices = [f"port {line.name}: {line.shortfall}" for line in plan.lines if line.shortfall]
    if has_actuators and not (options.arm or plan.emulated):
        notices.append("the bench is not armed, so its wheels and valves will not move; --arm lets them")
    return notices


def _assemble(
    setup: Setup, plan: Plan, options: Options, layout: Layout, stack: contextlib.ExitStack
) -> _Parts:
    """Closing the stack makes the actuators safe first, since they are opened last."""
    simulator, endpoint, link, serial = None, options.connect, None, None
    if layout.truth and not endpoint:
        simulator = Child(
            "simulator", world.main, world.Orders(setup.truth, options.engine, plan), detached=True
        )
        stack.callback(simulator.close)
    flight = Flight(setup.flight, options.engine)
    if simulator:
        endpoint, plan = simulator.hear(HANDSHAKE_TIMEOUT_S)
    if endpoint:
        link = FreeRunningLink(endpoint, simulator.check if simulator else lambda: None)
        stack.callback(link.close)
    recorder = recording.Recording(
        recording.Orders(setup, plan, layout, options.engine, options.out, endpoint, options.show)
    )
    stack.callback(recorder.close)
    if plan.lines:
        serial = SerialDevices(plan, flight.bus, options.arm or plan.emulated, options.capture)
        stack.callback(serial.close)
    recorder.wait_until_ready()
    return _Parts(
        flight, recorder, link, serial, [c for c in (simulator, recorder.child, serial and serial.child) if c]
    )


def _fly(setup: Setup, plan: Plan, options: Options, parts: _Parts, notices: list[str]) -> recording.Ending:
    flight, serial, rate_hz = parts.flight, parts.serial, setup.scenario.rate_hz
    executive, reason, started_s = None, None, time.process_time()
    try:
        if serial:
            serial.wait_until_ready()
        if parts.link:
            parts.link.greet(setup.truth, flight.bus)
        with privileged(child.pid for child in parts.helpers) as refusals:
            notices += refusals
            for notice in [*setup.notes, *notices] if options.show else ():
                print(f"notice: {notice}", file=sys.stderr)
            epoch_ns = time.monotonic_ns() + round(LEAD_S * 1e9)
            if parts.link:
                parts.link.start(epoch_ns / 1e9)
            if serial:
                serial.start(epoch_ns / 1e9)
            devices = MixedDevices(parts.link, serial, coupled=not plan.emulated)
            clock = WallClock(epoch_ns, rate_hz)
            executive = Executive(flight.program, flight.bus, devices, clock, rate_hz, timed_every=1)
            started_s = time.process_time()
            _loop(setup, parts, executive, epoch_ns)
    except DeviceError as error:
        reason = str(error)
    except KeyboardInterrupt as interrupt:
        reason = str(interrupt) or "interrupted"
    loop_cpu_s, identities = time.process_time() - started_s, {}

    if serial:
        serial.close()
        unsafe = serial.farewell.unsafe if serial.farewell else [u.name for u in plan.units if u.is_actuator]
        if serial.farewell:
            notices, identities = notices + serial.farewell.notes, serial.farewell.identities
        if unsafe:
            reason = "; ".join(
                filter(None, [reason, f"NOT CONFIRMED SAFE, so stop them by hand: {', '.join(unsafe)}"])
            )
    if parts.recording.dropped:
        reason = reason or f"the recorder fell behind, and {parts.recording.dropped} cycles were not judged"
    return recording.Ending(reason, notices, identities, loop_cpu_s, task_times(executive))


def _loop(setup: Setup, parts: _Parts, executive: Executive, epoch_ns: int) -> None:
    flight, serial, total, rate_hz = parts.flight, parts.serial, setup.cycles, setup.scenario.rate_hz
    directives = deque(timetable(setup).items())
    tasks, nothing = telemetry.task_names(flight.program), np.zeros(0)
    work_ns = overruns = 0
    while (slot := executive.cycle + executive.missed) < total:
        if directives and directives[0][0] <= slot:  # one a cycle, so that a stall skips none
            flight.command(directives.popleft()[1])
        executive.step()
        timing = [executive.lateness_ns / 1e9, work_ns / 1e9, executive.missed, overruns]
        task_s = [executive.task_ns.get(name, 0) / 1e9 for name in tasks]
        bench = (serial.beside, serial.health) if serial else (nothing,)
        parts.recording.send(np.concatenate([flight.variables, timing, *bench, task_s]).tobytes())
        work_ns = time.monotonic_ns() - epoch_ns - executive.now_ns
        overruns += work_ns * rate_hz > 1e9
    time.sleep(
        max(0.0, (epoch_ns - time.monotonic_ns()) / 1e9 + total / rate_hz)
    )  # the last commands have their turn

"""Flies a scenario against the clock. This process is the loop; all that could wait is in another."""

import contextlib
import dataclasses
import math
import os
import socket
import sys
import time

import numpy as np

from adcs.executive import Executive
from adcs.flight import Flight
from adcs.ground import Arming
from adcs.hal import DeviceError
from hil import checkpoint
from hil.bench.belief import on_bench
from hil.bench.devices import SerialDevices, beside_columns
from hil.bench.health import DeviceHealth, handover_bus
from hil.bench.interlock import with_unconfirmed
from hil.bench.plan import MIN_ACTUATOR_HZ, Plan
from hil.children import Child
from hil.errors import InputError
from hil.ground import server
from hil.ground.messages import RunName
from hil.ground.uplink import Uplink
from hil.layout import Layout
from hil.options import Options
from hil.realtime import interrupts, recording, resuming, telemetry, world
from hil.realtime.clock import WallClock
from hil.realtime.devices import FreeRunningLink, MixedDevices
from hil.realtime.privileges import privileged, scheduling_restorer
from hil.realtime.resuming import Resumption
from hil.scenario.loader import Setup
from hil.verdict.requirements import appoint_judges
from hil.verdict.result import Result, task_times
from sim.protocol import HANDSHAKE_TIMEOUT_S

MIN_RATE_HZ = 1.0
"""Each end takes a few seconds of silence for the other's death."""
LEAD_S = 0.3
"""From the word to start until the first cycle."""


@dataclasses.dataclass
class _Parts:
    flight: Flight
    recording: recording.Recording
    link: FreeRunningLink | None
    serial: SerialDevices | None
    server: Child | None
    helpers: list[Child]
    resumed: Resumption | None


def fly(setup: Setup, plan: Plan, options: Options) -> Result:
    """Raises ConnectionError if the run breaks off with no recorder to give a result."""
    notices = _check(setup, plan, options)
    setup = on_bench(setup, plan)
    if resumed := resuming.prepare(options.resume, setup, plan) if options.resume else None:
        setup, plan = resumed.setup, resumed.plan
    sketch = Flight(setup.flight, "numpy")
    slow = [*handover_bus(plan).columns(DeviceHealth), *telemetry.task_columns(sketch.program)]
    layout = Layout(
        sketch,
        setup.truth if plan.has_truth(setup.scenario) else None,
        [*telemetry.TIMING, *beside_columns(plan)],
        slow,
    )
    appoint_judges(setup, layout.columns + layout.truth)  # to refuse a bad one before a port is opened
    with interrupts.guarded() as guard, contextlib.ExitStack() as stack:
        try:
            parts = _assemble(setup, plan, options, layout, resumed, stack)
        except DeviceError as error:
            raise ConnectionError(str(error)) from None
        ending, bug = _fly(setup, plan, options, parts, notices, guard)
        unsafe = parts.serial.farewell.unsafe if parts.serial else []
        try:
            return parts.recording.finish(ending)
        except (DeviceError, InputError) as error:
            raise ConnectionError(with_unconfirmed(str(error), unsafe)) from None
        finally:
            if bug:
                raise bug


def _check(setup: Setup, plan: Plan, options: Options) -> list[str]:
    has_actuators = bool(plan.actuators)
    if setup.scenario.rate_hz < (slowest_hz := MIN_ACTUATOR_HZ if has_actuators else MIN_RATE_HZ):
        cause = f"must be at least {slowest_hz:g} in real time" + (
            " with serial actuators" if has_actuators else ""
        )
        raise setup.document.origin(("rate_hz",)).blame(cause)
    if options.connect and (plan.emulated or plan.publish or not plan.has_truth(setup.scenario)):
        raise InputError("--connect cannot go with a bench that is emulated, publishes, or has no simulator")
    for i, fault in enumerate(setup.scenario.faults):
        if why := plan.cannot_inject(fault.device, setup.scenario):
            raise setup.document.origin(("faults", i, "device")).blame(why)
    if options.checkpoint and options.checkpoint != options.resume:
        checkpoint.check_writable(options.checkpoint)
    notices = [f"port {line.name}: {line.shortfall}" for line in plan.lines if line.shortfall]
    if _disarmed(plan, options):
        notices.append(
            "the bench is not armed, so wheels and valves will not move; --arm or `adcs send arm` lets them"
        )
    return notices


def _disarmed(plan: Plan, options: Options) -> bool:
    return plan.has_real_actuators and not options.arm


def _assemble(
    setup: Setup,
    plan: Plan,
    options: Options,
    layout: Layout,
    resumed: Resumption | None,
    stack: contextlib.ExitStack,
) -> _Parts:
    """Closing the stack makes the actuators safe first, since they are opened last."""
    simulator, link, serial, commands = None, None, None, None
    endpoint = options.connect or (resumed.saved.endpoint if resumed else None)
    if layout.truth and not endpoint:
        orders = world.Orders(setup.truth, options.engine, plan, outlives=bool(options.checkpoint))
        simulator = Child("simulator", world.main, orders, detached=True)
        stack.callback(simulator.close)
    flight = Flight(setup.flight, options.engine)
    if resumed:
        resumed.saved.restore(flight)
    disarmed = _disarmed(plan, options) or bool(flight.bus.read(Arming).disarmed and not options.arm)
    flight.bus.write(Arming(disarmed=disarmed))
    if simulator:
        endpoint, plan = simulator.hear(HANDSHAKE_TIMEOUT_S)
    if endpoint:
        link = FreeRunningLink(endpoint, simulator.check if simulator else lambda: None)
        stack.callback(link.close)
        if resumed:  # first, since an emulated bench that has ended no longer owns its terminals
            link.rejoin(setup.truth, flight.bus)
    saved = resumed.saved if resumed else checkpoint.blank(setup, endpoint, plan)
    to_desk, from_desk = socket.socketpair()
    to_io, from_io = map(stack.enter_context, socket.socketpair(type=socket.SOCK_DGRAM))
    with to_desk, from_desk:
        recorder = recording.Recording(
            recording.Orders(setup, plan, layout, options, endpoint, saved),
            from_desk if plan.actuators else None,
        )
        stack.callback(recorder.close)
        if plan.actuators:
            commands = _start_command_server(setup, plan, options, to_desk.fileno(), to_io.fileno())
            stack.callback(commands.close, grace_s=1)
    if plan.lines:
        serial = SerialDevices(plan, flight.bus, not disarmed, options.capture, from_io)
        stack.callback(_stop_actuators, serial)
    endpoints, notes = commands.hear(HANDSHAKE_TIMEOUT_S) if commands else ({}, [])
    recorder.wait_until_ready()
    recorder.endpoints, recorder.notes = endpoints | recorder.endpoints, notes + recorder.notes
    helpers = [child for child in (simulator, recorder.child, commands, serial and serial.child) if child]
    return _Parts(flight, recorder, link, serial, commands, helpers, resumed)


def _start_command_server(setup: Setup, plan: Plan, options: Options, *ends: int) -> Child:
    run, names = RunName(os.getpid(), setup.name), [unit.name for unit in plan.actuators]
    orders = server.Orders(options.sockets, run, names, plan.has_real_actuators, options.show, *ends)
    return Child("command server", server.main, orders, ends, detached=True)


def _stop_actuators(serial: SerialDevices) -> None:
    """The warning is printed here and now, shown or not, since whatever would carry it later may fail."""
    if serial.closed:
        return
    try:
        serial.close()
    finally:
        if warning := with_unconfirmed(None, serial.farewell.unsafe):
            with contextlib.suppress(OSError, ValueError):
                print(warning, file=sys.stderr, flush=True)


def _fly(
    setup: Setup,
    plan: Plan,
    options: Options,
    parts: _Parts,
    notices: list[str],
    guard: interrupts.InterruptGuard,
) -> tuple[recording.Ending, BaseException | None]:
    """Also gives any unexpected exception, to be raised once the log has the ending."""
    flight, serial, rate_hz = parts.flight, parts.serial, setup.scenario.rate_hz
    executive, reason, bug, started_s = None, None, None, time.process_time()
    try:
        if serial:
            serial.wait_until_ready()
        if parts.link and not parts.resumed:
            parts.link.greet(setup.truth, flight.bus)
        devices = MixedDevices(parts.link, serial, plan.real, flight.bus, setup.truth)
        uplink = Uplink(setup, flight, devices, parts.recording.hatch)
        with privileged(child.pid for child in parts.helpers) as refusals:
            notices += refusals + parts.recording.notes
            if flight.bus.read(Arming).disarmed and not _disarmed(plan, options):
                notices.append("the bench was disarmed, and stays so until adcs send arm")
            if options.show:
                lines = [f"notice: {notice}" for notice in (*setup.notes, *notices)]
                lines += [f"{name} at {endpoint}" for name, endpoint in parts.recording.endpoints.items()]
                print(*lines, sep="\n", file=sys.stderr)
            epoch_ns, slot = _start(
                parts, uplink, rate_hz, checkpoint.REJOIN_S if options.checkpoint else 0.0
            )
            executive = Executive(
                flight.program, flight.bus, devices, WallClock(epoch_ns, rate_hz), rate_hz, 1, slot
            )
            started_s = time.process_time()
            try:
                _loop(setup, parts, executive, uplink, epoch_ns, guard)
            finally:
                guard.held = True
    except DeviceError as error:
        reason = str(error)
    except KeyboardInterrupt as interrupt:
        reason = str(interrupt) or "interrupted"
    except BaseException as error:
        reason, bug = f"the flight process raised {error!r}", error
    guard.held, loop_cpu_s, identities = True, time.process_time() - started_s, {}

    if serial:
        _stop_actuators(serial)
        notices, identities = notices + serial.farewell.notes, serial.farewell.identities
        reason = with_unconfirmed(reason, serial.farewell.unsafe)
        if bug and serial.farewell.unsafe:
            bug.add_note(str(with_unconfirmed(None, serial.farewell.unsafe)))
    if parts.server:  # it ends with the ports, and its last events are then with the recorder
        parts.server.close(grace_s=1)
    if parts.recording.dropped:
        reason = reason or f"the recorder fell behind, and {parts.recording.dropped} cycles were not judged"
    tasks = task_times(executive.timing if executive else {})
    return recording.Ending(reason, notices, identities, loop_cpu_s, tasks), bug


def _start(parts: _Parts, uplink: Uplink, rate_hz: float, rejoin_s: float) -> tuple[int, int]:
    """Time zero on the monotonic clock, and the number of the first deadline."""
    now_ns, now_unix_s = time.monotonic_ns(), time.time()
    zero_unix_s = parts.resumed.saved.zero_unix_s if parts.resumed else now_unix_s + LEAD_S
    epoch_ns, slot = now_ns + round((zero_unix_s - now_unix_s) * 1e9), 0
    if parts.resumed:
        slot = math.ceil((now_unix_s + LEAD_S - zero_unix_s) * rate_hz)
        uplink.resume(int(parts.resumed.saved.time_s * rate_hz + 1e-5), slot, parts.resumed.timeline)
    elif parts.link:
        parts.link.start(epoch_ns / 1e9, rejoin_s)
    if parts.serial:
        parts.serial.start(epoch_ns / 1e9)
    parts.recording.start(zero_unix_s)
    return epoch_ns, slot


def _loop(
    setup: Setup,
    parts: _Parts,
    executive: Executive,
    uplink: Uplink,
    epoch_ns: int,
    guard: interrupts.InterruptGuard,
) -> None:
    flight, serial, total, rate_hz = parts.flight, parts.serial, setup.cycles, setup.scenario.rate_hz
    tasks, nothing = telemetry.task_names(flight.program), np.zeros(0)
    work_ns = overruns = 0
    arming, restore_priority, lapses = flight.bus.view(Arming), scheduling_restorer(), 0.0
    uplink.act(executive.slot, 0)
    while executive.slot < total:
        guard.check()
        if serial and parts.server:
            parts.server.check()
            arming[0] = not serial.take_arming()
        if serial and lapses != (lapses := serial.lapses):
            restore_priority()
        executive.step()
        timing = [executive.lateness_ns / 1e9, work_ns / 1e9, executive.missed, overruns]
        task_s = [executive.task_ns.get(name, 0) / 1e9 for name in tasks]
        bench = (serial.beside, serial.health) if serial else (nothing,)
        parts.recording.send(np.concatenate([flight.variables, timing, *bench, task_s]).tobytes())
        if uplink.due <= executive.slot < total:
            uplink.act(executive.slot, executive.cycle)
        work_ns = time.monotonic_ns() - epoch_ns - executive.now_ns
        overruns += work_ns * rate_hz > 1e9
    uplink.answer()
    # The last commands have their turn.
    time.sleep(max(0.0, (epoch_ns - time.monotonic_ns()) / 1e9 + total / rate_hz))

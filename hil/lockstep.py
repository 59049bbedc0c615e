"""Flies a scenario in simulated time, as fast as it will go."""

import contextlib
import socket
import sys
import time
from collections.abc import Callable

from adcs.engine.program import Engine
from adcs.executive import Executive, LockstepClock
from adcs.flight import Flight
from adcs.hal import DeviceError
from hil.ground.hatch import Hatch
from hil.ground.uplink import Uplink
from hil.layout import Layout
from hil.links.child import ChildSimulator
from hil.links.link import InProcess, Link
from hil.links.zeromq import ZeroMq
from hil.log.writer import LogWriter
from hil.options import Options
from hil.recorder import Recorder
from hil.scenario.loader import Setup
from hil.verdict.requirements import appoint_judges
from hil.verdict.result import Result, task_times
from sim.protocol import HANDSHAKE_TIMEOUT_S

Progress = Callable[[int, int], None]

_BLOCK_CYCLES = {"native": 1000, "vm": 500, "numpy": 20}
"""Judging and logging happen between blocks, each of which takes well under a second."""
_POLL_CYCLES = 10


class Interrupted(Exception):
    """Raised from a progress callback, it ends the run in order, as aborted."""


def fly(setup: Setup, link: str, options: Options, progress: Progress) -> Result:
    layout, engine = Layout(Flight(setup.flight, "numpy")), options.engine
    appoint_judges(setup, layout.columns + layout.truth)  # to refuse a bad one before anything compiles
    with contextlib.ExitStack() as stack:
        hatch, desk, writer = None, None, None
        if options.sockets.wanted:
            from hil.bench.plan import Plan
            from hil.ground.desk import Desk

            hatch, theirs = (
                stack.enter_context(contextlib.closing(Hatch(end))) for end in socket.socketpair()
            )
            desk = stack.enter_context(
                contextlib.closing(Desk(setup, Plan(), layout, options.sockets, theirs))
            )
            for name, endpoint in desk.endpoints.items() if options.show else ():
                print(f"{name} at {endpoint}", file=sys.stderr)
        world = stack.enter_context(contextlib.closing(_open_link(setup, link, options.connect, engine)))
        flight = Flight(setup.flight, engine)
        if options.out:
            writer = stack.enter_context(contextlib.closing(LogWriter(options.out, setup, engine)))
        recorder, uplink = (
            Recorder(setup, layout, writer, desk),
            Uplink(setup, flight, world, hatch, _POLL_CYCLES),
        )
        executive, reason, started_s = None, None, time.process_time()
        try:
            devices = world.connect(flight.bus)
            executive = Executive(
                flight.program, flight.bus, devices, LockstepClock(), setup.scenario.rate_hz
            )
            started_s = time.process_time()
            _loop(setup.cycles, flight, executive, uplink, world, recorder, progress)
        except (DeviceError, Interrupted) as error:
            reason = str(error)
        loop_cpu_s = time.process_time() - started_s
        uplink.answer()
        return recorder.conclude(reason, engine=engine, loop_cpu_s=loop_cpu_s, tasks=task_times(executive))


def _open_link(setup: Setup, link: str, connect: str | None, engine: Engine) -> Link:
    if link == "inproc":
        return InProcess(setup.truth, engine)
    return (
        ZeroMq(connect, setup.truth, HANDSHAKE_TIMEOUT_S) if connect else ChildSimulator(setup.truth, engine)
    )


def _loop(
    total: int,
    flight: Flight,
    executive: Executive,
    uplink: Uplink,
    world: Link,
    recorder: Recorder,
    progress: Progress,
) -> None:
    step, snapshot = executive.step, flight.variables.tobytes
    while (first := executive.cycle) < total and not recorder.failure:
        progress(first, total)
        rows, truth = [], b""
        try:
            for cycle in range(first, min(first + _BLOCK_CYCLES[flight.engine], total)):
                if cycle >= uplink.due:
                    uplink.act(cycle, cycle)
                step()
                rows.append(snapshot())
            truth = world.take_truth()
        finally:
            recorder.take(b"".join(rows), truth)
    progress(total, total)

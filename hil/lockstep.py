"""Flies a scenario in simulated time, as fast as it will go."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path

from adcs.engine.program import Engine
from adcs.executive import Executive, LockstepClock
from adcs.flight import Flight
from adcs.hal import DeviceError
from hil.links.child import ChildSimulator
from hil.links.link import InProcess, Link
from hil.links.zeromq import ZeroMq
from hil.log.writer import LogWriter
from hil.recorder import Layout, Recorder
from hil.scenario.loader import Setup
from hil.timetable import timetable
from hil.verdict.requirements import appoint_judges
from hil.verdict.result import Result, task_times
from sim.protocol import HANDSHAKE_TIMEOUT_S

Progress = Callable[[int, int], None]

_BLOCK_CYCLES = {"native": 1000, "vm": 500, "numpy": 20}
"""Judging and logging happen between blocks, each of which takes well under a second."""


class Interrupted(Exception):
    """Raised from a progress callback, it ends the run in order, as aborted."""


def fly(
    setup: Setup, engine: Engine, link: str, connect: str | None, out: Path | None, progress: Progress
) -> Result:
    layout = Layout(Flight(setup.flight, "numpy"))
    appoint_judges(
        setup, layout.columns + layout.truth
    )  # a bad requirement is refused before anything compiles
    with contextlib.ExitStack() as stack:
        world = stack.enter_context(contextlib.closing(_open_link(setup, link, connect, engine)))
        flight = Flight(setup.flight, engine)
        writer = stack.enter_context(contextlib.closing(LogWriter(out, setup, engine))) if out else None
        recorder = Recorder(setup, layout, writer)
        executive, reason, started_s = None, None, time.process_time()
        try:
            devices = world.connect(flight.bus)
            executive = Executive(
                flight.program, flight.bus, devices, LockstepClock(), setup.scenario.rate_hz
            )
            started_s = time.process_time()
            _loop(setup, flight, executive, world, recorder, progress)
        except (DeviceError, Interrupted) as error:
            reason = str(error)
        loop_cpu_s = time.process_time() - started_s
        return recorder.conclude(reason, engine=engine, loop_cpu_s=loop_cpu_s, tasks=task_times(executive))


def _open_link(setup: Setup, link: str, connect: str | None, engine: Engine) -> Link:
    if link == "inproc":
        return InProcess(setup.truth, engine)
    return (
        ZeroMq(connect, setup.truth, HANDSHAKE_TIMEOUT_S) if connect else ChildSimulator(setup.truth, engine)
    )


def _loop(
    setup: Setup, flight: Flight, executive: Executive, world: Link, recorder: Recorder, progress: Progress
) -> None:
    directives, step, snapshot, total = (
        timetable(setup),
        executive.step,
        flight.variables.tobytes,
        setup.cycles,
    )
    while (first := executive.cycle) < total and not recorder.failure:
        progress(first, total)
        rows, truth = [], b""
        try:
            for cycle in range(first, min(first + _BLOCK_CYCLES[flight.engine], total)):
                if cycle in directives:
                    flight.command(directives[cycle])
                step()
                rows.append(snapshot())
            truth = world.take_truth()
        finally:
            recorder.take(b"".join(rows), truth)
    progress(total, total)

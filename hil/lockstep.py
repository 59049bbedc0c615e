"""Flies a scenario in simulated time, as fast as it will go."""

import contextlib
import socket
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from adcs.engine import batch
from adcs.engine.program import Engine
from adcs.executive import Executive, LockstepClock
from adcs.flight import Flight
from adcs.hal import Command, DeviceError, Sample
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
from sim.simulator import BLOCK_STEPS

if TYPE_CHECKING:
    from hil.firmware.remote import Remote

Progress = Callable[[int, int], None]

_LONG = 2 * BLOCK_STEPS
_BLOCK_CYCLES = {"native": _LONG, "vm": _LONG, "numpy": 20, "host": 500, "qemu-m7": 10, "target": 10}
"""Judging and logging happen between blocks, each of which takes well under a second. A batch ends with the
simulator's own block. A lost craft is found between blocks, so both traced engines have the same."""
_POLL_CYCLES = 10


class Interrupted(Exception):
    """Raised from a progress callback, it ends the run in order, as aborted."""


def fly(setup: Setup, link: str, options: Options, progress: Progress) -> Result:
    sketch, target = Flight(setup.flight, "numpy"), options.target
    layout = Layout(sketch, setup.truth)
    engine = options.engine if target is None else target if target in ("host", "qemu-m7") else "target"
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
        remote = _reach_target(setup, sketch, options, stack)
        world = stack.enter_context(
            contextlib.closing(_open_link(setup, link, options.connect, options.engine))
        )
        flight = sketch if remote else Flight(setup.flight, options.engine)
        if options.out:
            writer = stack.enter_context(contextlib.closing(LogWriter.of_run(options.out, setup, engine)))
        recorder, uplink = (
            Recorder(setup, layout, writer, desk),
            Uplink(setup, flight, world, hatch, _POLL_CYCLES),
        )
        executive, reason, started_s = None, None, time.process_time()
        try:
            devices, program = world.connect(flight.bus), remote or flight.program
            executive = Executive(program, flight.bus, devices, LockstepClock(), setup.scenario.rate_hz)
            started_s = time.process_time()
            blocks = _blocks(setup.cycles, engine, flight, executive, uplink, world, recorder)
            for done in blocks:
                progress(done, setup.cycles)
        except (DeviceError, Interrupted) as error:
            reason = str(error)
        loop_cpu_s = time.process_time() - started_s
        uplink.answer()
        timing = {"adcs_step": remote.timing} if remote else executive.timing if executive else {}
        return recorder.conclude(
            reason,
            remote.notes if remote else (),
            engine=engine,
            loop_cpu_s=loop_cpu_s,
            tasks=task_times(timing),
        )


def _reach_target(
    setup: Setup, flight: Flight, options: Options, stack: contextlib.ExitStack
) -> "Remote | None":
    """Before the simulator starts, since that would not wait through a build."""
    if options.target is None:
        return None
    from hil.firmware.remote import Remote

    try:
        return stack.enter_context(
            contextlib.closing(Remote(setup.name, flight, options.target, options.baud))
        )
    except DeviceError as error:
        raise ConnectionError(str(error)) from None


def _open_link(setup: Setup, link: str, connect: str | None, engine: Engine) -> Link:
    if link == "inproc":
        return InProcess(setup.truth, engine)
    return (
        ZeroMq(connect, setup.truth, HANDSHAKE_TIMEOUT_S) if connect else ChildSimulator(setup.truth, engine)
    )


def _blocks(
    total: int,
    engine: str,
    flight: Flight,
    executive: Executive,
    uplink: Uplink,
    world: Link,
    recorder: Recorder,
) -> Iterator[int]:
    """Flies the run, and gives the cycles done before each block and at the end."""
    size, compiled = _BLOCK_CYCLES[engine], flight.program.library
    variables, samples, commands = flight.variables, flight.bus.view(Sample), flight.bus.view(Command)
    simulator = world.simulator if isinstance(world, InProcess) and compiled else None
    rows = np.empty((size, len(variables)))
    while (first := executive.cycle) < total and not recorder.failure:
        yield first
        last, truth = min(first + size, total), b""
        try:
            while (cycle := executive.cycle) < last:
                if cycle >= uplink.due:
                    uplink.act(cycle, cycle)
                most = min(last - cycle, uplink.due - cycle, executive.untimed)
                count, reads, writes = simulator.batch(most, samples, commands) if simulator else (0, [], [])
                if count:
                    keep = batch.Copy(rows[cycle - first :], variables)
                    batch.repeat([*reads, *executive.batch(count), keep, *writes], count)
                    continue
                for row in rows[cycle - first :][: 1 if simulator else max(most, 1)]:
                    executive.step()
                    row[:] = variables
            truth = world.take_truth()
        finally:
            recorder.take(rows[: executive.cycle - first], truth)
    yield total

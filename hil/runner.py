"""Flies a scenario in lockstep."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from adcs.engine import native
from adcs.engine.errors import EngineError, TraceError
from adcs.engine.program import ENGINES, Engine, default_engine
from adcs.executive import Executive, LockstepClock
from adcs.flight import Flight
from adcs.ground import Directive
from adcs.hal import DeviceError
from adcs.modes import Mode
from hil.errors import InputError, suggest
from hil.links.child import ChildSimulator
from hil.links.link import InProcess, Link
from hil.links.zeromq import ZeroMq
from hil.log.writer import LogWriter
from hil.recorder import Recorder
from hil.scenario.loader import Setup, load
from hil.scenario.schema import MANUAL_KEYS, Command
from hil.verdict.result import Result, TaskTime
from sim.protocol import HANDSHAKE_TIMEOUT_S

Progress = Callable[[int, int], None]

_BLOCK_CYCLES = {"native": 1000, "vm": 500, "numpy": 20}
"""Judging and logging happen between blocks, each of which takes well under a second."""


class Interrupted(Exception):
    """Raised from a progress callback, it ends the run in order, as aborted."""


def run(
    scenario: str | os.PathLike[str],
    *,
    seed: int | None = None,
    duration_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    link: Literal["zmq", "inproc"] = "zmq",
    connect: str | None = None,
    engine: Engine | None = None,
    out: str | os.PathLike[str] = "runs",
    log: bool = True,
    progress: Progress | None = None,
) -> Result:
    """What `adcs run` does. Raises InputError for bad input; a run that breaks off returns as aborted.

    `overrides` maps dotted keys to values, as `--set` does. `connect` is the endpoint of a simulator that
    was started elsewhere. `progress` is called with the cycles done and the cycles in all.
    """
    given = {key: value for key, value in (("seed", seed), ("duration_s", duration_s)) if value is not None}
    setup = load(scenario if isinstance(scenario, str) else Path(scenario), {**(overrides or {}), **given})
    engine = choose_engine(engine)
    with contextlib.ExitStack() as stack:
        try:
            world = stack.enter_context(contextlib.closing(_open_link(setup, link, connect, engine)))
            flight = Flight(setup.flight, engine)
        except (EngineError, TraceError) as error:
            raise InputError(str(error)) from None
        writer = (
            stack.enter_context(contextlib.closing(LogWriter(Path(out).expanduser(), setup, engine)))
            if log
            else None
        )
        return fly(setup, flight, world, writer, progress or (lambda done, total: None))


def choose_engine(engine: str | None) -> Engine:
    if engine == "native" and not native.compiler():
        raise InputError(native.NO_COMPILER)
    for known in ENGINES:
        if known == (engine or default_engine()):
            return known
    raise InputError(f"there is no engine {engine!r}; {suggest(str(engine), ENGINES)}")


def fly(setup: Setup, flight: Flight, world: Link, log: LogWriter | None, progress: Progress) -> Result:
    """The run itself, once its parts are made."""
    recorder = Recorder(setup, flight, log)
    executive, reason, started_s = None, None, time.process_time()
    try:
        executive = Executive(
            flight.program, flight.bus, world.connect(flight.bus), LockstepClock(), setup.scenario.rate_hz
        )
        started_s = time.process_time()
        _loop(setup, flight, executive, world, recorder, progress)
        recorder.finish()
    except (DeviceError, Interrupted) as error:
        reason = str(error)
    except OSError as error:
        reason = f"cannot write the log: {error.strerror}"
    loop_cpu_s = time.process_time() - started_s

    outcomes = [judge.outcome() for judge in recorder.judges]
    timing = executive.timing if executive else {}
    result = Result(
        scenario=setup.name,
        seed=setup.scenario.seed,
        engine=flight.engine,
        verdict="aborted" if reason else "pass" if all(outcome.passed for outcome in outcomes) else "fail",
        reason=reason,
        requirements=outcomes,
        modes=[entry.mode for entry in recorder.timeline],
        timeline=recorder.timeline,
        cycles=recorder.cycles,
        loop_cpu_s=loop_cpu_s,
        digest=recorder.digest.hexdigest(),
        propellant_kg=recorder.propellant_kg,
        tasks=[TaskTime(name, t.total_ns / t.runs / 1e3, t.longest_ns / 1e3) for name, t in timing.items()],
        notes=setup.notes,
        log=log.path if log else None,
    )
    try:
        if log:
            log.finish(result.to_dict() | {"log": None})
    except OSError as error:
        return dataclasses.replace(
            result, verdict="aborted", reason=f"cannot write the log: {error.strerror}"
        )
    return result


def _open_link(setup: Setup, link: str, connect: str | None, engine: Engine) -> Link:
    if link == "zmq":
        return (
            ZeroMq(connect, setup.truth, HANDSHAKE_TIMEOUT_S)
            if connect
            else ChildSimulator(setup.truth, engine)
        )
    if link != "inproc":
        raise InputError(f"there is no link {link!r}; {suggest(link, ['zmq', 'inproc'])}")
    if connect:
        raise InputError("an inproc link has no endpoint to connect to")
    return InProcess(setup.truth, engine)


def _loop(
    setup: Setup, flight: Flight, executive: Executive, world: Link, recorder: Recorder, progress: Progress
) -> None:
    # Of several commands in one cycle, the last stands.
    commands = {setup.cycle_at(c.at_s): c for c in sorted(setup.scenario.commands, key=lambda c: c.at_s)}
    step, snapshot, total = executive.step, flight.variables.tobytes, setup.cycles
    while (first := executive.cycle) < total:
        progress(first, total)
        rows, truth = [], b""
        try:
            for cycle in range(first, min(first + _BLOCK_CYCLES[flight.engine], total)):
                if cycle in commands:
                    flight.command(_directive(commands[cycle], setup))
                step()
                rows.append(snapshot())
            truth = world.take_truth()
        finally:
            recorder.take(b"".join(rows), truth)
    progress(total, total)


def _directive(command: Command, setup: Setup) -> Directive:
    manual = {
        key: np.array([getattr(command, key).get(name, 0.0) for name in getattr(setup.scenario, kind)])
        for key, kind in MANUAL_KEYS.items()
    }
    mode = Mode[command.mode.upper()]
    return Directive(
        mode=mode,
        goal=mode,
        has_target=command.q_body_to_eci is not None,
        q_body_to_eci=np.array(command.q_body_to_eci or [0.0] * 4),
        **manual,
    )

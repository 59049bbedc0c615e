"""The recorder's process, which judges, logs, draws and serves the ground, and the pipe that feeds it.

The pipe never waits. It carries the Unix time of the run's zero, rows, a row of NaN, and the pickled Ending.
"""

import contextlib
import dataclasses
import fcntl
import os
import pickle
import select
import socket
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import zmq

from adcs.core.bus import width
from adcs.hal import DeviceError
from hil.bench.interlock import SAFING_TIMEOUT_S, with_unconfirmed
from hil.bench.plan import Plan
from hil.checkpoint import Checkpoint
from hil.children import Child, Parent
from hil.ground.desk import Desk
from hil.ground.hatch import Hatch
from hil.layout import Layout
from hil.links.zeromq import Connection, request_truth
from hil.log.writer import LogWriter
from hil.options import Options
from hil.progress import progress_bar
from hil.realtime.keeper import Keeper
from hil.realtime.telemetry import Summary
from hil.recorder import Recorder
from hil.scenario.loader import Setup
from hil.verdict.result import Result
from sim.protocol import HANDSHAKE_TIMEOUT_S

MAX_BACKLOG_BYTES = 64 << 20
"""For a stalled recorder: two minutes at 100 Hz. Beyond it, rows are dropped and the run cannot pass."""
BLOCK_S = 0.25
FINISH_TIMEOUT_S = 20.0


@dataclasses.dataclass(frozen=True)
class Orders:
    setup: Setup
    plan: Plan
    layout: Layout
    options: Options
    endpoint: str | None
    checkpoint: Checkpoint
    """The one that the run resumes from, or else a blank one."""


@dataclasses.dataclass(frozen=True)
class Ending:
    reason: str | None
    notes: list[str] = dataclasses.field(default_factory=list)
    identities: dict[str, str] = dataclasses.field(default_factory=dict)
    loop_cpu_s: float = 0.0
    tasks: list[Any] = dataclasses.field(default_factory=list)


class Recording:
    """The flight process's end."""

    def __init__(self, orders: Orders, server: socket.socket | None) -> None:
        """`server` leads to the command server, if that has a process of its own."""
        self.dropped = 0
        self.endpoints: dict[str, str] = {}
        self.notes: list[str] = []
        self._backlog, self._row_width = bytearray(), width(orders.layout.columns)
        theirs, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        with contextlib.suppress(OSError, AttributeError):
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
        ours, desk = socket.socketpair()
        self.hatch, self._started = Hatch(ours), False
        with desk:
            shared = [theirs, desk.fileno(), *([server.fileno()] if server else [])]
            self.child = Child("recorder", _main, (orders, shared), shared, detached=True)
        os.close(theirs)

    def wait_until_ready(self) -> None:
        self.endpoints, self.notes = self.child.hear(HANDSHAKE_TIMEOUT_S)

    def start(self, zero_unix_s: float) -> None:
        self._backlog += b"" if self._started else np.float64(zero_unix_s).tobytes()
        self._started = True

    def send(self, row: bytes) -> None:
        if len(self._backlog) > MAX_BACKLOG_BYTES:
            self.dropped += 1
        else:
            self._backlog += row
        self._write(1 << 16)  # a little at a time, so that catching up does not lengthen a cycle

    def finish(self, ending: Ending) -> Result:
        self.start(0.0)  # in case the run never did
        self._backlog += np.full(self._row_width, np.nan).tobytes() + pickle.dumps(ending)
        while self._backlog:
            if not select.select([], [self._pipe], [], FINISH_TIMEOUT_S)[1]:
                raise DeviceError(f"the recorder has been stuck for {FINISH_TIMEOUT_S:g} s")
            self._write(1 << 20)
        self._close_pipe()
        return self.child.hear(FINISH_TIMEOUT_S)

    def close(self) -> None:
        self._close_pipe()
        self.child.close(grace_s=2)
        self.hatch.close()

    def _write(self, most: int) -> None:
        try:
            del self._backlog[: os.write(self._pipe, self._backlog[:most])]
        except BlockingIOError:
            pass
        except BrokenPipeError:
            raise DeviceError("the recorder has stopped") from None

    def _close_pipe(self) -> None:
        if self._pipe >= 0:
            os.close(self._pipe)
            self._pipe = -1


def _main(arguments: tuple[Orders, list[int]], parent: Parent) -> None:
    orders, (pipe, *ends) = arguments
    loop, *server = (Hatch(socket.socket(fileno=end)) for end in ends)
    setup, options, summary = orders.setup, orders.options, Summary()
    os.nice(10)  # it shares a core with the ports
    with contextlib.ExitStack() as stack:
        desk = Desk(setup, orders.plan, orders.layout, options.sockets, loop, parent.pid, *server)
        stack.callback(desk.close)
        writer = None
        if options.out:
            resumed = orders.checkpoint.model_dump_json() if options.resume else ""
            writer = LogWriter.of_run(options.out, setup, options.engine, orders.plan.text, resumed)
            stack.callback(writer.close)
        recorder = Recorder(setup, orders.layout, writer, desk)
        keeper = (
            Keeper(options.checkpoint, orders.checkpoint, orders.layout, desk) if options.checkpoint else None
        )
        take_truth = _truth_source(orders, recorder, parent, stack)
        parent.tell((desk.endpoints, desk.notes))
        with progress_bar(setup.name, shown=options.show) as progress:

            def take(rows: bytes, zero_unix_s: float, last: bool) -> None:
                fields = recorder.take(rows, take_truth())
                summary.add(fields)
                if keeper:
                    keeper.keep(fields, zero_unix_s, last)
                if rows:
                    progress(setup.cycle_at(summary.last["tick.time_s"]), setup.cycles)

            ending = _read(pipe, width(orders.layout.columns), take) or _without_flight(desk)
        time.sleep(1 / setup.scenario.rate_hz if orders.endpoint and not ending.reason else 0)
        recorder.take(b"", take_truth())
        result = recorder.conclude(
            ending.reason,
            [*ending.notes, *(keeper.notes if keeper else [])],
            engine=options.engine,
            loop_cpu_s=ending.loop_cpu_s,
            tasks=ending.tasks,
            timing=summary.timing(),
            devices=summary.devices(orders.plan, ending.identities),
        )
    parent.tell(result)


def _read(pipe: int, row_width: int, take: Callable[[bytes, float, bool], None]) -> Ending | None:
    """It reads in gulps, so that the loop's writes seldom have to wake it."""
    os.set_blocking(pipe, False)
    data, taken_s, is_open, zero_unix_s = bytearray(), time.monotonic(), True, None
    while is_open:
        time.sleep(0.04)
        with contextlib.suppress(BlockingIOError):
            while chunk := os.read(pipe, 1 << 20):
                data += chunk
            is_open = False
        if zero_unix_s is None and len(data) >= 8:
            zero_unix_s, data = float(np.frombuffer(data[:8])[0]), data[8:]
        if zero_unix_s is not None and (not is_open or time.monotonic() - taken_s > BLOCK_S):
            times_s = np.frombuffer(bytes(data), count=len(data) // 8 // row_width * row_width)[::row_width]
            size = 8 * row_width * int(np.append(np.isnan(times_s), True).argmax())
            take(bytes(data[:size]), zero_unix_s, not is_open)
            del data[:size]
            taken_s = time.monotonic()
    try:
        return pickle.loads(data[8 * row_width :])
    except (pickle.UnpicklingError, EOFError):
        return None


def _without_flight(desk: Desk) -> Ending:
    unsafe = desk.unconfirmed_at_the_end(SAFING_TIMEOUT_S + 2)
    return Ending(with_unconfirmed("the flight process died", unsafe))


def _truth_source(
    orders: Orders, recorder: Recorder, parent: Parent, stack: contextlib.ExitStack
) -> Callable[[], bytes]:
    if not orders.endpoint:
        return bytes
    context = zmq.Context()
    stack.callback(context.destroy)
    connection = Connection(context, orders.endpoint, parent.check)

    def take_truth() -> bytes:
        try:
            return request_truth(connection, 8 * width(orders.layout.truth)) if connection.in_step else b""
        except DeviceError as error:
            recorder.lost = str(error)
            return b""

    return take_truth

"""The process that owns the serial ports. It stops the actuators on a disarm, or when the heartbeat lapses.

Each cycle's datagram is the heartbeat: its time on the monotonic clock and on the run's, the arming that the
loop knew of, and a value for each actuator. An empty one ends the run.
"""

import contextlib
import dataclasses
import math
import os
import select
import signal
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from adcs.hal import DeviceError
from hil.bench import interlock
from hil.bench.health import InterlockState, handover_bus
from hil.bench.interlock import SAFING_TIMEOUT_S, STATUS_PERIOD_S, Interlock, Status
from hil.bench.lines import Lines
from hil.bench.mailbox import Mailbox
from hil.bench.plan import Plan
from hil.children import Parent

CONNECT_TIMEOUT_S = 8.0
HEADER = 3
"""The numbers in a heartbeat before the actuators' values."""


@dataclasses.dataclass(frozen=True)
class Orders:
    plan: Plan
    capture: Path | None
    armed: bool
    loop_thread: int
    mailbox_fd: int
    socket_fd: int
    server_fd: int


@dataclasses.dataclass(frozen=True)
class Farewell:
    identities: dict[str, str]
    notes: list[str]
    unsafe: list[str]


def actuators(plan: Plan) -> list[str]:
    """In the order of the datagram."""
    return [role.name for unit in plan.actuators for role in unit.roles]


def main(orders: Orders, parent: Parent) -> None:
    stopped: list[int] = []
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: stopped.append(received))
    sys.setswitchinterval(0.0005)
    mailbox = Mailbox(orders.mailbox_fd, len(handover_bus(orders.plan).data))
    lines = Lines(orders.plan, orders.capture, mailbox.put)
    relay = _Relay(orders, lines)

    def unwanted() -> bool:
        return relay.ending or bool(stopped) or not parent.alive

    try:
        relay.serve_until(lambda: lines.connected or unwanted(), CONNECT_TIMEOUT_S)
        if lines.connected:
            parent.tell(None)
            relay.serve_until(unwanted)
        else:
            missing = "; ".join(f"{s.unit.name}: {s.problem}" for s in lines.stations if s.problem)
            silent = ", ".join(_never_answered(lines))
            doubt = f"; {silent} may still be driving from an earlier run" if silent else ""
            parent.tell(DeviceError(f"the bench is not ready ({missing}){doubt}; adcs doctor can tell more"))
    finally:
        unsafe = relay.close()
    identities = {role.name: s.identity or "" for s in lines.stations for role in s.unit.roles}
    parent.tell(Farewell(identities, _notes(orders.plan, lines, relay.interlock.trips), unsafe))
    if not parent.alive:
        unsafe += _never_answered(lines)
        state = f"NOT CONFIRMED SAFE: {', '.join(unsafe)}" if unsafe else "the actuators are safe"
        raise DeviceError(f"the flight program has died; {state}")


class _Relay:
    """Between the loop, the command server and the lines."""

    def __init__(self, orders: Orders, lines: Lines) -> None:
        self.interlock, self.ending = Interlock(orders.armed and bool(lines.actuators)), False
        self._lines, self._names, self._loop_thread = lines, actuators(orders.plan), orders.loop_thread
        self._flight, self._server = (socket.socket(fileno=fd) for fd in (orders.socket_fd, orders.server_fd))
        self._live, self._lapses = False, 0
        self._zero_s: float | None = None
        self._status_due_s = 0.0

    def serve_until(self, done: Callable[[], bool], timeout_s: float = math.inf) -> None:
        deadline_s = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline_s:
            select.select([self._flight, self._server], [], [], 0.01)
            self._serve()

    def close(self) -> list[str]:
        """Makes the actuators safe. Returns the names of any that did not confirm it."""
        self._lines.set_live(False)
        self._flight.close()
        deadline_s, self.interlock.arming = time.monotonic() + SAFING_TIMEOUT_S, 0
        while not self._lines.stopped and time.monotonic() < deadline_s:
            self._publish()
            time.sleep(0.01)
        self._publish(ended=True)
        return self._lines.release()

    def _serve(self) -> None:
        now_s, lock, beats = time.monotonic(), self.interlock, []
        before = lock.arming, lock.applied
        messages = list(interlock.collect(self._server))
        for message in messages:
            lock.hear_server(message)
        requests = list(filter(None, messages))
        for datagram in interlock.datagrams(self._flight):
            if not datagram:
                self.ending = True
                return
            beats.append(np.frombuffer(datagram).tolist())
            lock.beat(beats[-1][0])
        lock.check(now_s)
        # Before a waiting `arm`, so that nothing which was commanded before the stop outlasts it.
        if (self._live and not lock.live) or any(not each.arm for each in requests):
            self._set_live(False)
        lock.take_waiting_arm(now_s)
        if lock.live and not self._live:
            self._set_live(True)
        if lock.lapses != self._lapses:
            self._lapses = lock.lapses
            _demote(self._loop_thread)
        for sent_s, time_s, known_arming, *values in beats:
            self._zero_s = sent_s - time_s
            if self._live and known_arming == lock.arming:
                for name, value in zip(self._names, values, strict=True):
                    self._lines.command(name, value, sent_s)
        if before != (lock.arming, lock.applied) or now_s > self._status_due_s:
            self._publish()

    def _set_live(self, live: bool) -> None:
        self._live = live
        self._lines.set_live(live)

    def _publish(self, ended: bool = False) -> None:
        """The loop first, so that it knows of an `arm` before the operator can send the next command."""
        now_s, lock = time.monotonic(), self.interlock
        self._status_due_s = now_s + STATUS_PERIOD_S
        written_s = math.inf if ended else now_s  # closing the ports may take a while, and is no hang
        self._lines.publish(InterlockState(written_s=written_s, arming=lock.arming, lapses=self._lapses))
        time_s = 0.0 if self._zero_s is None else now_s - self._zero_s
        status = Status(
            now_s,
            self._lines.confirmations(ended),
            time_s,
            bool(lock.arming),
            lock.applied,
            lock.trips,
            ended,
        )
        interlock.post(self._server, status)


def _never_answered(lines: Lines) -> list[str]:
    return [station.unit.name for station in lines.actuators if not station.known]


def _demote(thread: int) -> None:
    """A loop that hangs at FIFO priority holds up all that wakes on its core, serial input included."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))


def _notes(plan: Plan, lines: Lines, trips: Counter[str]) -> list[str]:
    notes = [f"{cause} {count} time(s), which disarmed the bench" for cause, count in trips.items()]
    notes += [
        f"{s.unit.name} was lost during the run: {s.last_fault}" for s in lines.stations if s.last_fault
    ]
    echoing = [station.unit for station in lines.stations if station.echoes]
    notes += [
        f"port {line.name}: its adapter echoes what is sent"
        for line in plan.lines
        if any(unit in echoing for unit in line.units)
    ]
    if lines.capture and lines.capture.incomplete:
        notes.append("the capture is incomplete, since its disk was full or too slow")
    return notes

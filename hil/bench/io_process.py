"""The process that owns the serial ports, and makes the actuators safe when the flight's heartbeat stops.

Each cycle's datagram is the heartbeat: its time on the monotonic clock, whether the bench is armed, and a
value for each actuator. An empty one ends the run.
"""

import contextlib
import dataclasses
import signal
import socket
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from adcs.hal import DeviceError
from hil.bench.health import handover_bus
from hil.bench.lines import Lines
from hil.bench.mailbox import Mailbox
from hil.bench.plan import Plan
from hil.children import Parent
from sim.protocol import HANDSHAKE_TIMEOUT_S, SILENCE_TIMEOUT_S

HEARTBEAT_S = 0.25
"""Half of the time in which actuators must be safe. The other half is for the lines."""
CONNECT_TIMEOUT_S = 8.0


@dataclasses.dataclass(frozen=True)
class Orders:
    plan: Plan
    capture: Path | None
    mailbox_fd: int
    socket_fd: int


@dataclasses.dataclass(frozen=True)
class Farewell:
    identities: dict[str, str]
    notes: list[str]
    unsafe: list[str]


def actuators(plan: Plan) -> list[str]:
    """In the order of the datagram."""
    return [role.name for unit in plan.units if unit.is_actuator for role in unit.roles]


def main(orders: Orders, parent: Parent) -> None:
    stopped: list[int] = []
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: stopped.append(received))
    sys.setswitchinterval(0.0005)
    mailbox = Mailbox(orders.mailbox_fd, len(handover_bus(orders.plan).data))
    lines = Lines(orders.plan, orders.capture, mailbox.put)
    notes: list[str] = []
    try:
        if lines.wait_until_connected(CONNECT_TIMEOUT_S):
            parent.tell(None)
            _relay(orders, lines, lambda: parent.alive and not stopped, notes)
        else:
            missing = "; ".join(f"{s.unit.name}: {s.problem}" for s in lines.stations if s.problem)
            parent.tell(DeviceError(f"the bench is not ready ({missing}); adcs doctor can tell more"))
    finally:
        unsafe = lines.close()
    notes += [
        f"{s.unit.name} was lost during the run: {s.last_fault}" for s in lines.stations if s.last_fault
    ]
    if lines.capture and lines.capture.incomplete:
        notes.append("the capture is incomplete, since its disk was full or too slow")
    identities = {role.name: s.identity or "" for s in lines.stations for role in s.unit.roles}
    parent.tell(Farewell(identities, notes, unsafe))
    if not parent.alive:
        state = f"NOT CONFIRMED SAFE: {', '.join(unsafe)}" if unsafe else "the actuators are safe"
        raise DeviceError(f"the flight program has died; {state}")


def _relay(orders: Orders, lines: Lines, wanted: Callable[[], bool], notes: list[str]) -> None:
    names, armed, live, lapses = actuators(orders.plan), 0.0, False, 0
    beat_s, patience_s = time.monotonic() - HEARTBEAT_S, HANDSHAKE_TIMEOUT_S
    with socket.socket(fileno=orders.socket_fd) as flight:
        flight.settimeout(0.01)
        while wanted():
            values: list[float] = []
            with contextlib.suppress(TimeoutError):
                datagram = flight.recv(4096)
                if not datagram:
                    break
                (beat_s, armed, *values), patience_s = np.frombuffer(datagram).tolist(), SILENCE_TIMEOUT_S
            silent_s = time.monotonic() - beat_s
            if live != (live := bool(armed) and silent_s < HEARTBEAT_S):
                lines.set_live(live)
                lapses += bool(armed) and not live
            if live and values:
                for name, value in zip(names, values, strict=True):
                    lines.command(name, value, beat_s)
            if silent_s > patience_s:
                notes.append(f"the I/O process gave up after {patience_s:g} s without a heartbeat")
                break
    if lapses and names:
        notes.append(
            f"the heartbeat lapsed {lapses} time(s), and the actuators were made safe until it returned"
        )

"""The flight process's end of a bench. Nothing here ever waits for a port."""

import contextlib
import dataclasses
import math
import socket
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from adcs import hal
from adcs.core.bus import Bus, Column, Slot
from adcs.maths.primitives import Array
from hil.bench import interlock, io_process
from hil.bench.health import DeviceHealth, InterlockState, handover_bus
from hil.bench.interlock import SAFING_TIMEOUT_S, STATUS_STALE_S
from hil.bench.lines import Lines
from hil.bench.mailbox import Mailbox
from hil.bench.plan import Plan
from hil.children import Child
from hil.errors import InputError
from sim.protocol import HANDSHAKE_TIMEOUT_S, SILENCE_TIMEOUT_S


def beside_columns(plan: Plan) -> list[Column]:
    """A sensor that is logged beside its model appears as NAME_beside."""
    slots = _sample_slots(plan, handover_bus(plan), beside=True)
    return [column._replace(message=f"{slot.device}_beside") for slot in slots for column in slot.columns]


class SerialDevices:
    """Starts the I/O process. As `hal.Devices`, it reads and writes only the devices that have a driver."""

    def __init__(
        self, plan: Plan, bus: Bus, armed: bool, capture: Path | None, server: socket.socket
    ) -> None:
        """`server` is the I/O process's end of a socket to the command server."""
        self._handover = handover = handover_bus(plan)
        self._plan, self._server, self._epoch_s = plan, server, 0.0
        self._ready: bool | None = None
        self._silent_since_s: float | None = None
        self.farewell = io_process.Farewell({}, [], [unit.name for unit in plan.actuators])
        """Until `close` has heard otherwise, no actuator has confirmed a stop."""
        self.health = handover.view(DeviceHealth)

        real, beside = (_sample_slots(plan, handover, beside) for beside in (False, True))
        self._real, self._beside = _indices(real), _indices(beside)
        self._times = np.array([slot.span.start for slot in real + beside], dtype=int)
        self._samples = _indices([bus.slot(slot.kind, slot.device) for slot in real]) - _start(
            bus, hal.Sample
        )
        commands = {
            slot.device: slot.span.start - _start(bus, hal.Command) for slot in bus.slots(hal.Command)
        }
        self._commands = np.array([commands[name] for name in io_process.actuators(plan)], dtype=int)
        self._datagram = np.zeros(io_process.HEADER + len(self._commands))
        self._written, self._arming, self._lapses = (
            handover.index(field)
            for field in (InterlockState.written_s, InterlockState.arming, InterlockState.lapses)
        )
        self._connected = [handover.index(DeviceHealth.connected, role.name) for role in plan.roles]
        self._unconfirmed = [handover.index(DeviceHealth.unconfirmed, n) for n in io_process.actuators(plan)]
        handover.write(InterlockState(arming=armed))
        self._latest = handover.data.copy()
        self._wheels = {str(s.device): s.span for s in real if s.kind is hal.WheelSample}
        self._valves = {
            commands[role.name]: handover.index(DeviceHealth.open_s, role.name)
            for role in plan.roles
            if role.kind == "thrusters"
        }
        self._relayed_s = dict.fromkeys(self._valves, 0.0)

        self._socket, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        with theirs, tempfile.TemporaryFile(dir="/dev/shm" if Path("/dev/shm").is_dir() else None) as memory:
            self._mailbox = Mailbox(memory.fileno(), len(handover.data))
            shared = memory.fileno(), theirs.fileno(), server.fileno()
            orders = io_process.Orders(plan, capture, armed, threading.get_native_id(), *shared)
            self.child = Child("I/O process", io_process.main, orders, shared, detached=True)

    def wait_until_ready(self) -> None:
        try:
            self.child.hear(HANDSHAKE_TIMEOUT_S)
        except (hal.DeviceError, InputError):
            self._ready = False
            raise
        self._ready = True

    def start(self, epoch_s: float) -> None:
        self._epoch_s, self._latest[self._written] = epoch_s, time.monotonic()

    def take_arming(self) -> bool:
        """Whether the bench is armed. The next cycle's commands are obeyed only under this arming."""
        self._mailbox.take(self._latest)
        self._datagram[2] = self._latest[self._arming]
        return bool(self._datagram[2])

    @property
    def lapses(self) -> float:
        """Of the heartbeat. At each, the I/O process has taken the loop's FIFO priority away."""
        return self._latest[self._lapses]

    def read(self, samples: Array) -> None:
        self._mailbox.take(self._latest)
        data = self._handover.data
        data[:] = self._latest
        data[self._times] = np.maximum(data[self._times] - self._epoch_s, -1.0)
        samples[self._samples] = data[self._real]
        if time.monotonic() - data[self._written] <= STATUS_STALE_S:
            self._silent_since_s = None
            return
        data[self._connected], data[self._unconfirmed] = False, True
        self._silent_since_s = self._silent_since_s or time.monotonic()
        if time.monotonic() - self._silent_since_s > SILENCE_TIMEOUT_S:
            raise hal.DeviceError("the I/O process has hung")

    def write(self, commands: Array) -> None:
        now_s = time.monotonic()
        self._datagram[:2] = now_s, now_s - self._epoch_s
        self._datagram[io_process.HEADER :] = commands[self._commands]
        try:
            self._socket.send(self._datagram.data)
        except BlockingIOError:
            pass  # the gap disarms the bench, and `read` ends the run if it lasts
        except OSError:
            raise hal.DeviceError("the I/O process has stopped") from None

    @property
    def beside(self) -> Array:
        return self._handover.data[self._beside]

    def wheel_speeds(self) -> dict[str, float]:
        samples = {name: self._handover.data[span].tolist() for name, span in self._wheels.items()}
        return {name: speed for name, (_, valid, speed) in samples.items() if valid and math.isfinite(speed)}

    def as_confirmed(self, commands: Array) -> Array:
        """The commands, with each real valve's replaced by the pulses confirmed since the last call."""
        confirmed = commands.copy()
        for command, total in self._valves.items():
            open_s = self._handover.data[total]
            confirmed[command], self._relayed_s[command] = round(open_s - self._relayed_s[command], 6), open_s
        return confirmed

    @property
    def closed(self) -> bool:
        return self._socket.fileno() < 0

    def close(self) -> None:
        """Returns once the actuators have confirmed a stop, or have had their time. `farewell` says which."""
        with contextlib.suppress(OSError), self._socket:
            self._socket.send(b"")
        with contextlib.suppress(hal.DeviceError, InputError):
            if self._ready is None:  # the run ended as it began
                self.wait_until_ready()
        farewell = self._hear_farewell()
        self.child.close(grace_s=1 if farewell else 0)
        self._mailbox.close()
        self.farewell = farewell or self._stop_in_its_place()

    def _hear_farewell(self) -> io_process.Farewell | None:
        """None as soon as the I/O process is seen to be dead or hung, since a wheel may still be driving."""
        deadline_s = time.monotonic() + SAFING_TIMEOUT_S + SILENCE_TIMEOUT_S
        while not self.child.has_spoken(0.05):
            self._mailbox.take(self._latest)
            if time.monotonic() > min(deadline_s, self._latest[self._written] + STATUS_STALE_S):
                return None
        try:
            return self.child.hear(0)
        except (hal.DeviceError, InputError):
            return None

    def _stop_in_its_place(self) -> io_process.Farewell:
        """The ports are free now. On a bench that never became ready, nothing has been driven."""
        lines = [
            dataclasses.replace(line, units=[u for u in line.units if u.is_actuator])
            for line in self._plan.lines
        ]
        plan = dataclasses.replace(self._plan, lines=[line for line in lines if line.units and self._ready])
        opened = Lines(plan, known=True)
        unsafe = opened.close()
        interlock.post(
            self._server, interlock.Status(time.monotonic(), opened.confirmations(True), ended=True)
        )
        notes = ["the I/O process failed, so the flight process opened the ports to stop the actuators"]
        return io_process.Farewell({}, notes if plan.lines else [], unsafe)


def _sample_slots(plan: Plan, handover: Bus, beside: bool) -> list[Slot]:
    names = {role.name for role in plan.roles if role.beside == beside}
    return [slot for slot in handover.slots(hal.Sample) if slot.device in names]


def _indices(slots: list[Slot]) -> Array:
    return np.array([i for slot in slots for i in range(slot.span.start, slot.span.stop)], dtype=int)


def _start(bus: Bus, base: type[hal.Sample | hal.Command]) -> int:
    return min((slot.span.start for slot in bus.slots(base)), default=0)

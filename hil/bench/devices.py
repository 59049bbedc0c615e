"""The flight process's end of a bench. Nothing here ever waits for a port."""

import contextlib
import math
import socket
import tempfile
import time
from pathlib import Path

import numpy as np

from adcs import hal
from adcs.core.bus import Bus, Column, Slot
from adcs.maths.primitives import Array
from hil.bench import io_process
from hil.bench.health import DeviceHealth, handover_bus
from hil.bench.lines import SAFING_TIMEOUT_S
from hil.bench.mailbox import Mailbox
from hil.bench.plan import Plan
from hil.children import Child
from hil.errors import InputError
from sim.protocol import HANDSHAKE_TIMEOUT_S


def beside_columns(plan: Plan) -> list[Column]:
    """A sensor that is logged beside its model appears as NAME_beside."""
    slots = _sample_slots(plan, handover_bus(plan), beside=True)
    return [column._replace(message=f"{slot.device}_beside") for slot in slots for column in slot.columns]


class SerialDevices:
    """Starts the I/O process. As `hal.Devices`, it reads and writes only the devices that have a driver."""

    def __init__(self, plan: Plan, bus: Bus, armed: bool, capture: Path | None) -> None:
        self._handover = handover = handover_bus(plan)
        self._epoch_s, self._starting = 0.0, True
        self.farewell: io_process.Farewell | None = None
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
        self._datagram = np.zeros(2 + len(self._commands))
        self.arm(armed)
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
            orders = io_process.Orders(plan, capture, memory.fileno(), theirs.fileno())
            self.child = Child(
                "I/O process", io_process.main, orders, [memory.fileno(), theirs.fileno()], detached=True
            )

    def wait_until_ready(self) -> None:
        try:
            self.child.hear(HANDSHAKE_TIMEOUT_S)
        except (hal.DeviceError, InputError):
            self._starting = False
            raise
        self._starting = False

    def start(self, epoch_s: float) -> None:
        self._epoch_s = epoch_s

    def arm(self, armed: bool) -> None:
        self._datagram[1] = armed

    def read(self, samples: Array) -> None:
        self._mailbox.take(self._latest)
        data = self._handover.data
        data[:] = self._latest
        data[self._times] = np.maximum(data[self._times] - self._epoch_s, -1.0)
        samples[self._samples] = data[self._real]

    def write(self, commands: Array) -> None:
        self._datagram[0], self._datagram[2:] = time.monotonic(), commands[self._commands]
        try:
            self._socket.send(self._datagram.data)
        except BlockingIOError:
            raise hal.DeviceError("the I/O process has hung; stop the bench by hand") from None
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

    def close(self) -> None:
        """Returns once the actuators are safe, or the I/O process has failed to say so."""
        if self._socket.fileno() < 0:
            return
        with contextlib.suppress(OSError), self._socket:
            self._socket.send(b"")
        with contextlib.suppress(hal.DeviceError, InputError):
            if self._starting:  # the run ended as it began
                self.wait_until_ready()
        with contextlib.suppress(hal.DeviceError):
            self.farewell = self.child.hear(SAFING_TIMEOUT_S + 2)
        self.child.close(grace_s=1)
        self._mailbox.close()


def _sample_slots(plan: Plan, handover: Bus, beside: bool) -> list[Slot]:
    names = {role.name for role in plan.roles if role.beside == beside}
    return [slot for slot in handover.slots(hal.Sample) if slot.device in names]


def _indices(slots: list[Slot]) -> Array:
    return np.array([i for slot in slots for i in range(slot.span.start, slot.span.stop)], dtype=int)


def _start(bus: Bus, base: type[hal.Sample | hal.Command]) -> int:
    return min((slot.span.start for slot in bus.slots(base)), default=0)

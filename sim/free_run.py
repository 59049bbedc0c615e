"""The simulator against the clock: it waits for nobody, and uses whatever commands it last had."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from adcs import hal
from adcs.core.message import FieldRef
from adcs.maths.primitives import Array
from sim.devices.actuators import ThrusterDrive, WheelModel
from sim.faults.config import Fault
from sim.simulator import Simulator
from sim.state import Body

MAX_BURST = 200
"""Steps in one call, so that a simulator which is catching up still answers."""


class FreeRun:
    """Every method may be called from any thread."""

    def __init__(self, simulator: Simulator, after_step: Callable[[], None] = lambda: None) -> None:
        self.simulator, self.cycle = simulator, 0
        self._bus, self._after_step, self._lock = simulator.bus, after_step, threading.Lock()
        self._period_s, self._epoch_s = 1 / simulator.config.rate_hz, math.inf
        self.samples = np.zeros(len(self._bus.view(hal.Sample)))
        simulator.read(self.samples)
        slots = self._bus.slots(hal.Sample)
        self._sensors = {
            s.device: (s, slice(s.span.start - slots[0].span.start, s.span.stop - slots[0].span.start))
            for s in slots
        }
        commands = self._bus.slots(hal.Command)
        self._actuators = {slot.device: slot.span.start - commands[0].span.start for slot in commands}
        self._is_pulse = hal.pulses(self._bus)
        self._commands = np.zeros(len(self._is_pulse))
        self._is_flights = np.ones(len(self._is_pulse), dtype=bool)
        self._followed: dict[str, float] = {}

    def start(self, epoch_s: float) -> None:
        """When time zero is, on the monotonic clock."""
        self._epoch_s = epoch_s

    def sleep(self) -> None:
        """Until a step is due, or for a moment if none is near."""
        time.sleep(min(max(self._due_s() - time.monotonic(), 0.0), 0.02))

    def catch_up(self) -> bool:
        """Takes the steps that are due, and returns whether there were any."""
        first = self.cycle
        while self._due_s() <= time.monotonic() and self.cycle < first + MAX_BURST:
            self._step()
        return self.cycle > first

    @contextlib.contextmanager
    def in_background(self) -> Iterator[None]:
        """Runs from now, in a thread."""
        ended = threading.Event()

        def run() -> None:
            while not ended.is_set():
                self.sleep()
                self.catch_up()

        thread = threading.Thread(target=run, daemon=True)
        self.start(time.monotonic())
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join(5)

    def command(self, commands: Array) -> None:
        """From the flight program. An actuator that has been driven by name no longer heeds it."""
        with self._lock:
            merged = np.where(self._is_pulse, np.maximum(commands, self._commands), commands)
            self._commands[self._is_flights] = merged[self._is_flights]

    def idle(self) -> None:
        self.command(np.zeros(len(self._commands)))

    def drive(self, device: str, value: float) -> None:
        with self._lock:
            self._is_flights[self._actuators[device]], self._commands[self._actuators[device]] = False, value

    def shut(self, thruster: str) -> None:
        self.drive(thruster, 0.0)
        with self._lock:
            self._bus.data[self._bus.index(ThrusterDrive.closes_s, thruster)] = 0.0

    def follow(self, wheel: str, speed_rad_s: float) -> None:
        """Makes the simulated wheel keep a real one's speed, so that the body feels the real one's torque."""
        with self._lock:
            if wheel not in self._followed:
                ideal = {"lag_s": 0.0, "coulomb_friction_nm": 0.0, "viscous_friction_nms": 0.0}
                model = self._bus.read(WheelModel, wheel)
                self._bus.write(
                    model.replace(max_torque_nm=math.inf, max_speed_rad_s=math.inf, **ideal), wheel
                )
                self._bus.data[self._speed_index(wheel)] = (
                    speed_rad_s  # the speed that it was found at turns nothing
                )
            self._followed[wheel] = speed_rad_s

    def inject(self, fault: Fault) -> None:
        with self._lock:
            self.simulator.injector.add(fault)

    def clear(self, device: str) -> None:
        with self._lock:
            self.simulator.injector.clear(device)

    def is_off(self, device: str) -> bool:
        with self._lock:
            return self.simulator.injector.is_off(device)

    def sample(self, device: str) -> hal.Sample:
        """For an emulator. Few sensors can put NaN on their wire, so they call such a sample invalid."""
        slot, span = self._sensors[device]
        with self._lock:
            values = self.samples[span].copy()
        if slot.kind is not hal.WheelSample and (self.is_off(device) or not np.isfinite(values).all()):
            values[1:] = 0.0
        sample = slot.unpack(values)
        assert isinstance(sample, hal.Sample)
        return sample

    def rotor_inertia_kg_m2(self, wheel: str) -> float:
        return self.simulator.config.wheels[wheel].inertia_kg_m2

    def _due_s(self) -> float:
        # Half a period early: the last cycle's commands have come, and the next gets its samples in time.
        return self._epoch_s + (self.cycle + 0.5) * self._period_s

    def _step(self) -> None:
        with self._lock:
            for wheel, speed_rad_s in self._followed.items():
                change_rad_s = speed_rad_s - self._bus.data[self._speed_index(wheel)]
                self._commands[self._actuators[wheel]] = (
                    self.rotor_inertia_kg_m2(wheel) * change_rad_s / self._period_s
                )
            self.simulator.write(self._commands)
            self.simulator.read(self.samples)
            self._commands[self._is_pulse] = 0.0
            self.cycle += 1
        self._after_step()

    def _speed_index(self, wheel: str) -> int:
        return self._bus.index(FieldRef(Body, "wheel_speed_rad_s")) + list(
            self.simulator.config.wheels
        ).index(wheel)

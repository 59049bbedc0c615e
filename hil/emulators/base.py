"""What an emulator is, and what it needs of the simulated world."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

from adcs.hal import Sample
from hil.bench.plan import Unit
from hil.codecs.framing import Decoder, Frame

SPEED_LOOP_S = 0.2
"""The time constant of a wheel's own speed control."""


class World(Protocol):
    def sample(self, device: str) -> Sample: ...

    def drive(self, device: str, value: float) -> None:
        """Sets a wheel's torque, or starts a thruster's pulse."""

    def shut(self, thruster: str) -> None: ...

    def is_off(self, device: str) -> bool: ...

    def rotor_inertia_kg_m2(self, wheel: str) -> float: ...


class Emulator(ABC):
    requests: ClassVar[type[Decoder]]
    turnaround_s: ClassVar[float] = 0.001
    """From the end of a request to the start of its reply."""

    def __init__(self, unit: Unit, world: World, baud: int) -> None:
        self.unit, self.world, self.baud = unit, world, baud
        self.options: Any = unit.options
        self.power_on()

    def power_on(self) -> None:
        """Back to the settings that it leaves the factory with."""
        self.started_s = time.monotonic()
        self.due_s = math.inf
        """When `tick` should next be called."""

    @abstractmethod
    def answer(self, request: Frame) -> bytes:
        """Every unit on a line hears every request."""

    def tick(self) -> bytes:
        """What it does, and says, unasked."""
        return b""

    @property
    def is_off(self) -> bool:
        return all(self.world.is_off(role.name) for role in self.unit.roles)

    def sample(self, kind: str) -> Any:
        """None if the scenario has no device of this kind on the unit."""
        return next((self.world.sample(role.name) for role in self.unit.roles if role.kind == kind), None)

    def next_period(self, rate_hz: float) -> None:
        """Keeps a stream on its grid. Frames that there was no time to send are lost, as on the device."""
        self.due_s += max(1, math.floor((time.monotonic() - self.due_s) * rate_hz)) / rate_hz


class WheelEmulator(Emulator):
    def power_on(self) -> None:
        super().power_on()
        self.due_s = self.started_s
        self.hold(torque_nm=0.0)

    @property
    def speed_rad_s(self) -> float:
        return self.options.sign * float(self.sample("wheels").speed_rad_s)

    def hold(self, torque_nm: float = 0.0, speed_rad_s: float | None = None) -> None:
        self._torque_nm, self._speed_rad_s = torque_nm, speed_rad_s
        self._apply()

    def allowed_nm(self, torque_nm: float) -> float:
        return torque_nm

    def tick(self) -> bytes:
        self.next_period(50)
        self._apply()
        return b""

    def _apply(self) -> None:
        name, torque_nm = self.unit.roles[0].name, self._torque_nm
        if self._speed_rad_s is not None:
            torque_nm += (
                self.world.rotor_inertia_kg_m2(name) * (self._speed_rad_s - self.speed_rad_s) / SPEED_LOOP_S
            )
        self.world.drive(
            name, self.options.sign * self.allowed_nm(torque_nm) if math.isfinite(torque_nm) else 0.0
        )

"""All that the flight software is given before it starts."""

import numpy as np

from adcs.config.devices import DeviceSet
from adcs.config.tuning import Control, Detumbling, Guidance, Health, ModeName, Modes, Navigation, Unloading
from adcs.config.types import Direction, Inertia, NonNegative, Number, Positive, Settings, Vector
from adcs.control.thruster_table import firing_table
from adcs.maths.primitives import Array


class Tuning(Settings):
    modes: Modes = Modes()
    navigation: Navigation = Navigation()
    guidance: Guidance = Guidance()
    control: Control = Control()
    detumbling: Detumbling = Detumbling()
    unloading: Unloading = Unloading()
    health: Health = Health()


class Upload(Settings):
    """What the ground sends up, all of it as at the epoch."""

    days_since_j2000: Number
    """In UTC."""
    position_eci_m: Vector
    velocity_eci_m_s: Vector
    mu_m3_s2: Positive
    earth_radius_m: Positive
    j2: NonNegative
    gauss_t: tuple[Number, ...]
    """The field's coefficients, in the order that `adcs.environment.field` takes them."""


class Room(Settings):
    """A laboratory's fixed references, in axes that stand in for ECI."""

    up: Direction = (0.0, 0.0, 1.0)
    gravity_m_s2: Positive = 9.80665
    smoothing_s: NonNegative = 1.0
    """How long the accelerometer is averaged for, twice over, to tell gravity from motion."""
    field_t: Vector | None = None
    sun: Direction | None = None
    """Toward a lamp."""


class FlightConfig(Tuning, DeviceSet):
    rate_hz: Positive
    inertia_kg_m2: Inertia
    upload: Upload
    room: Room | None = None
    """In place of an orbit."""

    @property
    def firing_table(self) -> Array | None:
        return firing_table(np.array([t.torque_body_nm for t in self.thrusters.values()]).reshape(-1, 3))

    @property
    def uses_gyros(self) -> bool:
        return bool(self.gyros) and self.navigation.filter == "mekf"

    @property
    def sees_sun(self) -> bool:
        return bool(self.coarse_sun_sensors or self.fine_sun_sensors)

    @property
    def feels_gravity(self) -> bool:
        return bool(self.room and self.accelerometers)

    @property
    def finds_attitude(self) -> bool:
        return bool(self.star_trackers) or self.sees_sun + bool(self.magnetometers) + self.feels_gravity > 1

    @property
    def points_with(self) -> str | None:
        return self.control.actuator or self._first_usable("wheels", "thrusters")

    @property
    def detumbles_with(self) -> str | None:
        return self.detumbling.actuator or self._first_usable("torquers", "thrusters", "wheels")

    @property
    def unloads_with(self) -> str | None:
        if not self.wheels or self.unloading.actuator == "none":
            return None
        if self.points_with == "thrusters":
            return "thrusters"
        return self.unloading.actuator or self._first_usable("torquers", "thrusters")

    def lacks(self, mode: ModeName) -> str | None:
        """What the craft would need to fly this mode, if anything."""
        if mode in ("idle", "manual"):
            return None
        actuator = self.detumbles_with if mode == "detumble" else self.points_with
        if actuator is None:
            wanted = "torquers and a magnetometer, wheels" if mode == "detumble" else "wheels"
            return f"{wanted} or {self.lacks_for('thrusters')}"
        references = "a star tracker, or a magnetometer and a Sun sensor"
        if actuator != "torquers" and not (self.uses_gyros or self.finds_attitude):
            return f"a gyro, or {references}"
        if mode == "sun" and not (self.sees_sun or self.star_trackers):
            return "a Sun sensor or a star tracker"
        if mode not in ("detumble", "sun") and not self.finds_attitude:
            return references
        return self.lacks_for(actuator)

    def lacks_for(self, actuator: str) -> str | None:
        """What the craft would need to close a loop on this kind of actuator, if anything."""
        if actuator == "torquers":
            return None if self.torquers and self.magnetometers else "torquers and a magnetometer"
        if actuator == "thrusters":
            return "thrusters that turn it both ways about each axis" if self.firing_table is None else None
        return None if self.wheels else "wheels"

    def _first_usable(self, *actuators: str) -> str | None:
        return next((actuator for actuator in actuators if not self.lacks_for(actuator)), None)

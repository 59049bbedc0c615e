"""All that the flight software is given before it starts."""

import functools

import numpy as np
from pydantic import Field

from adcs.config.devices import DeviceSet
from adcs.config.tuning import (
    Burning,
    Control,
    Detumbling,
    DragFree,
    Guidance,
    Health,
    ModeName,
    Modes,
    Navigation,
    OwnTask,
    Unloading,
)
from adcs.config.types import Direction, Inertia, NonNegative, Number, Positive, Settings, Vector
from adcs.control.thruster_table import firing_table, substitutes, throttle_table
from adcs.maths.primitives import Array


class Tuning(Settings):
    modes: Modes = Modes()
    navigation: Navigation = Navigation()
    guidance: Guidance = Guidance()
    control: Control = Control()
    detumbling: Detumbling = Detumbling()
    unloading: Unloading = Unloading()
    drag_free: DragFree = DragFree()
    burn: Burning = Burning()
    tasks: dict[str, OwnTask] = Field(default_factory=dict)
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
    mass_kg: Positive
    inertia_kg_m2: Inertia
    upload: Upload
    room: Room | None = None
    """In place of an orbit."""

    @functools.cached_property
    def firing_table(self) -> Array | None:
        return firing_table(np.array([t.torque_body_nm for t in self.thrusters.values()]).reshape(-1, 3))

    @functools.cached_property
    def shared_latches(self) -> Array:
        """Whether one latch valve feeds both of two thrusters."""
        feeds = [[name in latch.thrusters for name in self.thrusters] for latch in self.latch_valves.values()]
        by_latch = np.array(feeds, bool).reshape(len(feeds), len(self.thrusters))
        return by_latch.T @ by_latch

    @functools.cached_property
    def substitutes(self) -> tuple[Array, Array]:
        torques = np.array([t.torque_body_nm for t in self.thrusters.values()]).reshape(-1, 3)
        return substitutes(torques, self.shared_latches | np.eye(len(torques), dtype=bool))

    @functools.cached_property
    def throttle_table(self) -> Array | None:
        wrenches = np.array([t.wrench for t in self.proportional_thrusters.values()]).reshape(-1, 6)
        return throttle_table(wrenches)

    @property
    def throttles(self) -> bool:
        """Whether it is the proportional thrusters that turn the craft."""
        return self.firing_table is None and self.throttle_table is not None

    @property
    def engine(self) -> str | None:
        thrusters = self.proportional_thrusters
        return self.burn.engine or max(thrusters, key=lambda name: thrusters[name].max_thrust_n, default=None)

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
    def flies_on_horizon(self) -> bool:
        """Nothing measures yaw, which is left to a momentum bias."""
        return bool(self.earth_sensors) and not self.finds_attitude

    @property
    def bias_body_nms(self) -> Array:
        wheels = [w.inertia_kg_m2 * w.bias_speed_rad_s * np.array(w.axis_body) for w in self.wheels.values()]
        return sum([*wheels, *(wheel.bias_body_nms for wheel in self.gimballed_wheels.values())], np.zeros(3))

    @property
    def points_with(self) -> str | None:
        return self.control.actuator or self._first_usable("wheels", "gimballed_wheels", "thrusters")

    @property
    def detumbles_with(self) -> str | None:
        return self.detumbling.actuator or self._first_usable("torquers", "thrusters", "wheels")

    @property
    def unloads_with(self) -> str | None:
        if not (self.wheels or self.gimballed_wheels) or self.unloading.actuator == "none":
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
        if mode == "nadir" and self.flies_on_horizon:
            return self.lacks_for(actuator)
        references = "a star tracker, or a magnetometer and a Sun sensor"
        if actuator != "torquers" and not (self.uses_gyros or self.finds_attitude):
            return f"a gyro, or {references}"
        if mode == "sun" and not (self.sees_sun or self.star_trackers):
            return "a Sun sensor or a star tracker"
        if mode not in ("detumble", "sun") and not self.finds_attitude:
            return references
        if mode == "burn" and not self.engine:
            return "a proportional thruster"
        return self.lacks_for(actuator)

    def lacks_for(self, actuator: str) -> str | None:
        """What the craft would need to close a loop on this kind of actuator, if anything."""
        if actuator == "torquers":
            return None if self.torquers and self.magnetometers else "torquers and a magnetometer"
        if actuator == "thrusters":
            turns = self.firing_table is not None or self.throttles
            return None if turns else "thrusters that turn it both ways about each axis"
        return None if getattr(self, actuator) else actuator.replace("_", " ")

    def _first_usable(self, *actuators: str) -> str | None:
        return next((actuator for actuator in actuators if not self.lacks_for(actuator)), None)

"""Devices as their data sheets and the drawings describe them. An error or limit left out is absent."""

import math
from typing import Annotated, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from adcs.config.types import (
    NO_ROTATION,
    ZERO,
    Direction,
    Fraction,
    Invertible,
    Limit,
    NonNegative,
    Number,
    Positive,
    Quaternion,
    Settings,
    Vector,
)
from adcs.maths import quaternion
from adcs.maths.primitives import Array

MAX_OF_A_KIND = 24
HalfAngle = Annotated[Positive, Field(le=math.pi / 2)]


class Sensor(Settings):
    rate_hz: Limit = math.inf
    """Samples a second; at most one a cycle."""
    latency_s: Annotated[NonNegative, Field(le=10)] = 0.0
    """From measurement to delivery."""
    max_age_s: Positive | None = None
    """An older sample is stale. By default, the latency and three sample periods."""

    @model_validator(mode="after")
    def _can_be_fresh(self) -> Self:
        if self.max_age_s and self.max_age_s < self.latency_s:
            raise ValueError("its max_age_s is less than its latency_s, so every sample would be stale")
        return self

    def period_s(self, cycle_hz: float) -> float:
        return 1 / min(self.rate_hz, cycle_hz)

    def stale_after_s(self, cycle_hz: float) -> float:
        return self.max_age_s or self.latency_s + 3 * self.period_s(cycle_hz)


class MountedSensor(Sensor):
    q_sensor_to_body: Quaternion | None = None
    """By default the sensor's axes are the body's."""
    misalignment_sigma_rad: NonNegative = 0.0
    """About each axis."""

    @property
    def sensor_to_body(self) -> Array:
        return quaternion.to_matrix(np.array(self.q_sensor_to_body or NO_ROTATION))


class TriadSensor(MountedSensor):
    scale_sigma: Fraction = 0.0
    """Of each axis's scale factor."""
    calibration_matrix: Invertible = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """Applied to each sample, after taking off the calibration bias. A simulated sensor needs just that."""

    def calibrated(self, samples: Array) -> Array:
        """Rows of raw samples, in body axes."""
        bias = next(value for key, value in self if key.startswith("calibration_bias"))
        return (samples - bias) @ (self.sensor_to_body @ self.calibration_matrix).T


class Gyro(TriadSensor):
    angle_random_walk_rad_sqrt_s: NonNegative = 0.0
    rate_random_walk_rad_s_sqrt_s: NonNegative = 0.0
    bias_sigma_rad_s: NonNegative = 0.0
    """At turn-on, on each axis."""
    max_rate_rad_s: Limit = math.inf
    """Beyond this on any axis, the sample is invalid."""
    calibration_bias_rad_s: Vector = ZERO
    averages: bool = False
    """A sample is the steady rate that gives the turn since the last one, and not the rate at its time."""


class Accelerometer(TriadSensor):
    noise_m_s2: NonNegative = 0.0
    bias_sigma_m_s2: NonNegative = 0.0
    calibration_bias_m_s2: Vector = ZERO


class Magnetometer(TriadSensor):
    noise_t: NonNegative = 0.0
    bias_sigma_t: NonNegative = 0.0
    max_field_t: Limit = math.inf
    """Beyond this on any axis, the sample is invalid."""
    calibration_bias_t: Vector = ZERO
    torquer_coupling_t_am2: Number = 0.0
    """The field here for each A m² of the torquers' dipole, along that dipole."""


class CoarseSunSensor(Sensor):
    normal_body: Direction
    half_angle_rad: HalfAngle = math.pi / 2
    """Of the field of view."""
    noise: NonNegative = 0.0
    """As a fraction of full sunlight."""
    scale_sigma: Fraction = 0.0
    misalignment_sigma_rad: NonNegative = 0.0
    albedo: Fraction = 0.0
    """The Earth's reflectance, as this cell sees it."""


class FineSunSensor(MountedSensor):
    boresight_body: Direction | None = None
    """In place of `q_sensor_to_body`: the sensor's z axis, reached by the smallest turn."""
    half_angle_rad: HalfAngle = math.pi / 2
    """Of the field of view, about the sensor's z axis."""
    noise_rad: NonNegative = 0.0
    albedo: Fraction = 0.0
    """The Earth's reflectance times the share of its light that gets past the sensor's rejection."""

    forms = ((["q_sensor_to_body"], ["boresight_body"]),)

    @property
    def sensor_to_body(self) -> Array:
        if self.boresight_body is None:
            return super().sensor_to_body
        return quaternion.to_matrix(quaternion.between(np.eye(3)[2], np.array(self.boresight_body)))


class EarthSensor(MountedSensor):
    half_angle_rad: Annotated[Positive, Field(le=math.pi)] = math.pi / 2
    """How far nadir may be from the sensor's z axis."""
    noise_rad: NonNegative = 0.0
    """In roll and in pitch."""


class StarTracker(MountedSensor):
    """Its noise is not here, since a tracker reports that with each sample."""


class GnssReceiver(Sensor):
    position_noise_m: NonNegative = 0.0
    velocity_noise_m_s: NonNegative = 0.0


class Wheel(Sensor):
    axis_body: Direction
    inertia_kg_m2: Positive
    """Of the rotor, about its axis."""
    max_torque_nm: Limit = math.inf
    max_speed_rad_s: Limit = math.inf
    coulomb_friction_nm: NonNegative = 0.0
    viscous_friction_nms: NonNegative = 0.0
    """Torque for each rad/s."""
    bias_speed_rad_s: Number = 0.0
    """Where null-space control and unloading keep this wheel."""
    lag_s: NonNegative = 0.0
    """The time constant of the motor's torque."""
    speed_noise_rad_s: NonNegative = 0.0


class GimballedWheel(Sensor):
    """With roll gimbal δ and yaw gimbal γ, its momentum lies along (cos δ sin γ, -cos δ cos γ, -sin δ)."""

    inertia_kg_m2: Positive
    """Of the rotor, about its axis."""
    bias_speed_rad_s: Positive
    """It starts at this, and unloading keeps it there."""
    q_mount_to_body: Quaternion = NO_ROTATION
    max_torque_nm: Limit = math.inf
    max_gimbal_rad: Annotated[Positive, Field(le=math.radians(80))] = math.radians(30)
    max_gimbal_rate_rad_s: Limit = math.inf
    lag_s: NonNegative = 0.0
    """The time constant of the motor and of each gimbal."""

    @property
    def mount_to_body(self) -> Array:
        return quaternion.to_matrix(np.array(self.q_mount_to_body))

    @property
    def bias_body_nms(self) -> Array:
        return -self.inertia_kg_m2 * self.bias_speed_rad_s * self.mount_to_body[:, 1]


class Piezo(Sensor):
    """A patch on the structure, which both senses its rate of strain and acts on it."""

    gain_v_s: NonNegative = 0.0
    """The damping loop's voltage for a unit rate."""
    max_voltage_v: Limit = math.inf


class Torquer(Settings):
    axis_body: Direction
    max_dipole_am2: Limit = math.inf
    lag_s: NonNegative = 0.0
    """The coil's time constant."""


class Thruster(Settings):
    position_body_m: Vector
    """From the centre of mass."""
    direction_body: Direction
    """Of the force on the craft."""
    thrust_n: Positive
    min_on_time_s: NonNegative = 0.0
    """A shorter pulse does not open the valve."""
    max_on_time_s: Limit = math.inf
    """Of one pulse."""
    on_time_step_s: NonNegative = 0.0
    """A pulse is cut down to a whole multiple of this."""

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if max(self.min_on_time_s, self.on_time_step_s) > self.max_on_time_s:
            raise ValueError("its max_on_time_s is less than its shortest pulse")
        return self

    @property
    def torque_body_nm(self) -> Array:
        return self.thrust_n * np.cross(self.position_body_m, self.direction_body)


class LatchValve(Settings):
    """A valve upstream of pulsed thrusters. It is shut in `idle`, and when one of them is stuck open."""

    thrusters: Annotated[tuple[str, ...], Field(min_length=1, max_length=MAX_OF_A_KIND)]
    """The names of those that it feeds. A thruster has one latch valve at most."""


class ProportionalThruster(Settings):
    position_body_m: Vector
    """From the centre of mass."""
    direction_body: Direction
    """Of the force on the craft."""
    max_thrust_n: Positive
    lag_s: NonNegative = 0.0

    @property
    def wrench(self) -> Array:
        """The torque and then the force of one newton."""
        return np.concatenate([np.cross(self.position_body_m, self.direction_body), self.direction_body])


class DeviceSet(Settings):
    """Every device, by kind and name. The kinds are those that messages are declared with."""

    gyros: dict[str, Gyro] = Field(default_factory=dict)
    accelerometers: dict[str, Accelerometer] = Field(default_factory=dict)
    magnetometers: dict[str, Magnetometer] = Field(default_factory=dict)
    coarse_sun_sensors: dict[str, CoarseSunSensor] = Field(default_factory=dict)
    fine_sun_sensors: dict[str, FineSunSensor] = Field(default_factory=dict)
    earth_sensors: dict[str, EarthSensor] = Field(default_factory=dict)
    star_trackers: dict[str, StarTracker] = Field(default_factory=dict)
    gnss_receivers: dict[str, GnssReceiver] = Field(default_factory=dict)
    wheels: dict[str, Wheel] = Field(default_factory=dict)
    gimballed_wheels: dict[str, GimballedWheel] = Field(default_factory=dict)
    torquers: dict[str, Torquer] = Field(default_factory=dict)
    thrusters: dict[str, Thruster] = Field(default_factory=dict)
    proportional_thrusters: dict[str, ProportionalThruster] = Field(default_factory=dict)
    piezos: dict[str, Piezo] = Field(default_factory=dict)
    latch_valves: dict[str, LatchValve] = Field(default_factory=dict)

    @classmethod
    def model_of(cls, kind: str) -> type[Settings]:
        return get_args(cls.model_fields[kind].annotation)[1]

    def names(self) -> dict[str, list[str]]:
        return {kind: list(getattr(self, kind)) for kind in DEVICE_KINDS}


DEVICE_KINDS = tuple(DeviceSet.model_fields)

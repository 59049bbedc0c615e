"""Devices as they really are: the flight side's description, and what it is not told."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from adcs.config import devices as nominal
from adcs.config.types import (
    ZERO,
    Direction,
    Fraction,
    Limit,
    NonNegative,
    Number,
    Positive,
    Settings,
    Vector,
)


class Gyro(nominal.Gyro):
    bias_rad_s: Vector = ZERO
    """Added to the drawn bias."""


class Magnetometer(nominal.Magnetometer):
    bias_t: Vector = ZERO
    """Added to the drawn bias."""


class StarTracker(nominal.StarTracker):
    boresights_sensor: Annotated[tuple[Direction, ...], Field(min_length=1, max_length=4)] = (
        (0.0, 0.0, 1.0),
    )
    """One for each head."""
    cross_noise_rad: NonNegative = 0.0
    """Of one head, about each axis across its boresight."""
    roll_noise_rad: NonNegative | None = None
    """Of one head, about its boresight. By default the same as across."""
    sun_exclusion_rad: Annotated[NonNegative, Field(le=math.pi)] = 0.0
    earth_exclusion_rad: Annotated[NonNegative, Field(le=math.pi)] | None = None
    """From the limb. Left out, the Earth does not blind it at all."""
    max_rate_rad_s: Limit = math.inf


class Wheel(nominal.Wheel):
    initial_speed_rad_s: Number = 0.0
    friction_sigma: Fraction = 0.0
    """Of the logarithm of the true friction over the stated one."""
    misalignment_sigma_rad: NonNegative = 0.0

    @model_validator(mode="after")
    def _within_top_speed(self) -> Self:
        if max(abs(self.initial_speed_rad_s), abs(self.bias_speed_rad_s)) > self.max_speed_rad_s:
            raise ValueError("its initial or bias speed is beyond its top speed")
        return self


class Torquer(nominal.Torquer):
    scale_sigma: Fraction = 0.0
    misalignment_sigma_rad: NonNegative = 0.0


class Thruster(nominal.Thruster):
    specific_impulse_s: Positive = 60.0
    """The default is typical of cold gas."""
    scale_sigma: Fraction = 0.0
    misalignment_sigma_rad: NonNegative = 0.0


class GimballedWheel(nominal.GimballedWheel):
    initial_gimbal_rad: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] = (0.0, 0.0)


class ProportionalThruster(nominal.ProportionalThruster):
    specific_impulse_s: Positive = 220.0
    """The default is typical of hydrazine."""
    scale_sigma: Fraction = 0.0
    misalignment_sigma_rad: NonNegative = 0.0
    misalignment_rad: Vector = ZERO
    """A rotation vector, besides the drawn one."""
    position_error_m: Vector = ZERO


class Piezo(nominal.Piezo):
    coupling: tuple[Number, ...]
    """To each elastic mode: the modal force of one volt."""


class DeviceSet(Settings):
    gyros: dict[str, Gyro] = Field(default_factory=dict)
    accelerometers: dict[str, nominal.Accelerometer] = Field(default_factory=dict)
    magnetometers: dict[str, Magnetometer] = Field(default_factory=dict)
    coarse_sun_sensors: dict[str, nominal.CoarseSunSensor] = Field(default_factory=dict)
    fine_sun_sensors: dict[str, nominal.FineSunSensor] = Field(default_factory=dict)
    earth_sensors: dict[str, nominal.EarthSensor] = Field(default_factory=dict)
    star_trackers: dict[str, StarTracker] = Field(default_factory=dict)
    gnss_receivers: dict[str, nominal.GnssReceiver] = Field(default_factory=dict)
    wheels: dict[str, Wheel] = Field(default_factory=dict)
    gimballed_wheels: dict[str, GimballedWheel] = Field(default_factory=dict)
    torquers: dict[str, Torquer] = Field(default_factory=dict)
    thrusters: dict[str, Thruster] = Field(default_factory=dict)
    proportional_thrusters: dict[str, ProportionalThruster] = Field(default_factory=dict)
    piezos: dict[str, Piezo] = Field(default_factory=dict)
    latch_valves: dict[str, nominal.LatchValve] = Field(default_factory=dict)

    def names(self) -> dict[str, list[str]]:
        return {kind: list(getattr(self, kind)) for kind in nominal.DEVICE_KINDS}

"""Position and velocity from the GNSS receivers."""

import numpy as np

from adcs.core.message import field, flag
from adcs.executive import Tick
from adcs.hal import GnssSample
from adcs.health.status import GnssStatus
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, maximum, not_, where
from adcs.sensors.screening import Reading, SensorParams, first_valid, sound

MIN_RADIUS_M = 6.3e6
"""Inside the Earth. Receivers without a solution tend to report zeros."""
MAX_SPEED_M_S = 1e5
# No receiver is trusted beyond these, which keeps the filter well conditioned with an ideal one.
MIN_NOISE_M, MIN_NOISE_M_S = 1.0, 0.01


class GnssParams(SensorParams, device="gnss_receivers"):
    position_noise_m: Scalar = field("m")
    velocity_noise_m_s: Scalar = field("m/s")

    def in_range(self, sample: GnssSample) -> Flag:
        radius_m = norm(sample.position_ecef_m)
        return all_of(radius_m > MIN_RADIUS_M, radius_m < 1e9)

    @property
    def variance(self) -> Array:
        """Of the position and of the velocity, on each axis."""
        noise = np.array([self.position_noise_m, self.velocity_noise_m_s])
        return maximum(noise, np.array([MIN_NOISE_M, MIN_NOISE_M_S])) ** 2


class GnssFix(Reading, device="gnss_receivers"):
    """One receiver's latest fix, even if the receiver is isolated."""

    position_ecef_m: Array = field("m", 3)
    velocity_ecef_m_s: Array = field("m/s", 3)
    has_velocity: Flag = flag()


class GnssReading(Reading):
    position_ecef_m: Array = field("m", 3)
    velocity_ecef_m_s: Array = field("m/s", 3)
    receiver: Scalar = field("index")


def without_false_velocity(sample: GnssSample) -> GnssSample:
    """A velocity that is not finite, or that no craft has, becomes zero. Zero stands for no velocity."""
    velocity = sample.velocity_ecef_m_s
    return sample.replace(velocity_ecef_m_s=where(norm(velocity) < MAX_SPEED_M_S, velocity, 0.0))


def read_receiver(receiver: GnssParams, sample: GnssSample, last: GnssFix, tick: Tick) -> GnssFix:
    sample = without_false_velocity(sample)
    fix = GnssFix(
        time_s=sample.time_s,
        valid=sound(receiver, sample, tick),
        position_ecef_m=sample.position_ecef_m,
        velocity_ecef_m_s=sample.velocity_ecef_m_s,
        has_velocity=sample.velocity_ecef_m_s @ sample.velocity_ecef_m_s > 0.0,
    )
    return first_valid([fix], last)


def read_gnss(fixes: list[GnssFix], statuses: list[GnssStatus], last: GnssReading) -> GnssReading:
    readings = (
        GnssReading(
            time_s=fix.time_s,
            valid=all_of(fix.valid, not_(status.isolated)),
            position_ecef_m=fix.position_ecef_m,
            velocity_ecef_m_s=fix.velocity_ecef_m_s,
            receiver=float(number),
        )
        for number, (fix, status) in enumerate(zip(fixes, statuses, strict=True))
    )
    return first_valid(readings, last)

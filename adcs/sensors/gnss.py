"""Position and velocity from the GNSS receivers."""

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import GnssSample
from adcs.health.status import GnssStatus
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable

MIN_RADIUS_M = 6.3e6
"""Inside the Earth. Receivers without a solution tend to report zeros."""


class GnssParams(SensorParams, device="gnss_receivers"):
    position_noise_m: Scalar = field("m")

    def in_range(self, sample: GnssSample) -> Flag:
        radius_m = norm(sample.position_ecef_m)
        return all_of(radius_m > MIN_RADIUS_M, radius_m < 1e9, norm(sample.velocity_ecef_m_s) < 1e5)


class GnssReading(Reading):
    position_ecef_m: Array = field("m", 3)
    velocity_ecef_m_s: Array = field("m/s", 3)


def read_gnss(
    receivers: list[GnssParams],
    samples: list[GnssSample],
    statuses: list[GnssStatus],
    last: GnssReading,
    tick: Tick,
) -> GnssReading:
    def reading(receiver: GnssParams, sample: GnssSample, status: GnssStatus) -> GnssReading:
        return GnssReading(
            time_s=sample.time_s,
            valid=usable(receiver, sample, status, tick),
            position_ecef_m=sample.position_ecef_m,
            velocity_ecef_m_s=sample.velocity_ecef_m_s,
        )

    return first_valid(map(reading, receivers, samples, statuses), last)

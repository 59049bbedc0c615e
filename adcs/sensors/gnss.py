"""Position and velocity from the GNSS receivers."""

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import GnssSample
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, all_of
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable

MIN_RADIUS_M = 6.3e6
"""Inside the Earth. Receivers without a solution tend to report zeros."""


class GnssParams(SensorParams, device="gnss_receivers"):
    pass


class GnssReading(Reading):
    position_ecef_m: Array = field("m", 3)
    velocity_ecef_m_s: Array = field("m/s", 3)


def read_gnss(
    receivers: list[GnssParams], samples: list[GnssSample], last: GnssReading, tick: Tick
) -> GnssReading:
    def reading(receiver: GnssParams, sample: GnssSample) -> GnssReading:
        return GnssReading(
            time_s=sample.time_s,
            valid=all_of(usable(receiver, sample, tick), norm(sample.position_ecef_m) > MIN_RADIUS_M),
            position_ecef_m=sample.position_ecef_m,
            velocity_ecef_m_s=sample.velocity_ecef_m_s,
        )

    return first_valid(map(reading, receivers, samples), last)

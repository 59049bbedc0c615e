"""Body rate from the gyros."""

from adcs.core.message import field
from adcs.executive import NEVER_S, Tick
from adcs.hal import GyroSample
from adcs.health.status import GyroStatus
from adcs.maths.primitives import Array, Flag, Scalar, all_of, not_
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable


class GyroParams(SensorParams, device="gyros"):
    number: Scalar = field("index")
    """Its place among the gyros."""
    sensor_to_body: Array = field("1", 3, 3)
    calibration_matrix: Array = field("1", 3, 3)
    calibration_bias_rad_s: Array = field("rad/s", 3)
    max_rate_rad_s: Scalar = field("rad/s")
    noise_rad_s: Scalar = field("rad/s")
    bias_sigma_rad_s: Scalar = field("rad/s")
    averages_s: Scalar = field("s")

    def in_range(self, sample: GyroSample) -> Flag:
        return all_of(*(abs(rate) <= self.max_rate_rad_s for rate in sample.rate_sensor_rad_s))

    def body_rad_s(self, sample: GyroSample) -> Array:
        calibrated = self.calibration_matrix @ (sample.rate_sensor_rad_s - self.calibration_bias_rad_s)
        return self.sensor_to_body @ calibrated


class RateReading(Reading):
    body_rad_s: Array = field("rad/s", 3)
    gyro: Scalar = field("index")
    averaged_s: Scalar = field("s")
    """This is the steady rate that gives the turn in so long; or, with zero, the rate at the instant."""


def read_gyros(
    gyros: list[GyroParams],
    samples: list[GyroSample],
    statuses: list[GyroStatus],
    last: RateReading,
    tick: Tick,
) -> RateReading:
    """One gyro at a time, since the filter estimates one bias. A suspect one is dropped at once."""

    def reading(gyro: GyroParams, sample: GyroSample, status: GyroStatus) -> RateReading:
        valid = all_of(usable(gyro, sample, status, tick), not_(status.suspect))
        return RateReading(
            time_s=sample.time_s,
            valid=valid,
            body_rad_s=gyro.body_rad_s(sample),
            gyro=gyro.number,
            averaged_s=gyro.averages_s,
        )

    readings = list(map(reading, gyros, samples, statuses))
    # One that has been isolated before does not take the place of one that has not.
    unblemished = [
        each.replace(valid=all_of(each.valid, status.switched_s == NEVER_S))
        for each, status in zip(readings, statuses, strict=True)
    ]
    return first_valid(unblemished + readings if len(gyros) > 1 else readings, last)

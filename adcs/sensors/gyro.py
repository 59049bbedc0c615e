"""Body rate from the gyros."""

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import GyroSample
from adcs.maths.primitives import Array
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable


class GyroParams(SensorParams, device="gyros"):
    sensor_to_body: Array = field("1", 3, 3)
    calibration_matrix: Array = field("1", 3, 3)
    calibration_bias_rad_s: Array = field("rad/s", 3)


class RateReading(Reading):
    body_rad_s: Array = field("rad/s", 3)


def read_gyros(
    gyros: list[GyroParams], samples: list[GyroSample], last: RateReading, tick: Tick
) -> RateReading:
    """One gyro at a time, since the filter estimates one bias."""

    def reading(gyro: GyroParams, sample: GyroSample) -> RateReading:
        rate = gyro.calibration_matrix @ (sample.rate_sensor_rad_s - gyro.calibration_bias_rad_s)
        return RateReading(
            time_s=sample.time_s, valid=usable(gyro, sample, tick), body_rad_s=gyro.sensor_to_body @ rate
        )

    return first_valid(map(reading, gyros, samples), last)

"""The acceleration that is not gravity's, from the accelerometers."""

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import AccelerometerSample
from adcs.health.status import AccelerometerStatus
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, Scalar
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable

MAX_M_S2 = 1e4


class AccelerometerParams(SensorParams, device="accelerometers"):
    sensor_to_body: Array = field("1", 3, 3)
    calibration_matrix: Array = field("1", 3, 3)
    calibration_bias_m_s2: Array = field("m/s^2", 3)
    noise_m_s2: Scalar = field("m/s^2")
    bias_sigma_m_s2: Scalar = field("m/s^2")
    systematic_rad: Scalar = field("rad")
    """Misalignment and scale error."""

    def in_range(self, sample: AccelerometerSample) -> Flag:
        return norm(sample.acceleration_sensor_m_s2) < MAX_M_S2


class AccelerationReading(Reading):
    body_m_s2: Array = field("m/s^2", 3)
    noise_m2_s4: Scalar = field("m^2/s^4")
    systematic_m2_s4: Scalar = field("m^2/s^4")


def read_accelerometers(
    sensors: list[AccelerometerParams],
    samples: list[AccelerometerSample],
    statuses: list[AccelerometerStatus],
    last: AccelerationReading,
    tick: Tick,
) -> AccelerationReading:
    def reading(
        sensor: AccelerometerParams, sample: AccelerometerSample, status: AccelerometerStatus
    ) -> AccelerationReading:
        calibrated = sensor.calibration_matrix @ (
            sample.acceleration_sensor_m_s2 - sensor.calibration_bias_m_s2
        )
        return AccelerationReading(
            time_s=sample.time_s,
            valid=usable(sensor, sample, status, tick),
            body_m_s2=sensor.sensor_to_body @ calibrated,
            noise_m2_s4=sensor.noise_m_s2**2,
            systematic_m2_s4=sensor.bias_sigma_m_s2**2 + sensor.systematic_rad**2 * (calibrated @ calibrated),
        )

    return first_valid(map(reading, sensors, samples, statuses), last)

"""Nadir, from the Earth sensors."""

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import EarthSample
from adcs.health.status import EarthStatus
from adcs.maths.linear import norm, unit
from adcs.maths.primitives import Array, Flag, Scalar
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable


class EarthSensorParams(SensorParams, device="earth_sensors"):
    sensor_to_body: Array = field("1", 3, 3)
    noise_rad: Scalar = field("rad")
    systematic_rad: Scalar = field("rad")

    def in_range(self, sample: EarthSample) -> Flag:
        return abs(norm(sample.nadir_sensor) - 1.0) < 0.5


class NadirReading(Reading):
    direction_body: Array = field("1", 3)
    noise_rad2: Scalar = field("rad^2")
    systematic_rad2: Scalar = field("rad^2")


def read_earth_sensors(
    sensors: list[EarthSensorParams],
    samples: list[EarthSample],
    statuses: list[EarthStatus],
    last: NadirReading,
    tick: Tick,
) -> NadirReading:
    def reading(sensor: EarthSensorParams, sample: EarthSample, status: EarthStatus) -> NadirReading:
        return NadirReading(
            time_s=sample.time_s,
            valid=usable(sensor, sample, status, tick),
            direction_body=sensor.sensor_to_body @ unit(sample.nadir_sensor),
            noise_rad2=sensor.noise_rad**2,
            systematic_rad2=sensor.systematic_rad**2,
        )

    return first_valid(map(reading, sensors, samples, statuses), last)

"""The Sun's direction from any number of coarse and fine sensors."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.hal import CoarseSunSample, FineSunSample
from adcs.health.status import CellStatus, FineSunStatus
from adcs.maths.linear import TINY, norm, pseudo_inverse, total, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable

MIN_SUNLIGHT = 0.6
"""The weakest light that is taken for the Sun. Earthshine reaches about half of this."""
MIN_COSINE = 0.05


class CoarseSunParams(SensorParams, device="coarse_sun_sensors"):
    normal_body: Array = field("1", 3)
    noise: Scalar = field("1")
    systematic: Scalar = field("1")
    """Scale error and misalignment."""
    albedo: Scalar = field("1")
    edge_cosine: Scalar = field("1")

    def in_range(self, sample: CoarseSunSample) -> Flag:
        slack = 0.1 + 6 * (self.noise + self.systematic)
        return all_of(sample.cosine > -slack, sample.cosine < 1.0 + self.albedo + slack)


class FineSunParams(SensorParams, device="fine_sun_sensors"):
    sensor_to_body: Array = field("1", 3, 3)
    noise_rad: Scalar = field("rad")
    systematic_rad: Scalar = field("rad")

    def in_range(self, sample: FineSunSample) -> Flag:
        """A unit vector, from in front of the sensor."""
        return all_of(abs(norm(sample.sun_sensor) - 1.0) < 0.5, sample.sun_sensor[2] > -0.5)


class CellReading(Reading, device="coarse_sun_sensors"):
    """Valid only while the cell is lit."""

    cosine: Scalar = field("1")
    wanted: Flag = flag()
    """It is fresh, and no fine sensor sees the Sun."""


class SunSearch(Message):
    by_cells: Flag = flag()
    """No fine sensor sees the Sun, and some cell is lit."""


class SunReading(Reading):
    direction_body: Array = field("1", 3)
    fine: Flag = flag()
    noise_rad2: Scalar = field("rad^2")
    systematic_rad2: Scalar = field("rad^2")


def read_fine_sun(
    sensors: list[FineSunParams],
    samples: list[FineSunSample],
    statuses: list[FineSunStatus],
    last: SunReading,
    tick: Tick,
) -> tuple[SunReading, SunSearch]:
    seeing = [usable(*each, tick) for each in zip(sensors, samples, statuses, strict=True)]
    reading = first_valid([_from_fine(sensors, samples, seeing)] if sensors else [], last)
    return reading, SunSearch()


def read_sun_cell(
    cell: CoarseSunParams,
    sample: CoarseSunSample,
    status: CellStatus,
    sun: SunReading,
    search: SunSearch,
    last: CellReading,
    tick: Tick,
) -> tuple[CellReading, SunSearch]:
    lit = all_of(usable(cell, sample, status, tick), sample.cosine > MIN_COSINE + 3 * cell.noise)
    reading = first_valid([CellReading(time_s=sample.time_s, valid=lit, cosine=sample.cosine)], last)
    wanted = all_of(lit, not_(sun.valid))
    return reading.replace(wanted=all_of(wanted, reading.fresh)), SunSearch(
        by_cells=any_of(search.by_cells, wanted)
    )


def fit_sun_cells(cells: list[CoarseSunParams], readings: list[CellReading], last: SunReading) -> SunReading:
    return first_valid([_from_coarse(cells, readings)], last)


def _from_fine(sensors: list[FineSunParams], samples: list[FineSunSample], seeing: list[Flag]) -> SunReading:
    """The mean of the sensors that see the Sun, weighted by their accuracy."""
    weights = np.array(
        [
            where(sees, 1 / (s.noise_rad**2 + s.systematic_rad**2), 0.0)
            for s, sees in zip(sensors, seeing, strict=True)
        ]
    )
    shares = weights / maximum(weights.sum(), TINY)
    mean = total(
        where(sees, share * (sensor.sensor_to_body @ unit(sample.sun_sensor)), 0.0)
        for sensor, sample, sees, share in zip(sensors, samples, seeing, shares, strict=True)
    )
    return SunReading(
        time_s=_latest([sample.time_s for sample in samples], seeing),
        valid=all_of(any_of(*seeing), norm(mean) > 0.5),
        direction_body=unit(mean),
        fine=True,
        noise_rad2=shares**2 @ np.array([sensor.noise_rad**2 for sensor in sensors]),
        systematic_rad2=shares**2 @ np.array([sensor.systematic_rad**2 for sensor in sensors]),
    )


def _from_coarse(cells: list[CoarseSunParams], readings: list[CellReading]) -> SunReading:
    """Least squares on the lit cells, the brighter counting for more.

    A cell that faces away from the first fit is lit by the Earth, and is left out of the second. With
    fewer than three lit cells the fit is the shortest vector that explains them, which is right if the
    dark cells cover the rest of the sky; if not, it is short, and that shows in its variance.
    """
    normals = np.array([cell.normal_body for cell in cells])
    cosines = np.array([where(reading.valid, reading.cosine, 0.0) for reading in readings])

    def fit(weights: Array) -> Array:
        return (weights * cosines) @ pseudo_inverse(weights[:, None] * normals)

    rough = fit(cosines)
    sun = fit(np.array([where(n @ rough > 0.0, c, 0.0) for n, c in zip(normals, cosines, strict=True)]))
    errors = np.array([cell.systematic**2 + (cell.albedo / 3) ** 2 for cell in cells])
    return SunReading(
        time_s=_latest([reading.time_s for reading in readings], [reading.valid for reading in readings]),
        valid=norm(sun) > MIN_SUNLIGHT,
        direction_body=unit(sun),
        noise_rad2=sum(cell.noise**2 for cell in cells) / len(cells),
        systematic_rad2=errors.sum() / len(cells) + maximum(1.0 - sun @ sun, 0.0),
    )


def _latest(times_s: list[Scalar], used: list[Flag]) -> Scalar:
    latest_s = NEVER_S
    for time_s, is_used in zip(times_s, used, strict=True):
        latest_s = where(is_used, maximum(latest_s, time_s), latest_s)
    return latest_s

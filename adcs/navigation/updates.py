"""What each kind of sensor tells the MEKF."""

import dataclasses

import numpy as np

from adcs.maths import quaternion
from adcs.maths.linear import cross, norm, perpendicular, unit, whitening
from adcs.maths.primitives import Array, all_of, clip, where
from adcs.navigation.gravity import UpReading
from adcs.navigation.mekf import Filter, FilterParams, Innovation, Measurement, attitude_at, update
from adcs.navigation.orbit import Almanac, ExpectedField, OrbitEstimate
from adcs.navigation.trail import Trail
from adcs.sensors.earth import NadirReading
from adcs.sensors.magnetometer import FieldReading
from adcs.sensors.star_tracker import StarTrackerReading
from adcs.sensors.sun import CellReading, CoarseSunParams, SunReading


class StarInnovation(Innovation, device="star_trackers"):
    pass


class FieldInnovation(Innovation):
    pass


class SunInnovation(Innovation):
    pass


class UpInnovation(Innovation):
    pass


class NadirInnovation(Innovation):
    pass


class CellInnovation(Innovation, device="coarse_sun_sensors"):
    pass


def update_with_stars(
    params: FilterParams, stars: StarTrackerReading, trail: Trail, state: Filter, last: StarInnovation
) -> tuple[Filter, StarInnovation]:
    predicted = attitude_at(stars.time_s, state, trail)
    residual_eci = quaternion.to_rotvec(
        quaternion.multiply(stars.q_body_to_eci, quaternion.conjugate(predicted))
    )
    # Whitening turns the tracker's three correlated errors into independent ones of unit variance.
    whiten = whitening(stars.covariance_body_rad2) @ quaternion.to_matrix(predicted).T
    measurement = Measurement(stars.time_s, whiten @ residual_eci, whiten, noise=1.0)
    state, innovation = update(params, state, trail, measurement, last)
    return state, innovation.replace(residual_rad=norm(residual_eci))


def update_with_field(
    params: FilterParams,
    reading: FieldReading,
    expected: ExpectedField,
    trail: Trail,
    state: Filter,
    last: FieldInnovation,
) -> tuple[Filter, FieldInnovation]:
    reference_t = expected.at(reading.time_s)
    measurement = _vector(reading, unit(reading.body_t), unit(reference_t), state, trail)
    measurement = dataclasses.replace(measurement, plausible=reading.could_be(reference_t))
    return update(params, state, trail, measurement, last)


def update_with_sun(
    params: FilterParams, sun: SunReading, almanac: Almanac, trail: Trail, state: Filter, last: SunInnovation
) -> tuple[Filter, SunInnovation]:
    """Fine sensors only: coarse ones go in cell by cell."""
    measurement = _vector(sun, sun.direction_body, almanac.sun_eci, state, trail)
    updated, innovation = update(params, state, trail, measurement, last)
    return where(sun.fine, updated, state), where(sun.fine, innovation, last)


def update_with_nadir(
    params: FilterParams,
    nadir: NadirReading,
    orbit: OrbitEstimate,
    trail: Trail,
    state: Filter,
    last: NadirInnovation,
) -> tuple[Filter, NadirInnovation]:
    position = orbit.position_eci_m + orbit.velocity_eci_m_s * (nadir.time_s - orbit.time_s)
    return update(
        params, state, trail, _vector(nadir, nadir.direction_body, -unit(position), state, trail), last
    )


def update_with_gravity(
    params: FilterParams, up: UpReading, trail: Trail, state: Filter, last: UpInnovation
) -> tuple[Filter, UpInnovation]:
    # It has been carried along with the body, so it is never late.
    measurement = _vector(
        up.replace(time_s=trail.time_s[0]), up.direction_body, up.direction_eci, state, trail
    )
    return update(params, state, trail, measurement, last)


def update_with_cell(
    params: FilterParams,
    cell: CoarseSunParams,
    reading: CellReading,
    almanac: Almanac,
    orbit: OrbitEstimate,
    trail: Trail,
    state: Filter,
    last: CellInnovation,
) -> tuple[Filter, CellInnovation]:
    """One lit cell measures one cosine, and is trusted less the more it faces the Earth."""
    normal_eci = quaternion.rotate(attitude_at(reading.time_s, state, trail), cell.normal_body)
    earth_in_view = clip((0.9 - normal_eci @ unit(orbit.position_eci_m)) / 1.9, 0.0, 1.0)
    earthshine = cell.albedo * earth_in_view**2
    measurement = Measurement(
        reading.time_s,
        residual=np.array([reading.cosine - normal_eci @ almanac.sun_eci]),
        sensitivity=np.array([cross(normal_eci, almanac.sun_eci)]),
        noise=cell.noise**2,
        systematic=cell.systematic**2 + earthshine**2,
    )
    updated, innovation = update(params, state, trail, measurement, last)
    by_the_sun = all_of(orbit.sunlit, reading.cosine > 1.2 * earthshine + 4 * cell.noise)
    return where(by_the_sun, updated, state), where(by_the_sun, innovation, last)


def _vector(
    reading: FieldReading | SunReading | NadirReading | UpReading,
    body: Array,
    reference_eci: Array,
    state: Filter,
    trail: Trail,
) -> Measurement:
    """The residual is the whole angle to the reference, so a reversed vector cannot pass for a match."""
    seen_eci = quaternion.rotate(attitude_at(reading.time_s, state, trail), body)
    across = perpendicular(reference_eci)
    axes = np.array([across, cross(reference_eci, across)])
    residual = axes @ quaternion.to_rotvec(quaternion.conjugate(quaternion.between(reference_eci, seen_eci)))
    return Measurement(reading.time_s, residual, axes, reading.noise_rad2, reading.systematic_rad2)

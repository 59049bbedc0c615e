"""Starting the MEKF from a fix, and reopening it when it has diverged."""

from typing import NamedTuple

import numpy as np

from adcs.executive import Tick
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, inverse, norm, total, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, is_finite, not_, where
from adcs.navigation.gravity import UpReading
from adcs.navigation.mekf import MAX_SIGMA_RAD, Filter, FilterParams, assemble
from adcs.navigation.orbit import Almanac, ExpectedField, OrbitEstimate
from adcs.navigation.trail import Trail, turn_since
from adcs.navigation.wahba import Fix, quest, triad
from adcs.sensors.magnetometer import FieldReading
from adcs.sensors.star_tracker import StarTrackerReading
from adcs.sensors.sun import CellReading, CoarseSunParams, SunReading

DOUBT_RAD = np.radians(10.0)
DOUBT_RAD_S = np.radians(0.1)
MAX_BIAS_RAD_S = np.radians(15.0)


def start_from_stars(stars: StarTrackerReading, trail: Trail, state: Filter) -> Filter:
    # The sample also updates the filter in this cycle, so it must not count for much here.
    fix = Fix(stars.q_body_to_eci, 100 * stars.covariance_body_rad2, stars.fresh)
    return _restart(state, trail, fix, stars.time_s)


class Sighting(NamedTuple):
    """One direction, as it is seen now and as it should be."""

    body: Array
    reference: Array
    variance: Scalar
    valid: Flag


def sight_sun(
    sun: SunReading, almanac: Almanac, orbit: OrbitEstimate, trail: Trail, state: Filter
) -> Sighting:
    body = _as_of_now(sun.direction_body, sun.time_s, trail, state)
    return Sighting(
        body, almanac.sun_eci, sun.noise_rad2 + sun.systematic_rad2, all_of(sun.valid, orbit.sunlit)
    )


def sight_field(reading: FieldReading, expected: ExpectedField, trail: Trail, state: Filter) -> Sighting:
    body, reference = _as_of_now(reading.body_t, reading.time_s, trail, state), expected.at(reading.time_s)
    variance = reading.noise_rad2 + reading.systematic_rad2
    return Sighting(
        body, reference, variance, all_of(reading.valid, not_(reading.modelled), reading.could_be(reference))
    )


def sight_up(up: UpReading) -> Sighting:
    return Sighting(up.direction_body, up.direction_eci, up.noise_rad2 + up.systematic_rad2, up.valid)


def start_from_vectors(
    params: FilterParams,
    sun: SunReading,
    magnetic: FieldReading,
    almanac: Almanac,
    expected: ExpectedField,
    orbit: OrbitEstimate,
    trail: Trail,
    state: Filter,
) -> Filter:
    pair = sight_sun(sun, almanac, orbit, trail, state), sight_field(magnetic, expected, trail, state)
    return _start_from_pair(params, *pair, trail, state)


def start_from_cells(
    params: FilterParams,
    cells: list[CoarseSunParams],
    readings: list[CellReading],
    magnetic: FieldReading,
    almanac: Almanac,
    expected: ExpectedField,
    orbit: OrbitEstimate,
    trail: Trail,
    state: Filter,
) -> Filter:
    """For cells too few to see the whole Sun vector.

    The angle from the Sun to the field is known, so the magnetometer is one more cell, facing along the
    field. Two lit cells then give the Sun, and its length checks them.
    """
    field = sight_field(magnetic, expected, trail, state)
    rows = [(unit(field.body), unit(field.reference) @ almanac.sun_eci, 1 / field.variance)]
    for cell, reading in zip(cells, readings, strict=True):
        lit = all_of(reading.valid, reading.cosine > cell.albedo)
        variance = cell.noise**2 + cell.systematic**2 + (cell.albedo / 3) ** 2
        normal = _as_of_now(cell.normal_body, reading.time_s, trail, state)
        rows.append((where(lit, normal, 0.0), where(lit, reading.cosine, 0.0), 1 / variance))
    covariance = inverse(sum((w * np.outer(n, n) for n, _, w in rows), np.eye(3)))
    sun = covariance @ total(w * cosine * n for n, cosine, w in rows)
    in_length = unit(sun) @ covariance @ unit(sun)
    variance = (np.trace(covariance) - in_length) / 2
    found = all_of(orbit.sunlit, in_length < 0.1, (norm(sun) - 1.0) ** 2 < 4 * in_length)
    return _start_from_pair(params, Sighting(sun, almanac.sun_eci, variance, found), field, trail, state)


def start_from_gravity(
    params: FilterParams,
    up: UpReading,
    sun: SunReading,
    magnetic: FieldReading,
    almanac: Almanac,
    expected: ExpectedField,
    orbit: OrbitEstimate,
    trail: Trail,
    state: Filter,
) -> Filter:
    """With the field or, failing that, a lamp."""
    by_field, by_sun = (
        sight_field(magnetic, expected, trail, state),
        sight_sun(sun, almanac, orbit, trail, state),
    )
    other = Sighting(*(where(by_field.valid, a, b) for a, b in zip(by_field, by_sun, strict=True)))
    return _start_from_pair(params, sight_up(up), other, trail, state)


def _as_of_now(body: Array, time_s: Scalar, trail: Trail, state: Filter) -> Array:
    return quaternion.rotate_back(turn_since(time_s, trail, state.bias_rad_s), body)


def _start_from_pair(params: FilterParams, a: Sighting, b: Sighting, trail: Trail, state: Filter) -> Filter:
    body, reference = np.array([a.body, b.body]), np.array([a.reference, b.reference])
    weights = 1 / np.array([a.variance, b.variance])
    # TRIAD matches its first vector exactly, so that is the better one.
    ordered = [where(a.variance < b.variance, pair, pair[::-1]) for pair in (body, reference, weights)]
    fix = where(params.starts_by_triad, triad(*ordered), quest(*ordered))

    # The angle between the two is the same in any frame. If it is not, one of them is false.
    mismatch_rad = angle_between(a.body, b.body) - angle_between(a.reference, b.reference)
    trusted = all_of(fix.valid, a.valid, b.valid, mismatch_rad**2 < 25 * (a.variance + b.variance))
    return _restart(state, trail, Fix(fix.q, fix.covariance, trusted), trail.time_s[0])


def reopen_filter(state: Filter, tick: Tick) -> Filter:
    """Asks for a fix, and meanwhile widens the covariance.

    The bias's grows tenfold each time, so that any error comes inside the gate in the end.
    """
    angle, mixed, bias = state.covariance[:3, :3], state.covariance[:3, 3:], state.covariance[3:, 3:]
    widened = assemble(angle + DOUBT_RAD**2 * np.eye(3), mixed, 10 * bias + DOUBT_RAD_S**2 * np.eye(3))
    # A false spin can fit the measurements now and then, so a bias that no gyro has is thrown away.
    plausible = state.bias_rad_s @ state.bias_rad_s + np.trace(bias) < MAX_BIAS_RAD_S**2
    finite = is_finite(state.q_body_to_eci, angle)
    afresh = Filter(
        q_body_to_eci=where(finite, state.q_body_to_eci, quaternion.IDENTITY),
        covariance=assemble(
            where(finite, widened[:3, :3], np.pi**2 * np.eye(3)),
            np.zeros((3, 3)),
            (MAX_BIAS_RAD_S / 3) ** 2 * np.eye(3),
        ),
        bias_rad_s=np.zeros(3),
        aligned=all_of(state.aligned, finite),
        gyro=state.gyro,
    )
    reopened = where(all_of(plausible, finite), state.replace(covariance=widened), afresh)
    return reopened.replace(wants_fix=True, reopened_s=tick.time_s)


def _restart(state: Filter, trail: Trail, fix: Fix, time_s: Scalar) -> Filter:
    """Takes the attitude from the fix, and keeps what is known of the bias."""
    body_to_eci = quaternion.to_matrix(fix.q)
    bias = state.covariance[3:, 3:]
    drift = (time_s - trail.time_s[0]) * body_to_eci  # the bias error has acted since a late fix was taken
    angle = body_to_eci @ fix.covariance @ body_to_eci.T + drift @ bias @ drift.T
    angle = angle + state.forgotten_rad2(time_s) * np.eye(3)
    restarted = state.replace(
        q_body_to_eci=quaternion.multiply(fix.q, turn_since(time_s, trail, state.bias_rad_s)),
        covariance=assemble(angle, drift @ bias, bias),
        aligned=True,
        wants_fix=False,
    )
    return where(all_of(fix.valid, np.trace(angle) < (0.8 * MAX_SIGMA_RAD) ** 2), restarted, state)

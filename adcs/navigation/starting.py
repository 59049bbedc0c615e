"""Starting the MEKF from a fix, and reopening it when it has diverged."""

import numpy as np

from adcs.executive import Tick
from adcs.maths import quaternion
from adcs.maths.linear import angle_between
from adcs.maths.primitives import Array, Scalar, all_of, is_finite, not_, where
from adcs.navigation.mekf import MAX_SIGMA_RAD, Filter, FilterParams, assemble
from adcs.navigation.orbit import Almanac, ExpectedField, OrbitEstimate
from adcs.navigation.trail import Trail, turn_since
from adcs.navigation.wahba import Fix, quest, triad
from adcs.sensors.magnetometer import FieldReading
from adcs.sensors.star_tracker import StarTrackerReading
from adcs.sensors.sun import SunReading

DOUBT_RAD = np.radians(10.0)
DOUBT_RAD_S = np.radians(0.1)
MAX_BIAS_RAD_S = np.radians(15.0)


def start_from_stars(stars: StarTrackerReading, trail: Trail, state: Filter) -> Filter:
    # The sample also updates the filter in this cycle, so it must not count for much here.
    fix = Fix(stars.q_body_to_eci, 100 * stars.covariance_body_rad2, stars.fresh)
    return _restart(state, trail, fix, stars.time_s)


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
    def as_of_now(body: Array, time_s: Scalar) -> Array:
        return quaternion.rotate_back(turn_since(time_s, trail, state.bias_rad_s), body)

    body = np.array([as_of_now(sun.direction_body, sun.time_s), as_of_now(magnetic.body_t, magnetic.time_s)])
    reference = np.array([almanac.sun_eci, expected.at(magnetic.time_s)])
    variances = np.array([reading.noise_rad2 + reading.systematic_rad2 for reading in (sun, magnetic)])
    sun_is_better = variances[0] < variances[1]  # TRIAD matches its first vector exactly
    ordered = [where(sun_is_better, pair, pair[::-1]) for pair in (body, reference, 1 / variances)]
    fix = where(params.starts_by_triad, triad(*ordered), quest(*ordered))

    # The angle between the two is the same in any frame. If it is not, one of them is false.
    mismatch_rad = angle_between(body[0], body[1]) - angle_between(reference[0], reference[1])
    trusted = all_of(
        fix.valid,
        sun.valid,
        magnetic.valid,
        not_(magnetic.modelled),
        orbit.sunlit,
        mismatch_rad**2 < 25 * variances.sum(),
    )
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

"""Starting the filter, watching over it, and publishing what it knows."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import Tick
from adcs.maths import quaternion
from adcs.maths.linear import angle_between
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.navigation.mekf import Filter, FilterParams, Innovation, assemble
from adcs.navigation.orbit import Almanac, ExpectedField, OrbitEstimate
from adcs.navigation.trail import Trail, turn_since
from adcs.navigation.updates import CellInnovation, FieldInnovation, StarInnovation, SunInnovation
from adcs.navigation.wahba import Fix, quest, triad
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import FieldReading
from adcs.sensors.star_tracker import StarTrackerReading
from adcs.sensors.sun import SunReading

MAX_SIGMA_RAD = np.radians(25.0)
"""An estimate or fix less certain than this is not valid: the filter is no longer near linear."""
DOUBT_RAD = np.radians(10.0)
DOUBT_RAD_S = np.radians(0.1)
MAX_BIAS_RAD_S = np.radians(15.0)


class AttitudeEstimate(Message):
    valid: Flag = flag()
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    sigma_body_rad: Array = field("rad", 3)
    resets: Scalar = field("count")
    rate_valid: Flag = flag()
    rate_body_rad_s: Array = field("rad/s", 3)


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
    reference = np.array([almanac.sun_eci, expected.eci_t])
    variances = np.array([reading.noise_rad2 + reading.systematic_rad2 for reading in (sun, magnetic)])
    sun_is_better = variances[0] < variances[1]  # TRIAD matches its first vector exactly
    ordered = [where(sun_is_better, pair, pair[::-1]) for pair in (body, reference, 1 / variances)]
    fix = where(params.starts_by_triad, triad(*ordered), quest(*ordered))

    # The angle between the two is the same in any frame. If it is not, one of them is false.
    mismatch_rad = angle_between(body[0], body[1]) - angle_between(reference[0], reference[1])
    trusted = all_of(
        fix.valid, sun.valid, magnetic.valid, orbit.sunlit, mismatch_rad**2 < 25 * variances.sum()
    )
    return _restart(state, trail, Fix(fix.q, fix.covariance, trusted), trail.time_s[0])


def watch_filter(
    params: FilterParams,
    trackers: list[StarInnovation],
    cells: list[CellInnovation],
    magnetic: FieldInnovation,
    sun: SunInnovation,
    state: Filter,
    tick: Tick,
) -> Filter:
    """Keeps the gate from locking the filter out.

    If a source has been rejected for too long and no star tracker vouches for the estimate, the filter is
    the likelier to be wrong. It asks for a fix, and meanwhile widens its covariance; the bias's grows
    tenfold each time, so that any error comes inside the gate in the end.
    """

    def rejected_for_s(source: Innovation) -> Scalar:
        return source.time_s - maximum(source.rejected_since_s, state.reopened_s)

    def vouches(tracker: StarInnovation) -> Flag:
        recent = tick.time_s - tracker.accepted_s < params.patience_s
        return all_of(recent, rejected_for_s(tracker) <= params.patience_s)

    shut_out = (rejected_for_s(source) > params.patience_s for source in (*trackers, *cells, magnetic, sun))
    locked = all_of(any_of(*shut_out), not_(any_of(*map(vouches, trackers))))
    angle, mixed, bias = state.covariance[:3, :3], state.covariance[:3, 3:], state.covariance[3:, 3:]
    # A false spin can fit the measurements now and then, so a bias that no gyro has is thrown away.
    absurd = state.bias_rad_s @ state.bias_rad_s + np.trace(bias) > MAX_BIAS_RAD_S**2
    widened = assemble(
        angle + DOUBT_RAD**2 * np.eye(3),
        where(absurd, np.zeros((3, 3)), mixed),
        where(absurd, (MAX_BIAS_RAD_S / 3) ** 2 * np.eye(3), 10 * bias + DOUBT_RAD_S**2 * np.eye(3)),
    )
    return state.replace(
        bias_rad_s=where(all_of(locked, absurd), np.zeros(3), state.bias_rad_s),
        covariance=where(locked, widened, state.covariance),
        reopened_s=where(locked, tick.time_s, state.reopened_s),
        wants_fix=any_of(state.wants_fix, locked, np.trace(angle) > MAX_SIGMA_RAD**2),
    )


def publish_attitude(state: Filter, gyro: RateReading) -> AttitudeEstimate:
    body_to_eci, angle = quaternion.to_matrix(state.q_body_to_eci), state.covariance[:3, :3]
    return AttitudeEstimate(
        valid=all_of(state.aligned, np.trace(angle) < MAX_SIGMA_RAD**2),
        q_body_to_eci=state.q_body_to_eci,
        sigma_body_rad=np.sqrt(np.diag(body_to_eci.T @ angle @ body_to_eci)),
        resets=state.resets,
        rate_valid=gyro.valid,
        rate_body_rad_s=gyro.body_rad_s - state.bias_rad_s,
    )


def _restart(state: Filter, trail: Trail, fix: Fix, time_s: Scalar) -> Filter:
    """Takes the attitude from the fix, and keeps what is known of the bias."""
    body_to_eci = quaternion.to_matrix(fix.q)
    bias = state.covariance[3:, 3:]
    drift = (time_s - trail.time_s[0]) * body_to_eci  # the bias error has acted since a late fix was taken
    angle = body_to_eci @ fix.covariance @ body_to_eci.T + drift @ bias @ drift.T
    restarted = state.replace(
        q_body_to_eci=quaternion.multiply(fix.q, turn_since(time_s, trail, state.bias_rad_s)),
        covariance=assemble(angle, drift @ bias, bias),
        aligned=True,
        wants_fix=False,
        resets=state.resets + 1,
    )
    return where(all_of(fix.valid, np.trace(angle) < (0.8 * MAX_SIGMA_RAD) ** 2), restarted, state)

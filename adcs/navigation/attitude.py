"""Watching over the two filters, and publishing what the better one knows."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import Tick
from adcs.maths import quaternion
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, is_finite, maximum, not_, where
from adcs.navigation.mekf import MAX_SIGMA_RAD, RECENT_S, Filter, FilterParams, Innovation
from adcs.navigation.standby import Source, Standby, is_lost
from adcs.navigation.updates import (
    CellInnovation,
    FieldInnovation,
    StarInnovation,
    SunInnovation,
    UpInnovation,
)
from adcs.sensors.gyro import RateReading

JUMP_RAD = np.radians(0.5)


class AttitudeEstimate(Message):
    valid: Flag = flag()
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    sigma_body_rad: Array = field("rad", 3)
    resets: Scalar = field("count")
    """Counts the estimate's jumps, so that guidance can start afresh and spare the actuators a kick."""
    rate_valid: Flag = flag()
    rate_body_rad_s: Array = field("rad/s", 3)
    gyroless: Flag = flag()
    """This comes from the gyroless filter."""

    def at(self, time_s: Scalar, tick: Tick) -> Array:
        """The attitude a moment ago."""
        return quaternion.turned(self.q_body_to_eci, self.rate_body_rad_s * (time_s - tick.time_s))


class Consensus(Message):
    """Who agrees with whom, for the health monitors to vote on."""

    confirms: Array = flag(len(Source))
    """The filter in charge accepts this kind of source."""
    mekf_objects: Flag = flag()
    """It is rejecting some source."""
    diverged: Flag = flag()
    """The MEKF is likelier to be wrong than the sources that it rejects."""
    rests_on_field: Flag = flag()
    """The field has been measured since a star tracker last confirmed the attitude."""


def publish_attitude(
    params: FilterParams,
    mekf: Filter,
    standby: Standby,
    gyro: RateReading,
    last: AttitudeEstimate,
    tick: Tick,
) -> AttitudeEstimate:
    body_to_eci, angle = quaternion.to_matrix(mekf.q_body_to_eci), mekf.covariance[:3, :3]
    valid = all_of(mekf.aligned, np.trace(angle) < MAX_SIGMA_RAD**2)
    gyroless = all_of(standby.valid, not_(all_of(gyro.valid, valid)))
    q = where(gyroless, standby.q_body_to_eci, mekf.q_body_to_eci)
    rate = where(
        all_of(gyroless, not_(gyro.valid)), standby.rate_body_rad_s, gyro.body_rad_s - mekf.bias_rad_s
    )
    variances = where(
        gyroless, np.diag(standby.angle_body_rad2), np.diag(body_to_eci.T @ angle @ body_to_eci)
    )
    foreseen = quaternion.turned(last.q_body_to_eci, (last.rate_body_rad_s + rate) * (tick.dt_s / 2))
    return AttitudeEstimate(
        valid=any_of(valid, gyroless),
        q_body_to_eci=q,
        sigma_body_rad=np.sqrt(variances + params.mounting_rad2),
        resets=last.resets + where(abs(q @ foreseen) < np.cos(JUMP_RAD / 2), 1.0, 0.0),
        rate_valid=any_of(gyro.valid, gyroless),
        rate_body_rad_s=rate,
        gyroless=gyroless,
    )


def weigh_sources(
    params: FilterParams,
    trackers: list[StarInnovation],
    cells: list[CellInnovation],
    magnetic: FieldInnovation,
    sun: SunInnovation,
    up: UpInnovation,
    attitude: AttitudeEstimate,
    mekf: Filter,
    standby: Standby,
    last: Consensus,
    tick: Tick,
) -> tuple[Consensus, Filter, Standby]:
    """Also keeps either gate from locking its filter out.

    The MEKF has diverged if it has rejected a source for too long, and no star tracker vouches for it. The
    gyroless filter, when it is lost, starts again from an MEKF that rejects nothing.
    """

    def rejected_for_s(source: Innovation) -> Scalar:
        return source.time_s - maximum(source.rejected_since_s, mekf.reopened_s)

    def vouches(tracker: StarInnovation) -> Flag:
        recent = tick.time_s - tracker.accepted_s < params.patience_s
        return all_of(recent, rejected_for_s(tracker) <= params.patience_s)

    sources = (*trackers, *cells, magnetic, sun, up)
    shut_out = any_of(*(rejected_for_s(source) > params.patience_s for source in sources))
    variance = np.trace(mekf.covariance[:3, :3])
    by_mekf = [
        any_of(*(each.agrees(tick) for each in kind)) for kind in (trackers, [magnetic], [sun, *cells])
    ]
    by_standby = [standby.agrees(source, tick) for source in Source]
    consensus = Consensus(
        confirms=where(attitude.gyroless, np.array(by_standby), np.array(by_mekf)),
        mekf_objects=any_of(*(source.objects(tick) for source in (*trackers, magnetic, sun))),
        diverged=any_of(
            all_of(shut_out, not_(any_of(*map(vouches, trackers)))),
            not_(is_finite(variance, mekf.q_body_to_eci)),
        ),
        rests_on_field=all_of(
            any_of(last.rests_on_field, tick.time_s - magnetic.time_s < RECENT_S), not_(by_mekf[Source.STARS])
        ),
    )
    has_fix = all_of(mekf.aligned, variance < (0.8 * MAX_SIGMA_RAD) ** 2, not_(consensus.mekf_objects))
    return (
        consensus,
        mekf.replace(wants_fix=any_of(mekf.wants_fix, not_(mekf.aligned), variance > MAX_SIGMA_RAD**2)),
        standby.replace(wants_fix=all_of(has_fix, is_lost(standby))),
    )

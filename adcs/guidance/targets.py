"""The attitude that each pointing mode wants. A target may jump; the slew makes it flyable."""

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.environment.earth import orbit_frame
from adcs.executive import Tick
from adcs.ground import Leg
from adcs.maths import quaternion
from adcs.maths.linear import cross, perpendicular, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, clip, maximum, not_, where
from adcs.modes import ModeState, Orders
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.orbit import Almanac, OrbitEstimate
from adcs.sensors.sun import SunReading


class GuidanceParams(Parameters):
    sun_axis_body: Array = field("1", 3)
    max_rate_rad_s: Scalar = field("rad/s")
    max_acceleration_rad_s2: Scalar = field("rad/s^2")
    instrument_body: Array = field("1", 3)
    sun_keep_out_rad: Scalar = field("rad")
    law_needs_rate: Flag = flag()


class Target(Message):
    valid: Flag = flag()
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    rate_eci_rad_s: Array = field("rad/s", 3)
    acceleration_eci_rad_s2: Array = field("rad/s^2", 3)
    """Its mean over the coming cycle, where that is known."""
    searching: Flag = flag()
    resets: Scalar = field("count")
    """The filter's, when the target was worked out."""


def point_at_sun(
    params: GuidanceParams,
    attitude: AttitudeEstimate,
    almanac: Almanac,
    sun: SunReading,
    last: Target,
    tick: Tick,
) -> Target:
    """The smallest turn that puts the Sun axis on the Sun; or, until the Sun is found, a search.

    This needs no attitude: a measured Sun is placed in whatever frame the gyro is keeping, and stays
    there through an eclipse.
    """
    measured = quaternion.rotate(attitude.at(sun.time_s, tick), sun.direction_body)
    sun_eci = where(attitude.valid, almanac.sun_eci, measured)
    remembered = all_of(last.valid, not_(last.searching), last.resets == attitude.resets)
    start = where(remembered, last.q_body_to_eci, attitude.q_body_to_eci)
    turn = quaternion.between(quaternion.rotate(start, params.sun_axis_body), sun_eci)
    found = any_of(attitude.valid, sun.valid)
    searching = not_(any_of(found, remembered))
    return Target(
        valid=True,
        q_body_to_eci=where(found, unit(quaternion.multiply(turn, start)), start),
        rate_eci_rad_s=where(searching, quaternion.rotate(start, _search_rate(params, tick)), 0.0),
        searching=searching,
        resets=attitude.resets,
    )


def point_at_nadir(orbit: OrbitEstimate, attitude: AttitudeEstimate) -> Target:
    r, v = orbit.position_eci_m, orbit.velocity_eci_m_s
    return Target(
        valid=all_of(attitude.valid, not_(orbit.behind)),
        q_body_to_eci=quaternion.from_matrix(orbit_frame(r, v)),
        rate_eci_rad_s=cross(r, v) / (r @ r),
    )


def point_inertially(orders: Orders, mode: ModeState, attitude: AttitudeEstimate, last: Target) -> Target:
    held = where(all_of(last.valid, not_(mode.commanded)), last.q_body_to_eci, attitude.q_body_to_eci)
    return Target(valid=attitude.valid, q_body_to_eci=where(orders.has_target, orders.q_body_to_eci, held))


def follow_cone(orders: Orders, attitude: AttitudeEstimate, tick: Tick) -> Target:
    """The body is tilted from a fixed attitude, about an axis that goes round that attitude's x-y plane."""
    cone, rate, centre = orders.cone_rad, orders.cone_rate_rad_s, orders.q_body_to_eci

    def rate_body(time_s: Scalar) -> Array:
        sine, phase = np.sin(cone), rate * time_s
        return rate * np.array([-sine * np.sin(phase), sine * np.cos(phase), np.cos(cone) - 1])

    q = quaternion.turned(
        centre, cone * np.array([np.cos(rate * tick.time_s), np.sin(rate * tick.time_s), 0.0])
    )
    acceleration = (rate_body(tick.time_s + tick.period_s) - rate_body(tick.time_s)) / tick.period_s
    return Target(
        valid=attitude.valid,
        q_body_to_eci=q,
        rate_eci_rad_s=quaternion.rotate(q, rate_body(tick.time_s)),
        acceleration_eci_rad_s2=quaternion.rotate(q, acceleration),
    )


def follow_timeline(leg: Leg, attitude: AttitudeEstimate, tick: Tick) -> Target:
    span_s, since_s = maximum(leg.until_s - leg.from_s, 1e-9), tick.time_s - leg.from_s
    s = clip(since_s / span_s, 0.0, 1.0)
    turn = np.array([s, s * s, s * s * s]) @ leg.turn_body_rad
    turning = where(
        s == since_s / span_s, np.array([1.0, 2 * s, 3 * s * s]) @ leg.turn_body_rad / span_s, 0.0
    )
    start = quaternion.multiply(quaternion.from_rotvec(leg.frame_rate_eci_rad_s * since_s), leg.q_body_to_eci)
    return Target(
        valid=attitude.valid,
        q_body_to_eci=quaternion.turned(start, turn),
        rate_eci_rad_s=leg.frame_rate_eci_rad_s
        + quaternion.rotate(start, quaternion.jacobian(turn) @ turning),
    )


def _search_rate(params: GuidanceParams, tick: Tick) -> Array:
    """End over end, about a body axis that creeps round the Sun axis, so that every sensor sweeps the sky."""
    across = perpendicular(params.sun_axis_body)
    creep_rad = params.max_rate_rad_s * tick.time_s / 5
    axis = np.cos(creep_rad) * across + np.sin(creep_rad) * cross(params.sun_axis_body, across)
    return params.max_rate_rad_s * axis

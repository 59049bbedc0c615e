"""How the craft has turned in the last few cycles, so that a late measurement can be put in its place."""

from typing import NamedTuple

import numpy as np

from adcs.core.message import Message, Parameters, field
from adcs.executive import NEVER_S, Tick
from adcs.maths import quaternion
from adcs.maths.linear import cross
from adcs.maths.primitives import Array, Scalar, all_of, maximum, where
from adcs.sensors.gyro import RateReading


class TrailParams(Parameters):
    spacing_s: Scalar = field("s")
    """Entries are kept more than this far apart, so that a short trail spans a long latency."""


class Trail(Message):
    """Dead reckoning on the gyro, bias and all, newest first."""

    time_s: Array = field("s", "trail", initial=NEVER_S)
    q: Array = field("1", "trail", 4)
    gyro_rad_s: Array = field("rad/s", "trail", 3)
    sampled_s: Scalar = field("s", initial=NEVER_S)
    """When the newest gyro reading was measured."""


class RateChange(NamedTuple):
    """From the trail's newest gyro reading to the present one. Zero while a slow gyro's reading is held."""

    step_rad_s: Array
    interval_s: Scalar
    age_s: Scalar
    unseen_s: Scalar
    """The time in which the rate went unmeasured: the interval, unless the gyro averages over it."""


def rate_change(trail: Trail, gyro: RateReading, tick: Tick) -> RateChange:
    changed = all_of(trail.sampled_s > NEVER_S, gyro.time_s > trail.sampled_s)
    return RateChange(
        step_rad_s=where(changed, gyro.body_rad_s - trail.gyro_rad_s[0], 0.0),
        interval_s=where(changed, gyro.time_s - trail.sampled_s, 0.0),
        age_s=where(changed, tick.time_s - gyro.time_s, 0.0),
        unseen_s=where(changed, maximum(gyro.time_s - trail.sampled_s - 1.5 * gyro.averaged_s, 0.0), 0.0),
    )


def turn_in_cycle(rate_rad_s: Array, change: RateChange, tick: Tick) -> Array:
    """The rotation vector: trapezoids from reading to reading, the last carried forward, and the coning term.

    Until a new reading came, the old rate was used; so the step is owed from half way between the two, or
    from the first of them if the gyro averages.
    """
    before = rate_rad_s - change.step_rad_s
    owed = change.step_rad_s * (change.interval_s - change.unseen_s / 2 + change.age_s)
    return before * tick.dt_s + owed + cross(before, change.step_rad_s) * (change.unseen_s**2 / 12)


def extend_trail(params: TrailParams, gyro: RateReading, trail: Trail, tick: Tick) -> Trail:
    last = where(trail.time_s[0] > NEVER_S, trail.q[0], quaternion.IDENTITY)
    q = quaternion.turned(last, turn_in_cycle(gyro.body_rad_s, rate_change(trail, gyro, tick), tick))
    keeps_newest = trail.time_s[0] - trail.time_s[:2][-1] > params.spacing_s + 1e-9

    def led_by(newest: Scalar, entries: Array) -> Array:
        return np.array([newest, *where(keeps_newest, entries[:-1], entries[1:])])

    return Trail(
        time_s=led_by(tick.time_s, trail.time_s),
        q=led_by(q, trail.q),
        gyro_rad_s=led_by(gyro.body_rad_s, trail.gyro_rad_s),
        sampled_s=gyro.time_s,
    )


def turn_since(time_s: Scalar, trail: Trail, bias_rad_s: Array) -> Array:
    """The quaternion from the body as it is now to the body as it was then."""
    entries = np.column_stack([trail.time_s, trail.q, trail.gyro_rad_s])
    nearest = entries[0]
    for entry in entries[1:]:
        nearest = where(abs(entry[0] - time_s) < abs(nearest[0] - time_s), entry, nearest)
    then = quaternion.turned(nearest[1:5], nearest[5:] * (time_s - nearest[0]))
    raw = quaternion.multiply(quaternion.conjugate(then), trail.q[0])
    # The bias comes out only now, so that it is the latest estimate; half at each end is second order.
    half = quaternion.from_rotvec(bias_rad_s * ((time_s - trail.time_s[0]) / 2))
    return quaternion.multiply(half, quaternion.multiply(raw, half))

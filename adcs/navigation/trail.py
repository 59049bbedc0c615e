"""How the craft has turned in the last few cycles, so that a late measurement can be put in its place."""

import numpy as np

from adcs.core.message import Message, field
from adcs.executive import Tick
from adcs.maths import quaternion
from adcs.maths.linear import cross
from adcs.maths.primitives import Array, Scalar, where
from adcs.sensors.gyro import RateReading
from adcs.sensors.screening import NEVER_S


class Trail(Message):
    """Dead reckoning on the gyro, bias and all, newest first."""

    time_s: Array = field("s", "trail", initial=NEVER_S)
    q: Array = field("1", "trail", 4)
    gyro_rad_s: Array = field("rad/s", 3)
    """The newest reading."""


def next_turn(trail: Trail, gyro: RateReading, bias_rad_s: Array, dt_s: Scalar) -> Array:
    """The rotation vector from the trail's end to this reading: the mean rate, and the coning term."""
    now = gyro.body_rad_s - bias_rad_s
    before = where(trail.time_s[0] > NEVER_S, trail.gyro_rad_s - bias_rad_s, now)
    return (before + now) * (dt_s / 2) + cross(before, now) * (dt_s * dt_s / 12)


def extend_trail(gyro: RateReading, trail: Trail, tick: Tick) -> Trail:
    last = where(trail.time_s[0] > NEVER_S, trail.q[0], quaternion.IDENTITY)
    return Trail(
        time_s=np.array([tick.time_s, *trail.time_s[:-1]]),
        q=np.array([quaternion.turned(last, next_turn(trail, gyro, np.zeros(3), tick.dt_s)), *trail.q[:-1]]),
        gyro_rad_s=gyro.body_rad_s,
    )


def turn_since(time_s: Scalar, trail: Trail, bias_rad_s: Array) -> Array:
    """The quaternion from the body as it is now to the body as it was then."""
    nearest_s, nearest = trail.time_s[0], trail.q[0]
    for then_s, then in zip(trail.time_s[1:], trail.q[1:], strict=True):
        closer = abs(then_s - time_s) < abs(nearest_s - time_s)
        nearest_s, nearest = where(closer, then_s, nearest_s), where(closer, then, nearest)
    then = quaternion.turned(nearest, trail.gyro_rad_s * (time_s - nearest_s))
    raw = quaternion.multiply(quaternion.conjugate(then), trail.q[0])
    # The bias comes out only now, so that it is the latest estimate; half at each end is second order.
    half = quaternion.from_rotvec(bias_rad_s * ((time_s - trail.time_s[0]) / 2))
    return quaternion.multiply(half, quaternion.multiply(raw, half))

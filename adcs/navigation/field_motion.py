"""How the field moves in body axes, so that B-dot can act on its rate now and not on that of a second ago.

Both predictors start from the difference of two readings, so a constant offset of the magnetometer drops out.
"""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, cross, norm, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, maximum, where
from adcs.navigation.orbit import ExpectedField
from adcs.navigation.trail import Trail, turn_since
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import MIN_FIELD_T, CoilField, FieldRate

MIN_TURN_RAD = np.radians(10.0)
"""A smaller turn between two readings says little about the offset, and needs no prediction."""
MIN_CHANGE = 0.02
"""Of the field's strength. The direction of a smaller change may be the orbit's doing, or noise."""
OFFSET_MEMORY = 0.99


class FieldMotion(Message):
    """As of the latest difference."""

    valid: Flag = flag()
    time_s: Scalar = field("s", initial=NEVER_S)
    span_s: Scalar = field("s")
    body_t_s: Array = field("T/s", 3)
    strength_t: Scalar = field("T")
    turning_rad_s: Array = field("rad/s", 3)
    """How the last two differences have turned. For a steady spin it is minus the body's rate."""
    q_body_to_trail: Array = field("1", 4, initial=quaternion.IDENTITY)
    field_trail_t: Array = field("T", 3)
    """In the axes that the gyro holds still, without the offset."""
    offset_body_t: Array = field("T", 3)
    unexplained_t_s: Array = field("T/s", 3)
    """The part of the difference that the gyro does not account for."""
    errors_t2: Array = field("T^2", 2)
    """How far the gyro, and a straight line, have lately been from predicting the next reading."""
    follows_gyro: Flag = flag()
    noise_t_s: Scalar = field("T/s")
    """The rms length of the noise in a difference."""

    @property
    def spin_rad_s(self) -> Scalar:
        """The body's rate, as the field alone shows it."""
        return maximum(norm(self.turning_rad_s), norm(self.body_t_s) / maximum(self.strength_t, MIN_FIELD_T))

    def rate_by_gyro(self, ahead_s: Scalar, gyro: RateReading, trail: Trail) -> Array:
        """db/dt = -ω × b, with b carried from its reading along the gyro's path."""
        q = quaternion.turned(trail.q[0], gyro.body_rad_s * ahead_s)
        return self.unexplained_t_s - cross(gyro.body_rad_s, quaternion.rotate_back(q, self.field_trail_t))

    def rate_by_field(self, ahead_s: Scalar, tick: Tick) -> Array:
        """A difference is the rate at the middle of its span. It is taken to go on turning as it has."""
        lead_s = tick.time_s + ahead_s - (self.time_s - self.span_s / 2)
        return quaternion.rotate(quaternion.from_rotvec(self.turning_rad_s * lead_s), self.body_t_s)


def track_field(
    rate: FieldRate,
    reading: CoilField,
    expected: ExpectedField,
    gyro: RateReading,
    trail: Trail,
    last: FieldMotion,
) -> FieldMotion:
    """With Q the body's turn between readings b₁ and b₂, an offset β makes b₂ - β = Q (b₁ - β).

    That gives β across the turn's axis, which is the part that would spoil the prediction.
    """
    span_s, now, difference = rate.span_s, rate.from_body_t, rate.body_t_s
    follows_on = abs(rate.from_s - span_s - last.time_s) < 1e-6
    before, modelled_t = now - difference * span_s, norm(expected.eci_t)
    strength_t = where(modelled_t > MIN_FIELD_T, modelled_t, norm(now))
    noise_t2 = 100 * reading.noise_t2 + (MIN_CHANGE * strength_t) ** 2

    change_t2 = norm(difference) * norm(last.body_t_s) * span_s * last.span_s
    turning = unit(cross(last.body_t_s, difference)) * angle_between(last.body_t_s, difference)
    turning = turning / ((span_s + last.span_s) / 2) * change_t2**2 / (change_t2**2 + noise_t2**2)

    since = turn_since(rate.from_s, trail, np.zeros(3))
    q = where(gyro.valid, quaternion.multiply(trail.q[0], quaternion.conjugate(since)), quaternion.IDENTITY)
    turn = quaternion.multiply(quaternion.conjugate(q), last.q_body_to_trail)
    miss = now - last.offset_body_t - quaternion.rotate(turn, before - last.offset_body_t)
    step = (miss - quaternion.rotate_back(turn, miss)) / (4 * turn[:3] @ turn[:3] + MIN_TURN_RAD**2)
    measured = all_of(follows_on, gyro.valid)
    offset = where(measured, OFFSET_MEMORY * last.offset_body_t + step, 0.0)
    earths = now - offset

    bend = (difference - last.body_t_s) * span_s
    errors = where(measured, (last.errors_t2 + np.array([miss @ miss, bend @ bend])) / 2, 0.0)
    valid = all_of(rate.valid, follows_on, last.span_s > 0.0)
    return FieldMotion(
        valid=valid,
        time_s=rate.from_s,
        span_s=where(rate.valid, span_s, 0.0),
        body_t_s=difference,
        strength_t=strength_t,
        turning_rad_s=where(valid, turning, 0.0),
        q_body_to_trail=q,
        field_trail_t=quaternion.rotate(q, earths),
        offset_body_t=offset,
        unexplained_t_s=where(
            measured, difference - (earths - quaternion.rotate_back(turn, earths)) / span_s, 0.0
        ),
        errors_t2=errors,
        noise_t_s=np.sqrt(6 * reading.noise_t2) / span_s,
        # A gyro that is reversed, stuck or far off predicts worse than no gyro.
        follows_gyro=all_of(measured, errors[0] <= errors[1] + noise_t2),
    )

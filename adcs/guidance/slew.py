"""A reference attitude that chases the target within limits, and the craft's error from it."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import Tick
from adcs.guidance.targets import GuidanceParams, Target
from adcs.maths import quaternion
from adcs.maths.linear import cross, limit_norm, norm, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, minimum, where
from adcs.navigation.attitude import AttitudeEstimate

BRAKING_SHARE = 0.7
"""Of the acceleration limit. The rest is kept for following a target that moves."""
CLOSING_GAIN_PER_S = 0.5


class Reference(Message):
    active: Flag = flag()
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    rate_eci_rad_s: Array = field("rad/s", 3)
    acceleration_eci_rad_s2: Array = field("rad/s^2", 3)
    resets: Scalar = field("count")


class TrackingError(Message):
    """The craft relative to the reference, in body axes."""

    valid: Flag = flag()
    angle_rad: Array = field("rad", 3)
    rate_rad_s: Array = field("rad/s", 3)
    feedforward_rad_s2: Array = field("rad/s^2", 3)
    """The acceleration that keeps the rate error as it is."""


def slew(
    params: GuidanceParams, target: Target, attitude: AttitudeEstimate, last: Reference, tick: Tick
) -> Reference:
    """Turns about the axis of the remaining rotation. With no target, it comes to rest."""
    dt = tick.dt_s
    turn = quaternion.from_rotvec(last.rate_eci_rad_s * dt + last.acceleration_eci_rad_s2 * (dt * dt / 2))
    # It sets out from where the craft is: on entering a mode, and whenever the estimate has jumped.
    carries_on = all_of(last.active, last.resets == attitude.resets)
    q = where(carries_on, unit(quaternion.multiply(turn, last.q_body_to_eci)), attitude.q_body_to_eci)
    rate = where(
        carries_on,
        last.rate_eci_rad_s + last.acceleration_eci_rad_s2 * dt,
        quaternion.rotate(attitude.q_body_to_eci, attitude.rate_body_rad_s),
    )

    to_go = quaternion.to_rotvec(quaternion.multiply(target.q_body_to_eci, quaternion.conjugate(q)))
    # The braking curve √(2aθ), bent near the target into a line of finite slope so that it does not chatter.
    braking = BRAKING_SHARE * params.max_acceleration_rad_s2
    knee = braking / minimum(CLOSING_GAIN_PER_S, 0.3 / tick.period_s)
    closing = unit(to_go) * (np.sqrt(2 * braking * norm(to_go) + knee * knee) - knee)
    wanted = where(target.valid, limit_norm(target.rate_eci_rad_s + closing, params.max_rate_rad_s), 0.0)
    return Reference(
        active=attitude.rate_valid,
        q_body_to_eci=q,
        rate_eci_rad_s=rate,
        acceleration_eci_rad_s2=limit_norm((wanted - rate) / tick.period_s, params.max_acceleration_rad_s2),
        resets=attitude.resets,
    )


def compare_with_reference(reference: Reference, attitude: AttitudeEstimate) -> TrackingError:
    """The angle is taken the short way round, so the craft never unwinds."""
    q = attitude.q_body_to_eci
    reference_rate = quaternion.rotate_back(q, reference.rate_eci_rad_s)
    return TrackingError(
        valid=reference.active,
        angle_rad=quaternion.to_rotvec(quaternion.multiply(quaternion.conjugate(reference.q_body_to_eci), q)),
        rate_rad_s=attitude.rate_body_rad_s - reference_rate,
        feedforward_rad_s2=quaternion.rotate_back(q, reference.acceleration_eci_rad_s2)
        - cross(attitude.rate_body_rad_s, reference_rate),
    )

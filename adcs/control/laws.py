"""Pointing laws with gains of their own. All but `linear` are Di Gennaro and Monaco's (2007).

They take the error as a quaternion (q, q₀), the short way round.
"""

import numpy as np

from adcs.control.pointing import ControlParams
from adcs.control.requests import Demand
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import Tick
from adcs.guidance.reference import TrackingError
from adcs.maths import quaternion
from adcs.maths.linear import cross
from adcs.maths.primitives import Array, Flag, Scalar, all_of, not_, where
from adcs.modes import ModeState
from adcs.navigation.attitude import AttitudeEstimate
from adcs.sensors.wheels import WheelState


class Gains(Parameters):
    stiffness_nm: Array = field("N m", 3, 3)
    damping_nms: Array = field("N m s", 3, 3)
    feedforward: Flag = flag()
    global_gain_nm: Scalar = field("N m")
    filter_per_s: Scalar = field("1/s")


class LaggedError(Message):
    started: Flag = flag()
    vector: Array = field("1", 3)


def linear(params: ControlParams, gains: Gains, error: TrackingError) -> Demand:
    """Nothing is cancelled, so a momentum bias keeps its stiffness, and terms off the diagonal steer it."""
    return params.demand(error, -gains.stiffness_nm @ error.angle_rad - gains.damping_nms @ error.rate_rad_s)


def quaternion_feedback(
    params: ControlParams, gains: Gains, error: TrackingError, attitude: AttitudeEstimate, wheels: WheelState
) -> Demand:
    """Stable from any attitude for any inertia. With feedforward, the error moves as a body would."""
    q, rate = quaternion.from_rotvec(error.angle_rad)[:3], error.rate_rad_s
    feedforward = params.inverse_dynamics(error.feedforward_rad_s2, attitude, wheels)
    feedforward = feedforward - cross(rate, params.inertia_kg_m2 @ rate + wheels.momentum_body_nms)
    feedback = -gains.stiffness_nm @ q - gains.damping_nms @ rate
    return params.demand(error, feedback + where(gains.feedforward, feedforward, 0.0))


def robust(params: ControlParams, gains: Gains, error: TrackingError) -> Demand:
    """Keeps that stability for a Kp that differs from axis to axis."""
    q = quaternion.from_rotvec(error.angle_rad)
    spring = _pulled_back(q, gains.stiffness_nm @ q[:3]) + gains.global_gain_nm * (1 - q[3]) * q[:3]
    return params.demand(error, -spring - gains.damping_nms @ error.rate_rad_s)


def rate_free(
    params: ControlParams, gains: Gains, error: TrackingError, mode: ModeState, last: LaggedError, tick: Tick
) -> tuple[Demand, LaggedError]:
    """Damps with q less its lagged copy, which is about ω/2λ. The source's gain is 4λ Kd."""
    q, corner = quaternion.from_rotvec(error.angle_rad), gains.filter_per_s
    lagged = where(all_of(last.started, not_(mode.interrupted)), last.vector, q[:3])
    damping = _pulled_back(q, 2 * corner * (gains.damping_nms @ (q[:3] - lagged)))
    lagged = q[:3] + (lagged - q[:3]) * np.exp(-corner * tick.period_s)
    return params.demand(error, -gains.stiffness_nm @ q[:3] - damping), LaggedError(
        started=error.valid, vector=lagged
    )


def _pulled_back(q: Array, v: Array) -> Array:
    """Rᵀ v, where dq/dt = ½ R ω."""
    return q[3] * v - cross(q[:3], v)

"""Taking the spin out of the craft."""

import numpy as np

from adcs.control.requests import DipoleRequest, ThrustRequest, WheelRequest
from adcs.core.message import Parameters, field
from adcs.maths.primitives import Array, Scalar, maximum, where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.sensors.magnetometer import MIN_FIELD_T, FieldRate


class DetumblingParams(Parameters):
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    gain_per_s: Scalar = field("1/s")


def b_dot(params: DetumblingParams, rate: FieldRate) -> DipoleRequest:
    """Opposes the field's change in body axes, which damps the rate normal to the field. Needs no gyro."""
    b = rate.from_body_t
    gain_nms = params.gain_per_s * np.trace(params.inertia_kg_m2) / 3
    dipole = -gain_nms * rate.body_t_s / maximum(b @ b, MIN_FIELD_T**2)
    return DipoleRequest(body_am2=where(rate.valid, dipole, 0.0))


def damp_with_wheels(params: DetumblingParams, attitude: AttitudeEstimate) -> WheelRequest:
    return WheelRequest(torque_body_nm=_damping(params, attitude))


def damp_with_thrusters(
    params: DetumblingParams, attitude: AttitudeEstimate, unloading: WheelRequest
) -> ThrustRequest:
    return ThrustRequest(torque_body_nm=_damping(params, attitude) - unloading.torque_body_nm)


def _damping(params: DetumblingParams, attitude: AttitudeEstimate) -> Array:
    """Against the momentum, whose length then decays exponentially whatever the tumble."""
    return where(
        attitude.rate_valid, -params.gain_per_s * (params.inertia_kg_m2 @ attitude.rate_body_rad_s), 0.0
    )

"""Attitude control. Gains are scaled by the inertia, so every axis has the same closed-loop poles."""

import numpy as np

from adcs.control.requests import ThrustRequest, WheelRequest
from adcs.control.wheels import WheelAllocation
from adcs.core.message import Message, Parameters, field
from adcs.executive import Tick
from adcs.guidance.reference import TrackingError
from adcs.maths.linear import cross, limit_norm
from adcs.maths.primitives import Array, Scalar, all_of, clip, where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.sensors.magnetometer import CoilState, FieldReading
from adcs.sensors.wheels import WheelState

MAX_INTEGRATED_RAD = np.radians(2.0)
"""A larger error is a transient, not a steady disturbance, and counts only as this much."""
DEAD_ZONE_SHARE = 0.3
"""Of the deadband, on each axis. The corner of that box is at 0.52; the rest is for disturbances."""


class ControlParams(Parameters):
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    bandwidth_rad_s: Scalar = field("rad/s")
    damping: Scalar = field("1")
    integral_ratio: Scalar = field("1")
    deadband_rad: Scalar = field("rad")


class Integrator(Message):
    angle_rad: Array = field("rad", 3)
    """The error's integral times its corner frequency."""


def point_with_wheels(
    params: ControlParams,
    error: TrackingError,
    attitude: AttitudeEstimate,
    wheels: WheelState,
    allocation: WheelAllocation,
    coils: CoilState,
    magnetic: FieldReading,
    thrust: ThrustRequest,
    integrator: Integrator,
    tick: Tick,
) -> tuple[WheelRequest, Integrator]:
    """PID with feedforward. The integral stands still while the wheels cannot give what is asked."""
    frequency = params.bandwidth_rad_s
    step = limit_norm(error.angle_rad, MAX_INTEGRATED_RAD) * (params.integral_ratio * frequency * tick.dt_s)
    integral = integrator.angle_rad + where(all_of(error.valid, allocation.delivered > 0.99), step, 0.0)

    feedback = -frequency * (frequency * (error.angle_rad + integral) + 2 * params.damping * error.rate_rad_s)
    unloading = cross(coils.dipole_body_am2, magnetic.body_t) + thrust.torque_body_nm
    torque = _inverse_dynamics(params, error.feedforward_rad_s2 + feedback, attitude, wheels) - unloading
    return WheelRequest(torque_body_nm=where(error.valid, torque, 0.0)), Integrator(angle_rad=integral)


def point_with_thrusters(
    params: ControlParams,
    error: TrackingError,
    attitude: AttitudeEstimate,
    wheels: WheelState,
    unloading: WheelRequest,
) -> ThrustRequest:
    """PD outside a dead zone in the phase plane; inside it the craft coasts."""
    frequency, zone = params.bandwidth_rad_s, DEAD_ZONE_SHARE * params.deadband_rad
    switching = error.angle_rad + (2 * params.damping / frequency) * error.rate_rad_s
    feedback = -(frequency**2) * (switching - clip(switching, -zone, zone))
    torque = _inverse_dynamics(params, error.feedforward_rad_s2 + feedback, attitude, wheels)
    return ThrustRequest(torque_body_nm=where(error.valid, torque - unloading.torque_body_nm, 0.0))


def _inverse_dynamics(
    params: ControlParams, acceleration: Array, attitude: AttitudeEstimate, wheels: WheelState
) -> Array:
    """Euler's equation, solved for the torque."""
    rate = attitude.rate_body_rad_s
    return params.inertia_kg_m2 @ acceleration + cross(
        rate, params.inertia_kg_m2 @ rate + wheels.momentum_body_nms
    )

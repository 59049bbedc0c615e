"""The usual pointing laws. Gains are scaled by the inertia, so every axis has the same closed-loop poles."""

import numpy as np

from adcs.control.requests import Demand
from adcs.control.throttles import ThrottleAllocation
from adcs.control.wheels import WheelAllocation
from adcs.core.message import Message, Parameters, field
from adcs.executive import Tick
from adcs.guidance.reference import TrackingError
from adcs.maths.linear import cross, limit_norm
from adcs.maths.primitives import Array, Scalar, all_of, clip, where
from adcs.navigation.attitude import AttitudeEstimate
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
    max_torque_nm: Scalar = field("N m")

    def demand(self, error: TrackingError, torque_nm: Array) -> Demand:
        """How every law ends."""
        return Demand(
            torque_body_nm=where(error.valid, clip(torque_nm, -self.max_torque_nm, self.max_torque_nm), 0.0)
        )

    def inverse_dynamics(self, acceleration: Array, attitude: AttitudeEstimate, wheels: WheelState) -> Array:
        """Euler's equation, solved for the torque."""
        rate, inertia = attitude.rate_body_rad_s, self.inertia_kg_m2
        return inertia @ acceleration + cross(rate, inertia @ rate + wheels.momentum_body_nms)


class Integrator(Message):
    angle_rad: Array = field("rad", 3)
    """The error's integral times its corner frequency."""


def pid(
    params: ControlParams,
    error: TrackingError,
    attitude: AttitudeEstimate,
    wheels: WheelState,
    by_wheels: WheelAllocation,
    by_throttles: ThrottleAllocation,
    integrator: Integrator,
    tick: Tick,
) -> tuple[Demand, Integrator]:
    """With feedforward. The integral stands still while the actuators cannot give what is asked."""
    frequency = params.bandwidth_rad_s
    gain = params.integral_ratio * frequency * tick.running_s
    integral = integrator.angle_rad + limit_norm(error.angle_rad, MAX_INTEGRATED_RAD) * gain
    integral = where(integral @ integral < np.pi**2, integral, 0.0)  # no error could unwind more
    feedback = -frequency * (frequency * (error.angle_rad + integral) + 2 * params.damping * error.rate_rad_s)
    torque = params.inverse_dynamics(error.feedforward_rad_s2 + feedback, attitude, wheels)
    met = all_of(
        error.valid,
        by_wheels.delivered > 0.99,
        by_throttles.delivered > 0.99,
        *(abs(t) <= params.max_torque_nm for t in torque),
    )
    return params.demand(error, torque), where(met, Integrator(angle_rad=integral), integrator)


def pd_with_dead_zone(
    params: ControlParams, error: TrackingError, attitude: AttitudeEstimate, wheels: WheelState
) -> Demand:
    """What `pid` is on pulsed thrusters. Inside a dead zone in the phase plane, the craft coasts."""
    frequency, zone = params.bandwidth_rad_s, DEAD_ZONE_SHARE * params.deadband_rad
    switching = error.angle_rad + (2 * params.damping / frequency) * error.rate_rad_s
    feedback = -(frequency**2) * (switching - clip(switching, -zone, zone))
    return params.demand(
        error, params.inverse_dynamics(error.feedforward_rad_s2 + feedback, attitude, wheels)
    )

"""Draining the momentum that the wheels collect."""

from adcs.control.requests import DipoleRequest, ThrustRequest, WheelRequest
from adcs.core.message import Message, Parameters, field, flag
from adcs.maths.linear import cross, limit_norm, norm
from adcs.maths.primitives import Array, Flag, Scalar, maximum, where
from adcs.sensors.magnetometer import MIN_FIELD_T, FieldReading
from adcs.sensors.wheels import WheelState


class UnloadingParams(Parameters):
    gain_per_s: Scalar = field("1/s")
    start_nms: Scalar = field("N m s")
    stop_nms: Scalar = field("N m s")
    max_torque_nm: Scalar = field("N m")
    """Little enough that the actuator which holds the attitude can always cancel it."""


class UnloadingState(Message):
    active: Flag = flag()


def unload_with_torquers(
    params: UnloadingParams, wheels: WheelState, magnetic: FieldReading
) -> DipoleRequest:
    """Cross-product law: drains the excess momentum that is normal to the field."""
    b = magnetic.body_t
    dipole = cross(_drain(params, wheels), b) / maximum(b @ b, MIN_FIELD_T**2)
    return DipoleRequest(body_am2=where(magnetic.valid, dipole, 0.0))


def unload_with_thrusters(
    params: UnloadingParams, wheels: WheelState, last: UnloadingState
) -> tuple[ThrustRequest, UnloadingState]:
    """In bursts, so that the valves stay shut and the pointing quiet for most of the time."""
    active = norm(wheels.excess_body_nms) > where(last.active, params.stop_nms, params.start_nms)
    return ThrustRequest(torque_body_nm=where(active, -_drain(params, wheels), 0.0)), UnloadingState(
        active=active
    )


def run_down_wheels(params: UnloadingParams, wheels: WheelState) -> WheelRequest:
    """Hands the excess to the body, while some other actuator is in charge of that."""
    return WheelRequest(torque_body_nm=_drain(params, wheels))


def _drain(params: UnloadingParams, wheels: WheelState) -> Array:
    return limit_norm(params.gain_per_s * wheels.excess_body_nms, params.max_torque_nm)

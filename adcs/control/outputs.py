"""The first and last word on the actuators: clearing old requests, manual control, and limits."""

from adcs.control.pointing import Integrator
from adcs.control.requests import (
    Burn,
    Demand,
    DipoleRequest,
    ForceRequest,
    GimbalRequest,
    ThrustRequest,
    WheelRequest,
)
from adcs.control.throttles import ThrottleAllocation
from adcs.control.thrusters import Modulator, ThrusterParams, possible_pulse_s
from adcs.control.torquers import TorquerParams
from adcs.guidance.reference import Reference, TrackingError
from adcs.guidance.targets import Target
from adcs.hal import (
    LatchCommand,
    PiezoCommand,
    ThrottleCommand,
    ThrusterCommand,
    TorquerCommand,
    WheelCommand,
)
from adcs.maths.primitives import Scalar, all_of, clip, is_finite, where
from adcs.modes import Mode, ModeState, Orders, is_one_of
from adcs.sensors.wheels import WheelParams


def enter_mode() -> tuple[Burn, Target, TrackingError]:
    """Clears what the last mode's guidance left."""
    return Burn(), Target(), TrackingError()


def clear_requests() -> tuple[
    Demand, WheelRequest, GimbalRequest, ThrustRequest, ForceRequest, DipoleRequest
]:
    """Runs in every cycle, so a task that does not run asks for nothing, whatever stopped it."""
    return Demand(), WheelRequest(), GimbalRequest(), ThrustRequest(), ForceRequest(), DipoleRequest()


def take_charge() -> tuple[Modulator, Integrator, Reference, ThrottleAllocation]:
    """Control sets out from where the craft is, and owes nothing."""
    return Modulator(), Integrator(), Reference(), ThrottleAllocation()


def obey_manual(
    orders: Orders, mode: ModeState
) -> tuple[list[WheelCommand], list[TorquerCommand], list[ThrusterCommand], list[ThrottleCommand]]:
    """Torques, dipoles and thrusts are held, and each pulse is fired once. In `idle` all are zero."""
    manual = is_one_of(mode.mode, [Mode.MANUAL])
    fires = all_of(manual, mode.commanded)
    return (
        [WheelCommand(torque_nm=where(manual, torque, 0.0)) for torque in orders.wheel_torque_nm],
        [TorquerCommand(dipole_am2=where(manual, dipole, 0.0)) for dipole in orders.dipole_am2],
        [ThrusterCommand(on_time_s=where(fires, pulse, 0.0)) for pulse in orders.thruster_on_time_s],
        [ThrottleCommand(thrust_n=where(manual, thrust, 0.0)) for thrust in orders.thrust_n],
    )


def rest_throttle() -> ThrottleCommand:
    return ThrottleCommand()


def rest_piezo() -> PiezoCommand:
    return PiezoCommand()


def shut_latch() -> LatchCommand:
    return LatchCommand()


def limit_wheel(wheel: WheelParams, command: WheelCommand) -> WheelCommand:
    return WheelCommand(torque_nm=_within(command.torque_nm, wheel.max_torque_nm))


def limit_torquer(torquer: TorquerParams, command: TorquerCommand) -> TorquerCommand:
    return TorquerCommand(dipole_am2=_within(command.dipole_am2, torquer.max_dipole_am2))


def limit_thruster(thruster: ThrusterParams, command: ThrusterCommand) -> ThrusterCommand:
    pulse_s = possible_pulse_s(thruster, command.on_time_s)
    return ThrusterCommand(on_time_s=where(is_finite(command.on_time_s), pulse_s, 0.0))


def _within(value: Scalar, limit: Scalar) -> Scalar:
    return where(is_finite(value), clip(value, -limit, limit), 0.0)

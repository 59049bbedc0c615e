"""Sharing a torque and a force among one-sided, bounded, proportional thrusters."""

import numpy as np

from adcs.control.requests import Burn, ForceRequest, ThrustRequest
from adcs.control.saturation import fitting_scale
from adcs.control.thrusters import without_idling
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import Tick
from adcs.hal import ThrottleCommand
from adcs.maths.linear import total
from adcs.maths.primitives import Array, Flag, Scalar, clip, is_finite, maximum, where
from adcs.navigation.standby import Thrust
from adcs.sensors.accelerometer import AccelerationReading


class ThrottleParams(Parameters, device="proportional_thrusters"):
    wrench: Array = field("m, 1", 6)
    max_thrust_n: Scalar = field("N")
    is_engine: Flag = flag()


class SharingParams(Parameters):
    table: Array = field("1/m, 1", 12, "proportional_thrusters")
    drag_free_kg_per_s: Scalar = field("kg/s")
    """The mass times the loop's bandwidth."""


class ThrottleAllocation(Message):
    delivered: Scalar = field("1", initial=1.0)
    """The share of the torque that fitted within the limits."""
    force_body_n: Array = field("N", 3)
    """As much of the force as did."""


def cancel_drag(
    params: SharingParams, acceleration: AccelerationReading, allocation: ThrottleAllocation, tick: Tick
) -> ForceRequest:
    """An integrator whose state is the force that was given, so it cannot wind up."""
    step = params.drag_free_kg_per_s * tick.period_s * acceleration.body_m_s2
    return ForceRequest(body_n=where(acceleration.valid, allocation.force_body_n - step, 0.0))


def allocate_throttles(
    params: SharingParams, thrusters: list[ThrottleParams], torque: ThrustRequest, force: ForceRequest
) -> tuple[list[ThrottleCommand], ThrottleAllocation]:
    """The torque comes first, scaled whole if it must be, and the force gets the room that is left."""
    none, top = np.zeros(3), np.array([thruster.max_thrust_n for thruster in thrusters])

    def thrusts(*wrench: Array) -> Array:
        return maximum(np.concatenate([*wrench, *(-part for part in wrench)]), 0.0) @ params.table

    turning = without_idling(params.table, thrusts(torque.torque_body_nm, none))
    delivered = fitting_scale(turning, -top, top)
    turning, pushing = delivered * turning, thrusts(none, force.body_n)
    shares = without_idling(params.table, turning + fitting_scale(pushing, -top, top - turning) * pushing)
    given = total(share * thruster.wrench[3:] for share, thruster in zip(shares, thrusters, strict=True))
    allocation = ThrottleAllocation(delivered=delivered, force_body_n=where(is_finite(given), given, 0.0))
    return [ThrottleCommand(thrust_n=share) for share in shares], allocation


def fire_engine(thruster: ThrottleParams, burn: Burn, command: ThrottleCommand) -> ThrottleCommand:
    return ThrottleCommand(thrust_n=command.thrust_n + where(thruster.is_engine, burn.thrust_n, 0.0))


def limit_throttle(thruster: ThrottleParams, command: ThrottleCommand) -> ThrottleCommand:
    thrust_n = clip(command.thrust_n, 0.0, thruster.max_thrust_n)
    return ThrottleCommand(thrust_n=where(is_finite(command.thrust_n), thrust_n, 0.0))


def note_throttles(thrusters: list[ThrottleParams], commands: list[ThrottleCommand], last: Thrust) -> Thrust:
    torques = (
        each.thrust_n * thruster.wrench[:3] for each, thruster in zip(commands, thrusters, strict=True)
    )
    return last.replace(throttled_body_nm=total(torques))

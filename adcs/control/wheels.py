"""Sharing a body torque among any set of wheels."""

import numpy as np

from adcs.control.requests import WheelRequest
from adcs.control.saturation import fitting_scale
from adcs.core.message import Message, Parameters, field
from adcs.executive import Tick
from adcs.hal import WheelCommand
from adcs.health.status import WheelStatus
from adcs.maths.linear import pseudo_inverse
from adcs.maths.primitives import Array, Scalar, clip, maximum, where
from adcs.sensors.wheels import WheelParams, WheelState

SPEED_MARGIN = 0.98
"""Of the top speed. Staying under it keeps the wheel's own limiter from bending the torque."""


class AllocationParams(Parameters):
    null_space_gain_per_s: Scalar = field("1/s")


class WheelAllocation(Message):
    delivered: Scalar = field("1", initial=1.0)
    """The share of the request that fitted within the limits."""


def allocate_wheels(
    params: AllocationParams,
    wheels: list[WheelParams],
    statuses: list[WheelStatus],
    state: WheelState,
    request: WheelRequest,
    tick: Tick,
) -> tuple[list[WheelCommand], WheelAllocation]:
    """The request comes first, scaled whole if it must be. Steering the speeds gets what is left."""
    axes = np.array(
        [where(ok, wheel.axis_body, 0.0) for wheel, ok in zip(wheels, state.available, strict=True)]
    )
    friction = np.array(list(map(WheelParams.friction_nm, wheels, state.speed_rad_s)))
    lowest, highest = np.array(
        [_net_torque_range(*each, tick) for each in zip(wheels, state.speed_rad_s, friction, strict=True)]
    ).T

    sharing = pseudo_inverse(axes)
    wanted = sharing @ -request.torque_body_nm
    delivered = fitting_scale(wanted, lowest, highest)
    torques = delivered * wanted

    restoring = params.null_space_gain_per_s * np.array(
        [
            where(ok, wheel.inertia_kg_m2 * (wheel.bias_speed_rad_s - speed), 0.0)
            for wheel, speed, ok in zip(wheels, state.speed_rad_s, state.available, strict=True)
        ]
    )
    unfelt = restoring - sharing @ (restoring @ axes)
    torques = torques + fitting_scale(unfelt, lowest - torques, highest - torques) * unfelt

    commands = [
        WheelCommand(torque_nm=where(ok, torque, status.probe))
        for torque, ok, status in zip(torques + friction, state.available, statuses, strict=True)
    ]
    return commands, WheelAllocation(delivered=delivered)


def _net_torque_range(wheel: WheelParams, speed_rad_s: Scalar, friction_nm: Scalar, tick: Tick) -> Array:
    """What the motor has left after friction, and no more than would reach the top speed in a second."""
    to_top_rad_s = SPEED_MARGIN * wheel.max_speed_rad_s * np.array([-1.0, 1.0]) - speed_rad_s
    torque_nm = wheel.inertia_kg_m2 * to_top_rad_s / maximum(1.0, 3 * tick.period_s)
    return clip(torque_nm, -wheel.max_torque_nm - friction_nm, wheel.max_torque_nm - friction_nm)

"""Steering a double-gimballed wheel."""

import numpy as np

from adcs.control.requests import GimbalRequest
from adcs.hal import GimbalCommand
from adcs.maths.linear import TINY, norm
from adcs.maths.primitives import all_of, clip, is_finite, maximum, where
from adcs.sensors.wheels import GimbalParams, GimbalReading, gimbal_axes


def steer_gimbals(wheel: GimbalParams, reading: GimbalReading, request: GimbalRequest) -> GimbalCommand:
    """The motor gives the part along the spin axis, and the gimbals the rest. None drives into a stop."""
    torque, *turning = gimbal_axes(reading.gimbal_rad) @ (
        -wheel.share * request.torque_body_nm @ wheel.mount_to_body
    )
    arms = maximum(norm(reading.momentum_body_nms), TINY) * np.array([1.0, np.cos(reading.gimbal_rad[0])])
    rates = [
        where(all_of(abs(angle) >= wheel.max_gimbal_rad, angle * rate > 0.0), 0.0, rate)
        for angle, rate in zip(reading.gimbal_rad, turning / arms, strict=True)
    ]
    usable = all_of(reading.valid, is_finite(request.torque_body_nm))
    return GimbalCommand(
        torque_nm=where(usable, clip(torque, -wheel.max_torque_nm, wheel.max_torque_nm), 0.0),
        gimbal_rate_rad_s=where(
            usable, clip(np.array(rates), -wheel.max_gimbal_rate_rad_s, wheel.max_gimbal_rate_rad_s), 0.0
        ),
    )

"""Stored momentum from the wheels' tachometers."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import Tick
from adcs.hal import WheelSample
from adcs.maths.linear import total
from adcs.maths.primitives import Array, Scalar, where
from adcs.sensors.screening import SensorParams, usable


class WheelParams(SensorParams, device="wheels"):
    axis_body: Array = field("1", 3)
    inertia_kg_m2: Scalar = field("kg m^2")
    max_torque_nm: Scalar = field("N m")
    max_speed_rad_s: Scalar = field("rad/s")
    coulomb_friction_nm: Scalar = field("N m")
    viscous_friction_nms: Scalar = field("N m s")
    bias_speed_rad_s: Scalar = field("rad/s")


class WheelState(Message):
    """A wheel that has gone silent is unavailable, and is taken to keep its last speed."""

    available: Array = flag("wheels")
    speed_rad_s: Array = field("rad/s", "wheels")
    momentum_body_nms: Array = field("N m s", 3)
    excess_body_nms: Array = field("N m s", 3)
    """Beyond the momentum at the bias speeds."""


def read_wheels(
    wheels: list[WheelParams], samples: list[WheelSample], last: WheelState, tick: Tick
) -> WheelState:
    available = [usable(wheel, sample, tick) for wheel, sample in zip(wheels, samples, strict=True)]
    speeds = [
        where(ok, s.speed_rad_s, held)
        for ok, s, held in zip(available, samples, last.speed_rad_s, strict=True)
    ]
    momentum = total(w.inertia_kg_m2 * speed * w.axis_body for w, speed in zip(wheels, speeds, strict=True))
    bias = total(w.inertia_kg_m2 * w.bias_speed_rad_s * w.axis_body for w in wheels)
    return WheelState(
        available=np.array(available),
        speed_rad_s=np.array(speeds),
        momentum_body_nms=momentum,
        excess_body_nms=momentum - bias,
    )

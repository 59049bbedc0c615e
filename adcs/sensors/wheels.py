"""Stored momentum from the wheels' tachometers."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.executive import Tick
from adcs.hal import GimbalSample, WheelSample
from adcs.health.status import GimbalStatus, WheelStatus
from adcs.maths.linear import total
from adcs.maths.primitives import Array, Flag, Scalar, all_of, clip, not_, where
from adcs.sensors.screening import SensorParams, sound, usable

FRICTION_RAMP_RAD_S = 2.0
"""Nearer to rest than this, the sign of the friction is in doubt, and its model fades."""


class WheelParams(SensorParams, device="wheels"):
    axis_body: Array = field("1", 3)
    inertia_kg_m2: Scalar = field("kg m^2")
    max_torque_nm: Scalar = field("N m")
    max_speed_rad_s: Scalar = field("rad/s")
    coulomb_friction_nm: Scalar = field("N m")
    viscous_friction_nms: Scalar = field("N m s")
    bias_speed_rad_s: Scalar = field("rad/s")
    lag_s: Scalar = field("s")
    speed_noise_rad_s: Scalar = field("rad/s")

    def in_range(self, sample: WheelSample) -> Flag:
        return all_of(abs(sample.speed_rad_s) < 1.5 * self.max_speed_rad_s, abs(sample.speed_rad_s) < 1e6)

    def friction_nm(self, speed_rad_s: Scalar) -> Scalar:
        sign = clip(speed_rad_s / FRICTION_RAMP_RAD_S, -1.0, 1.0)
        return self.coulomb_friction_nm * sign + self.viscous_friction_nms * speed_rad_s


class GimbalParams(SensorParams, device="gimballed_wheels"):
    mount_to_body: Array = field("1", 3, 3)
    inertia_kg_m2: Scalar = field("kg m^2")
    bias_body_nms: Array = field("N m s", 3)
    max_torque_nm: Scalar = field("N m")
    max_gimbal_rad: Scalar = field("rad")
    max_gimbal_rate_rad_s: Scalar = field("rad/s")
    share: Scalar = field("1")
    """Of a torque, where there are several."""

    def in_range(self, sample: GimbalSample) -> Flag:
        return all_of(sample.speed_rad_s > 0.0, *(abs(angle) < 1.5 for angle in sample.gimbal_rad))


class GimbalReading(Message, device="gimballed_wheels"):
    """Held while there is no sample."""

    valid: Flag = flag()
    gimbal_rad: Array = field("rad", 2)
    momentum_body_nms: Array = field("N m s", 3)
    excess_body_nms: Array = field("N m s", 3)


def gimbal_axes(gimbal_rad: Array) -> Array:
    """In the mount's axes: the spin axis, and the ways in which the roll and yaw gimbals move it."""
    (cd, cg), (sd, sg) = np.cos(gimbal_rad), np.sin(gimbal_rad)
    return np.array([[cd * sg, -cd * cg, -sd], [-sd * sg, sd * cg, -cd], [cg, sg, 0.0]])


def read_gimballed_wheel(
    wheel: GimbalParams, sample: GimbalSample, status: GimbalStatus, last: GimbalReading, tick: Tick
) -> GimbalReading:
    momentum = (
        wheel.inertia_kg_m2 * sample.speed_rad_s * (wheel.mount_to_body @ gimbal_axes(sample.gimbal_rad)[0])
    )
    reading = GimbalReading(
        valid=True,
        gimbal_rad=sample.gimbal_rad,
        momentum_body_nms=momentum,
        excess_body_nms=momentum - wheel.bias_body_nms,
    )
    return where(usable(wheel, sample, status, tick), reading, last.replace(valid=False))


class WheelState(Message):
    """A wheel whose speed is not known is unavailable, and is taken to coast."""

    available: Array = flag("wheels")
    speed_rad_s: Array = field("rad/s", "wheels")
    momentum_body_nms: Array = field("N m s", 3)
    excess_body_nms: Array = field("N m s", 3)
    """Beyond the momentum at the bias speeds."""


def read_wheels(
    wheels: list[WheelParams],
    samples: list[WheelSample],
    statuses: list[WheelStatus],
    gimballed: list[GimbalReading],
    last: WheelState,
    tick: Tick,
) -> WheelState:
    def speed(wheel: WheelParams, sample: WheelSample, status: WheelStatus, held: Scalar) -> Scalar:
        coasting = held - clip(
            wheel.friction_nm(held) * tick.dt_s / wheel.inertia_kg_m2, -abs(held), abs(held)
        )
        known = all_of(sound(wheel, sample, tick), not_(all_of(status.isolated, status.garbled)))
        return where(known, sample.speed_rad_s, coasting)

    speeds = list(map(speed, wheels, samples, statuses, last.speed_rad_s))
    momentum = total(w.inertia_kg_m2 * speed * w.axis_body for w, speed in zip(wheels, speeds, strict=True))
    bias = total(w.inertia_kg_m2 * w.bias_speed_rad_s * w.axis_body for w in wheels)
    return WheelState(
        available=np.array([usable(*each, tick) for each in zip(wheels, samples, statuses, strict=True)]),
        speed_rad_s=np.array(speeds),
        momentum_body_nms=momentum + total(each.momentum_body_nms for each in gimballed),
        excess_body_nms=momentum - bias + total(each.excess_body_nms for each in gimballed),
    )

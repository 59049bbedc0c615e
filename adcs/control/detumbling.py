"""Taking the spin out of the craft."""

import numpy as np

from adcs.control.requests import DipoleRequest, ThrustRequest, WheelRequest
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import Tick
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.field_motion import FieldMotion
from adcs.navigation.trail import Trail
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import MIN_FIELD_T, CoilField, FieldRate

TURN_PER_READING_RAD = np.radians(60.0)
"""With no gyro, a drive is cut short so that the craft turns no further than this between two readings."""
TOO_FAST_MEMORY_S = 10.0


class DetumblingParams(Parameters):
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    gain_per_s: Scalar = field("1/s")
    coil_lag_s: Scalar = field("s")
    quiet_s: Scalar = field("s")
    """From the end of one drive to the start of the next."""
    max_rate_rad_s: Scalar = field("rad/s")
    """That B-dot can damp with a gyro."""
    max_gyroless_rate_rad_s: Scalar = field("rad/s")


class BDot(Message):
    field_rate_body_t_s: Array = field("T/s", 3)
    """As predicted for the coming cycle."""
    too_fast: Flag = flag()
    """The spin has mostly been too fast to predict the field, so the torquers have been off."""
    too_fast_share: Scalar = field("1")


def b_dot(
    params: DetumblingParams,
    rate: FieldRate,
    motion: FieldMotion,
    reading: CoilField,
    gyro: RateReading,
    trail: Trail,
    last: BDot,
    tick: Tick,
) -> tuple[DipoleRequest, BDot]:
    """Opposes the field's change in body axes, which damps the rate normal to the field. Needs no gyro.

    The torquers take energy out at the rate -m · db/dt, so db/dt must be that of the time when they act.
    """
    by_gyro = all_of(motion.follows_gyro, gyro.valid)
    spin = maximum(where(by_gyro, norm(gyro.body_rad_s), motion.spin_rad_s), 1e-6)
    ahead_s = tick.period_s / 2 + np.arctan2(spin * params.coil_lag_s, 1.0) / spin
    change = where(by_gyro, motion.rate_by_gyro(ahead_s, gyro, trail), motion.rate_by_field(ahead_s, tick))
    gain_nms = params.gain_per_s * np.trace(params.inertia_kg_m2) / 3
    dipole = -gain_nms * change / maximum(motion.strength_t, MIN_FIELD_T) ** 2

    known = all_of(rate.valid, motion.valid, motion.time_s == rate.from_s)
    too_fast = all_of(known, spin > where(by_gyro, params.max_rate_rad_s, params.max_gyroless_rate_rad_s))
    driven_s = tick.time_s - reading.received_s
    short_enough = spin * (driven_s + tick.period_s + params.quiet_s) < TURN_PER_READING_RAD
    drives = all_of(known, not_(too_fast), any_of(by_gyro, driven_s == 0.0, short_enough))
    step = tick.period_s / (TOO_FAST_MEMORY_S + tick.period_s)
    share = last.too_fast_share + (where(too_fast, 1.0, 0.0) - last.too_fast_share) * step
    return DipoleRequest(body_am2=where(drives, dipole, 0.0)), BDot(
        field_rate_body_t_s=where(known, change, 0.0),
        too_fast=share > where(last.too_fast, 0.1, 0.8),
        too_fast_share=share,
    )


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

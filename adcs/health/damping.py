"""Whether detumbling takes energy out of the spin. Whatever adds energy is stopped, and tried again later.

This needs no diagnosis: a reversed sensor, a reversed actuator and an unknown delay all show in the same way.
"""

from typing import TypeVar

import numpy as np

from adcs import hal
from adcs.control.detumbling import BDot
from adcs.control.torquers import TorquerParams
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.ground import Arming
from adcs.health.status import HealthParams
from adcs.maths.linear import TINY, norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, clip, maximum, minimum, not_, where
from adcs.navigation.field_motion import FieldMotion
from adcs.navigation.standby import Thrust
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import CoilState
from adcs.sensors.wheels import WheelState

WINDOW = 0.1
"""A gain is smoothed twice over this share of the energy. With a wrong inertia, the measured energy swings
with the nutation; a swing of less than 35% then stops nothing."""
HARMFUL, PROVEN = -0.3, 0.7
FIRST_STOP_S = 120.0
MIN_STEP_S, MAX_STEP_S, STEP_RAD = 1.0, 10.0, 0.4
"""A long step stands clear of the noise. In a short one, the torquers' shares of the work still differ."""
RESIDUAL_MEMORY = 0.97
SETTLING_READINGS = 12
SPIN_GROWTH, RETRY_GROWTH = 1.3, 1.05
MIN_MEMORY_S, MAX_MEMORY_S, LIMIT_MEMORY_S = 4.0, 100.0, 1000.0


class DampingParams(Parameters):
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    min_rate_rad_s: Scalar = field("rad/s")
    """Below this, disturbances and the gyro's bias can change the measured energy as much as control does."""
    dipole_per_inertia: Scalar = field("A/kg")
    """The strongest torquer's dipole, over the mean moment of inertia."""


class Effect(Message):
    gain: Scalar = field("1", initial=1.0)
    """The energy that was really taken out, over what the commands should have taken."""
    raw_gain: Scalar = field("1", initial=1.0)
    """The same, smoothed only once."""
    work_j: Scalar = field("J")
    """What they should have taken, so far in this step."""
    stopped_s: Scalar = field("s", initial=NEVER_S)
    stops: Scalar = field("count")
    """Since it last proved itself. Each doubles the wait."""

    def is_stopped(self, tick: Tick) -> Flag:
        wait_s, doublings = FIRST_STOP_S, self.stops - 1.0
        for count in (8.0, 4.0, 2.0, 1.0):  # a power of two, with no `pow` to link
            wait_s = where(doublings >= count, wait_s * 2**count, wait_s)
            doublings = where(doublings >= count, doublings - count, doublings)
        return tick.time_s - self.stopped_s < wait_s


class TorquerEffect(Effect, device="torquers"):
    pass


class TorquersEffect(Effect):
    """Of all of them together."""


class WheelsEffect(Effect):
    pass


class ThrustersEffect(Effect):
    pass


class EnergyBalance(Message):
    time_s: Scalar = field("s", initial=NEVER_S)
    stored_body_nms: Array = field("N m s", 3)
    measured: Flag = flag()
    """The gyro has been valid throughout this step."""
    from_s: Scalar = field("s", initial=NEVER_S)
    from_j: Scalar = field("J")
    fast: Flag = flag()
    """The spin was fast enough to judge when the step began. To ask at its end would favour a rise."""
    field_turns: Flag = flag()
    """So was its part across the field. With less, the field's own turning does the torquers' work."""
    residual_j2: Scalar = field("J^2")
    """The mean square of what the torquers' gains do not explain in a step."""


class SpinLimit(Message):
    """For a craft with no gyro in use."""

    time_s: Scalar = field("s", initial=NEVER_S)
    started_s: Scalar = field("s", initial=NEVER_S)
    turning_rad_s: Array = field("rad/s", 3)
    spin_rad_s: Scalar = field("rad/s")
    limit_rad_s: Scalar = field("rad/s")


E = TypeVar("E", bound=Effect)


def check_damping(
    health: HealthParams,
    params: DampingParams,
    gyro: RateReading,
    wheels: WheelState,
    thrust: Thrust,
    motion: FieldMotion,
    law: BDot,
    torquers: list[TorquerParams],
    commands: list[hal.TorquerCommand],
    arming: Arming,
    last: EnergyBalance,
    by_each: list[TorquerEffect],
    by_torquers: TorquersEffect,
    by_wheels: WheelsEffect,
    by_thrusters: ThrustersEffect,
    tick: Tick,
) -> tuple[EnergyBalance, list[TorquerEffect], TorquersEffect, WheelsEffect, ThrustersEffect]:
    """Step by step, the change of ½ ωᵀ I ω is compared with the work that was commanded.

    The gain of each kind of actuator, and of each torquer, is fitted by normalised least mean squares.
    """
    rate, dt = gyro.body_rad_s, tick.dt_s
    energy_j = rate @ params.inertia_kg_m2 @ rate / 2
    running = all_of(abs(tick.time_s - dt - last.time_s) < 1e-6, not_(tick.after_gap))
    measured = all_of(last.measured, running, gyro.valid, arming.armed)
    each_j = [
        effect.work_j - command.dipole_am2 * (torquer.axis_body @ law.field_rate_body_t_s) * dt
        for effect, torquer, command in zip(by_each, torquers, commands, strict=True)
    ]
    torquers_j = sum(each_j, 0.0)
    wheels_j = by_wheels.work_j + rate @ (wheels.momentum_body_nms - last.stored_body_nms)
    thrusters_j = by_thrusters.work_j - rate @ (thrust.torque_body_nm + thrust.throttled_body_nm) * dt
    lost_j, step_s = last.from_j - energy_j, tick.time_s - last.from_s
    enough = any_of(
        step_s * norm(rate) > STEP_RAD,
        step_s > MAX_STEP_S,
        torquers_j + thrusters_j + abs(wheels_j) > WINDOW * energy_j / 4,
    )
    ends = any_of(not_(measured), all_of(step_s > MIN_STEP_S - 1e-6, enough))
    judged = all_of(ends, measured, last.fast, health.watches("adds_energy"))
    # More than the commands and a wrong inertia could account for is some other device's doing.
    nutation_j = energy_j * minimum(norm(rate) * step_s, 1.0) / 2

    def fitted(effect: E, work_j: Scalar, others_j: Scalar, counts: Flag) -> E:
        own_j = lost_j - others_j
        fits = all_of(judged, counts, work_j > abs(others_j) / 10, abs(own_j) < 3 * work_j + nutation_j)
        weight = where(fits, 1 / maximum(WINDOW * energy_j, 2 * work_j), 0.0)
        step = where(fits, weight * (own_j - effect.raw_gain * work_j), 0.0)
        return _judged(effect, step, weight * work_j, tick).replace(work_j=where(ends, 0.0, work_j))

    # The torquers are told apart only by how their work varies, so noise needs a longer window.
    residual_j = lost_j - wheels_j - sum((e.raw_gain * j for e, j in zip(by_each, each_j, strict=True)), 0.0)
    fits = all_of(
        judged, last.field_turns, torquers_j > 0.0, abs(lost_j - wheels_j) < 3 * torquers_j + nutation_j
    )
    residual_j2 = last.residual_j2 + where(
        fits, (1 - RESIDUAL_MEMORY) * (residual_j**2 - last.residual_j2), 0.0
    )
    window_j = maximum(WINDOW * energy_j, 2 * torquers_j) + 10 * residual_j2 / maximum(torquers_j, TINY)
    step = residual_j * torquers_j / maximum(window_j * sum((j * j for j in each_j), 0.0), TINY)
    step = where(fits, step, 0.0)
    by_each = [
        _judged(
            effect, step * work_j, where(fits, minimum(3 * abs(work_j) / window_j, 1.0), 0.0), tick
        ).replace(work_j=where(ends, 0.0, work_j))
        for effect, work_j in zip(by_each, each_j, strict=True)
    ]
    balance = EnergyBalance(
        time_s=tick.time_s,
        stored_body_nms=wheels.momentum_body_nms,
        measured=gyro.valid,
        from_s=where(ends, tick.time_s, last.from_s),
        from_j=where(ends, energy_j, last.from_j),
        fast=where(ends, norm(rate) > params.min_rate_rad_s, last.fast),
        field_turns=where(
            ends,
            norm(law.field_rate_body_t_s) > params.min_rate_rad_s / 2 * motion.strength_t + motion.noise_t_s,
            last.field_turns,
        ),
        residual_j2=where(running, residual_j2, 0.0),
    )
    alone = all_of(torquers_j == 0.0, thrusters_j == 0.0)
    return (
        balance,
        by_each,
        fitted(by_torquers, torquers_j, wheels_j, last.field_turns),
        fitted(by_wheels, wheels_j, 0.0, alone),
        fitted(by_thrusters, thrusters_j, wheels_j, True),
    )


def check_gyroless_damping(
    health: HealthParams,
    params: DampingParams,
    gyro: RateReading,
    motion: FieldMotion,
    coils: CoilState,
    last: SpinLimit,
    by_torquers: TorquersEffect,
    tick: Tick,
) -> tuple[SpinLimit, TorquersEffect]:
    """With no gyro there is no energy to measure. The spin that the field shows must then stay under a limit.

    That spin also varies with the field's direction, so the limit is loose, and follows it down slowly.
    """
    dt = tick.time_s - last.time_s
    running = all_of(dt < MAX_MEMORY_S, not_(gyro.valid))
    last = where(
        running, last, SpinLimit(time_s=tick.time_s, started_s=tick.time_s, turning_rad_s=np.zeros(3))
    )
    age_s = tick.time_s - last.started_s + dt * where(running, 1.0, 0.0)

    def smoothed(old: Array, new: Array, memory_s: Scalar) -> Array:
        return where(running, old + (new - old) * dt / minimum(age_s, memory_s + dt), new)

    # The noise cancels in the vector, over less than a turn. Its length is then smoothed for as long as the
    # torquers would take to change it by a tenth.
    turning = smoothed(
        last.turning_rad_s, motion.turning_rad_s, MIN_MEMORY_S / (1 + MIN_MEMORY_S * last.spin_rad_s)
    )
    memory_s = 0.1 * last.spin_rad_s / maximum(params.dipole_per_inertia * motion.strength_t, TINY)
    memory_s = clip(memory_s, MIN_MEMORY_S, MAX_MEMORY_S)
    spin = smoothed(last.spin_rad_s, motion.replace(turning_rad_s=turning).spin_rad_s, memory_s)

    # Noise looks like spin, and the more so where the field is weak.
    noise_rad_s = motion.noise_t_s / maximum(motion.strength_t, TINY)
    clear = maximum(spin - noise_rad_s, 0.0)
    allowed, stopped = (
        maximum(SPIN_GROWTH * clear, clear + params.min_rate_rad_s),
        by_torquers.is_stopped(tick),
    )
    limit = last.limit_rad_s + minimum(allowed - last.limit_rad_s, 0.0) * dt / (LIMIT_MEMORY_S + dt)
    limit = where(stopped, maximum(limit, RETRY_GROWTH * clear), limit)
    settling = age_s < maximum(memory_s, maximum(2 * MIN_MEMORY_S, SETTLING_READINGS * motion.span_s))
    limit = where(settling, maximum(allowed, last.limit_rad_s), limit)
    driven = tick.time_s - coils.switched_off_s < memory_s
    over = all_of(clear > limit, clear > params.min_rate_rad_s + noise_rad_s)
    grown = all_of(over, driven, not_(stopped), health.watches("adds_energy"))
    fallen = all_of(running, clear < params.min_rate_rad_s, not_(stopped))
    # Each try adds more than it would with a gyro, so the waits are longer.
    effect = by_torquers.replace(
        stopped_s=where(grown, tick.time_s, by_torquers.stopped_s),
        stops=where(grown, maximum(by_torquers.stops + 2.0, 3.0), where(fallen, 0.0, by_torquers.stops)),
    )
    spin_limit = last.replace(time_s=tick.time_s, turning_rad_s=turning, spin_rad_s=spin, limit_rad_s=limit)
    return where(motion.valid, spin_limit, last), where(motion.valid, effect, by_torquers)


def _judged(effect: E, step: Scalar, share: Scalar, tick: Tick) -> E:
    """After a stop it starts near the limit, so that it adds little if it is still harmful."""
    stopped = effect.is_stopped(tick)
    raw_gain = where(stopped, effect.raw_gain, clip(effect.raw_gain + step, -5.0, 5.0))
    gain = where(stopped, effect.gain, clip(effect.gain + share * (raw_gain - effect.gain), -1.0, 1.0))
    harmful = all_of(gain < HARMFUL, share > 0.0)
    proven = all_of(share > 0.0, gain > PROVEN, not_(stopped))
    return effect.replace(
        gain=where(harmful, HARMFUL / 2, gain),
        raw_gain=where(harmful, HARMFUL, raw_gain),
        stopped_s=where(harmful, tick.time_s, effect.stopped_s),
        stops=where(harmful, effect.stops + 1.0, where(proven, 0.0, effect.stops)),
    )

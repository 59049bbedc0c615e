"""Finds the one pulsed thruster that is stuck, from the momentum that the gyro sees.

Window by window, the measured change of rate is compared with that of each hypothesis: all thrusters are
healthy, one is stuck shut, or one is stuck open. The hypothesis in force gives way to one that explains three
windows which it does not. Two thrusters with the same torque look alike, so a first guess may be corrected.
"""

import numpy as np

from adcs import hal
from adcs.control.thrusters import LatchParams, ThrusterUse
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.ground import Arming
from adcs.health.status import MONITORS, HealthParams, ThrusterStatus
from adcs.maths.linear import TINY, cross, norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, clip, maximum, minimum, not_, where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.standby import Thrust
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import CoilState, FieldReading
from adcs.sensors.wheels import WheelState

THRUST_ERROR, INERTIA_ERROR = 0.12, 0.15
"""The shares of a pulse, and of a change of rate, that the on-board model may miss."""
MISFIT = 1.5
"""A hypothesis is contradicted by a residual of this many tolerances."""
DECISIVE = 2.2
"""A window that a hypothesis explains scores from 0.75 to 1."""
FORGETTING = 0.05
MAX_PROBE_INTERVAL_S = 600.0
STUCK_SHUT, STUCK_OPEN = (row for row, monitor in enumerate(MONITORS) if "thrusters" in monitor.kinds)


class ThrusterMonitorParams(Parameters):
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    compliance: Array = field("1/(kg m^2)", 3, 3)
    """The inertia's inverse."""
    effects_rad_s2: Array = field("rad/s^2", "thrusters", 3)
    step_s: Scalar = field("s")
    """A window is a whole number of these. One is long against the gyro's delay."""
    max_window_s: Scalar = field("s")
    noise_rad_s: Scalar = field("rad/s")
    """A bound on the noise in a change of rate, the tachometers' included."""
    disturbance_rad_s2: Scalar = field("rad/s^2")
    misalignment_rad_s2_n: Array = field("rad/(s^2 N)", "proportional_thrusters")
    """What each newton of a proportional thruster may do, beyond its model."""
    probe_s: Array = field("s", "thrusters")
    shared_latches: Array = flag("thrusters", "thrusters")
    essential: Array = flag(2, "thrusters")
    """The rest cannot turn the craft every way, with its latch valve shut; and without it."""


class ImpulseBalance(Message):
    from_s: Scalar = field("s", initial=NEVER_S)
    step_from_s: Scalar = field("s", initial=NEVER_S)
    due: Flag = flag()
    """A step has ended in this cycle."""
    measured: Flag = flag()
    from_rad_s: Array = field("rad/s", 3)
    from_stored_nms: Array = field("N m s", 3)
    other_nms: Array = field("N m s", 3)
    """The impulse of every known torque but the pulses' and the wheels'."""
    doubt_rad_s: Scalar = field("rad/s")
    fired_s: Array = field("s", "thrusters")
    """How long each was told to fire, with its latch valve open."""
    fed_s: Array = field("s", "thrusters")
    """How long that valve was open."""


class ThrusterDiagnosis(Message):
    hypothesis: Scalar = field("index")
    """0 is healthy. Then each thruster stuck open, and then each stuck shut."""
    healthy_score: Scalar = field("1")
    scores: Array = field("1", 2, "thrusters")
    changed_s: Scalar = field("s", initial=NEVER_S)
    probed_s: Scalar = field("s", initial=NEVER_S)
    unexplained_rad_s2: Array = field("rad/s^2", 3)
    """The mean acceleration that the hypothesis has lately missed."""
    cannot_turn: Flag = flag()
    """A thruster that the craft needs is stuck shut, or is behind a shut latch valve."""

    def stuck(self) -> tuple[Array, Array]:
        """Whether each thruster is open, and whether it is shut, as 0 or 1."""
        count = self.scores.shape[1]
        chosen = np.array([where(self.hypothesis == i + 1.0, 1.0, 0.0) for i in range(2 * count)])
        return chosen[:count], chosen[count:]


def sum_impulses(
    params: ThrusterMonitorParams,
    attitude: AttitudeEstimate,
    gyro: RateReading,
    wheels: WheelState,
    coils: CoilState,
    magnetic: FieldReading,
    thrust: Thrust,
    throttles: list[hal.ThrottleCommand],
    latches: list[LatchParams],
    latch_commands: list[hal.LatchCommand],
    arming: Arming,
    last: ImpulseBalance,
    tick: Tick,
) -> ImpulseBalance:
    """Adds the cycle that has just passed."""
    dt, rate = tick.dt_s, attitude.rate_body_rad_s
    fed = np.ones(len(last.fed_s))
    for latch, command in zip(latches, latch_commands, strict=True):
        fed = fed - where(command.is_open, 0.0, 1.0) * latch.feeds
    momentum = params.inertia_kg_m2 @ rate + wheels.momentum_body_nms
    other = thrust.throttled_body_nm + cross(coils.dipole_body_am2, magnetic.body_t) - cross(rate, momentum)
    doubt = params.disturbance_rad_s2 + INERTIA_ERROR * (norm(params.compliance @ other) + rate @ rate)
    for error, throttle in zip(params.misalignment_rad_s2_n, throttles, strict=True):
        doubt = doubt + error * throttle.thrust_n
    step_s = tick.time_s - last.step_from_s
    due = any_of(all_of(gyro.fresh, step_s > params.step_s - 1e-6), not_(abs(step_s) < 3 * params.step_s))
    return last.replace(
        step_from_s=where(due, tick.time_s, last.step_from_s),
        due=due,
        measured=all_of(last.measured, not_(tick.after_gap), arming.armed, attitude.rate_valid),
        other_nms=last.other_nms + other * dt,
        doubt_rad_s=last.doubt_rad_s + doubt * dt,
        fired_s=last.fired_s + fed * clip(thrust.closes_s - (tick.time_s - dt), 0.0, dt),
        fed_s=last.fed_s + fed * dt,
    )


def diagnose_thrusters(
    health: HealthParams,
    params: ThrusterMonitorParams,
    gyro: RateReading,
    wheels: WheelState,
    balance: ImpulseBalance,
    last: ThrusterDiagnosis,
    tick: Tick,
) -> tuple[ImpulseBalance, ThrusterDiagnosis]:
    """A window goes on until it contradicts the hypothesis in force, so that small pulses add up."""
    effects, now_s = params.effects_rad_s2, tick.time_s
    change = gyro.body_rad_s - balance.from_rad_s
    by_wheels = params.compliance @ (balance.from_stored_nms - wheels.momentum_body_nms)
    residual = change - by_wheels - params.compliance @ balance.other_nms - balance.fired_s @ effects
    pulses_rad2_s2 = balance.fired_s**2 @ (effects**2).sum(axis=1)
    tolerance = balance.doubt_rad_s + np.sqrt(
        params.noise_rad_s**2 + THRUST_ERROR**2 * pulses_rad2_s2 + INERTIA_ERROR**2 * (change @ change)
    )
    excess_s = np.concatenate([balance.fed_s - balance.fired_s, -balance.fired_s])
    errors = [residual, *(residual - s * effect for s, effect in zip(excess_s, [*effects] * 2, strict=True))]
    misfits = [norm(error) / tolerance for error in errors]
    error = errors[0]
    for i, each in enumerate(errors):
        error = where(last.hypothesis == float(i), each, error)
    in_force = norm(error) / tolerance

    measured = all_of(balance.measured, gyro.valid, in_force < 1e6)
    contradicted = in_force > MISFIT
    ends = any_of(not_(measured), contradicted, not_(abs(now_s - balance.from_s) < params.max_window_s))

    def scored(score: Scalar, misfit: Scalar, rival: Scalar) -> Scalar:
        ratio = misfit / maximum(rival, TINY)
        worse = all_of(misfit > MISFIT, ratio > 2.0)
        gain = where(contradicted, where(ratio < 0.5, 1.0 - ratio / 2, -1.0), where(worse, -1.0, -FORGETTING))
        score = where(all_of(score >= 0.0, score <= DECISIVE), score, 0.0)
        return maximum(score + where(all_of(ends, measured), gain, 0.0), 0.0)

    # A thruster that was not fired could be shut, so a fault must also do better than no fault.
    rivals = [in_force, *[minimum(in_force, misfits[0])] * last.scores.size]
    scores = np.array(list(map(scored, [last.healthy_score, *last.scores.ravel()], misfits, rivals)))
    hypothesis, best = last.hypothesis, DECISIVE
    for i, score in enumerate(scores):
        hypothesis, best = where(score > best, float(i), hypothesis), maximum(best, score)
    hypothesis = where(health.watches("disobeys"), hypothesis, 0.0)
    changed = hypothesis != last.hypothesis
    changed_s, scores = where(changed, now_s, last.changed_s), where(changed, np.zeros(len(scores)), scores)

    # Less and less often, until a probe speaks for another hypothesis. Three in a row take `recovery_s`.
    interval_s = where(
        any_of(*(score > 0.5 for score in scores)),
        0.0,
        minimum((now_s - changed_s) / 2, MAX_PROBE_INTERVAL_S),
    )
    rested = now_s - maximum(last.probed_s, changed_s) > maximum(interval_s, health.recovery_s / 3)
    probes = all_of(hypothesis != 0.0, rested, gyro.valid)
    window_s, missed = now_s - balance.from_s, last.unexplained_rad_s2
    learns = all_of(any_of(ends, probes), measured, not_(contradicted))
    missed = missed + where(learns, (error - missed * window_s) / (window_s + params.max_window_s / 2), 0.0)
    diagnosis = ThrusterDiagnosis(
        unexplained_rad_s2=where(changed, np.zeros(3), missed),
        hypothesis=hypothesis,
        healthy_score=scores[0],
        scores=scores[1:].reshape(2, -1),
        changed_s=changed_s,
        probed_s=where(probes, now_s, last.probed_s),
    )
    afresh = ImpulseBalance(
        from_s=now_s,
        step_from_s=now_s,
        measured=gyro.valid,
        from_rad_s=gyro.body_rad_s,
        from_stored_nms=wheels.momentum_body_nms,
    )
    cannot_turn = np.concatenate(diagnosis.stuck()) @ params.essential.ravel() > 0.0
    return where(any_of(ends, probes), afresh, balance), diagnosis.replace(cannot_turn=cannot_turn)


def plan_thrusters(
    params: ThrusterMonitorParams, diagnosis: ThrusterDiagnosis, tick: Tick
) -> tuple[ThrusterUse, list[ThrusterStatus]]:
    """One that is cut off is probed by opening its latch valve, and any other with a pulse.

    A pulse adds nothing to a thruster that is stuck open, which tells it from one with the same torque.
    """
    stuck_open, stuck_shut = diagnosis.stuck()
    behind_latch = stuck_open @ params.shared_latches
    probed_for_s = tick.time_s - diagnosis.probed_s
    reopened = all_of(probed_for_s >= 0.0, probed_for_s < stuck_open @ params.probe_s)
    cut_off = where(reopened, 0.0, 1.0) * behind_latch
    leaking = stuck_open * (1.0 - behind_latch)
    pulse_s = stuck_shut * params.probe_s + leaking * maximum(params.probe_s, params.step_s)
    use = ThrusterUse(
        avoided=maximum(stuck_open + stuck_shut, behind_latch),
        dead=stuck_shut + cut_off,
        leaking=leaking,
        unexplained_body_nm=leaking.sum() * (params.inertia_kg_m2 @ diagnosis.unexplained_rad_s2),
        cut_off=cut_off,
        reopened=stuck_open * (behind_latch - cut_off),
        probe_s=where(probed_for_s == 0.0, 1.0, 0.0) * pulse_s,
    )
    return use, [
        ThrusterStatus(
            isolated=is_open + is_shut,
            reason=where(is_open, float(STUCK_OPEN), float(STUCK_SHUT)),
            checked_s=tick.time_s,
        )
        for is_open, is_shut in zip(stuck_open, stuck_shut, strict=True)
    ]

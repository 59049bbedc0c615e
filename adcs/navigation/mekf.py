"""The multiplicative extended Kalman filter: its state, its propagation and its one update.

The error state is (δθ, δb), with q_true = exp(δθ) ⊗ q and b_true = b + δb. Taking δθ in ECI axes, not the
body's, means that it does not turn with the craft:

    dδθ/dt = -R (δb + gyro noise),    dδb/dt = bias noise,    R: body to ECI.

So a direction that the sensors cannot see stays unseen however the estimate is corrected.
"""

import dataclasses
from typing import TypeVar

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.maths import quaternion
from adcs.maths.linear import TINY, is_positive_definite, norm, symmetric, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, maximum, minimum, where
from adcs.navigation.kalman import kalman
from adcs.navigation.trail import RateChange, Trail, rate_change, turn_in_cycle, turn_since
from adcs.sensors.gyro import RateReading

BLIND_ANGLE_WALK_RAD2_S = np.radians(2.0) ** 2
"""How fast the attitude is forgotten while there is no gyro, or no cycle."""
MAX_SIGMA_RAD = np.radians(25.0)
"""An estimate or fix less certain than this is not valid: a filter is no longer near linear."""
UNKNOWN_RAD2 = 1e4
"""An attitude with this variance is unknown, and the variance grows no further."""
AGITATION_LASTS_S = 1.0
FAR_WORSE = 25.0
RECENT_S = 3.0
"""How long a source's last verdict speaks for it."""
_UNKNOWN = np.diag([np.pi**2] * 3 + [np.radians(1.0) ** 2] * 3)


class FilterParams(Parameters):
    angle_walk_rad2_s: Scalar = field("rad^2/s")
    rate_walk_rad2_s3: Scalar = field("rad^2/s^3")
    scale_walk_s: Scalar = field("s")
    """Times the rate squared, an angle walk that stands for the gyro's scale error and misalignment."""
    bias_sigma_rad_s: Scalar = field("rad/s")
    gate_sigma: Scalar = field("1")
    patience_s: Scalar = field("s")
    correlation_s: Scalar = field("s")
    starts_by_triad: Flag = flag()
    mounting_rad2: Scalar = field("rad^2")
    """Of the star tracker against the body. No measurement shows it, so it stays out of the covariance."""


class Filter(Message):
    """Until it is aligned, this follows the gyro in an arbitrary frame that does not rotate."""

    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    bias_rad_s: Array = field("rad/s", 3)
    covariance: Array = field("rad^2, rad^2/s, rad^2/s^2", 6, 6, initial=_UNKNOWN)
    aligned: Flag = flag()
    wants_fix: Flag = field("flag", initial=1.0)
    gyro: Scalar = field("index")
    """The one whose bias this is."""
    blind_s: Scalar = field("s", initial=NEVER_S)
    """When it last had no gyro."""
    unmeasured_s: Scalar = field("s")
    """How long that has lasted."""
    agitation_rad2_s4: Scalar = field("rad^2/s^4")
    """The recent peak of the angular acceleration, squared."""
    missed_rad2: Scalar = field("rad^2")
    """What such acceleration may have done, unmeasured, in the last cycle."""

    def forgotten_rad2(self, since_s: Scalar) -> Scalar:
        return BLIND_ANGLE_WALK_RAD2_S * maximum(self.blind_s - maximum(since_s, 0.0), 0.0)

    reopened_s: Scalar = field("s", initial=NEVER_S)


class Innovation(Message):
    """How the last measurement from one source compared with its prediction."""

    time_s: Scalar = field("s", initial=NEVER_S)
    residual_rad: Scalar = field("rad")
    nis: Scalar = field("1")
    """The normalised innovation squared."""
    accepted_s: Scalar = field("s", initial=NEVER_S)
    rejected_since_s: Scalar = field("s", initial=NEVER_S)
    """Equal to `time_s` unless there is a run of rejections."""

    def agrees(self, tick: Tick) -> Flag:
        return all_of(tick.time_s - self.time_s < RECENT_S, self.accepted_s == self.time_s)

    def objects(self, tick: Tick) -> Flag:
        return all_of(tick.time_s - self.time_s < RECENT_S, self.accepted_s < self.time_s)


Source = TypeVar("Source", bound=Innovation)


@dataclasses.dataclass(frozen=True)
class Measurement:
    """residual = sensitivity @ δθ + error, at `time_s`. The rows' errors are independent and alike."""

    time_s: Scalar
    residual: Array
    sensitivity: Array
    noise: Scalar
    """The variance that is new in each sample."""
    systematic: Scalar = 0.0
    """The variance that persists from one sample to the next."""
    plausible: Flag = True
    """Some attitude could explain it. If none could, it is rejected, and says nothing against the filter."""


def propagate_filter(
    params: FilterParams, gyro: RateReading, trail: Trail, state: Filter, tick: Tick
) -> Filter:
    """Exact for a constant rate of any size, and third order for one that changes."""
    state = where(gyro.gyro == state.gyro, state, _with_another_gyro(params, state, gyro))
    dt, now = tick.dt_s, gyro.body_rad_s - state.bias_rad_s
    change = rate_change(trail, gyro, tick)
    turn = turn_in_cycle(now, change, tick)

    # The transition matrix is [[1, g], [0, 1]], with g = -∫R dt.
    body_to_eci = quaternion.to_matrix(state.q_body_to_eci)
    grows = np.trace(state.covariance[:3, :3]) < UNKNOWN_RAD2
    g = where(all_of(gyro.valid, grows), -dt, 0.0) * (body_to_eci @ quaternion.jacobian(turn))
    # A scale error or misalignment adds up along the rate. Across it, a fast spin averages it away.
    lasting = params.scale_walk_s / (1 + (now @ now) * params.correlation_s**2)
    walk = where(gyro.valid, params.angle_walk_rad2_s + lasting * (now @ now), BLIND_ANGLE_WALK_RAD2_S)
    along = (params.scale_walk_s - lasting) * dt * np.outer(body_to_eci @ now, body_to_eci @ now)
    unwatched_s = maximum(dt - maximum(3 * tick.period_s, 0.5), 0.0)
    unmeasured_s = where(gyro.valid, maximum(dt - 1.5 * tick.period_s, 0.0), state.unmeasured_s + dt)
    missed = state.agitation_rad2_s4 / 16 * maximum(unmeasured_s**4 - state.unmeasured_s**4, 0.0)
    missed = minimum(missed, np.pi**2 / 3)
    step_rad2_s2, timing = _sudden_change(params, change)
    agitation = where(gyro.valid, step_rad2_s2 / maximum(change.interval_s, 1e-6) ** 2, 0.0)
    unseen = timing + missed + BLIND_ANGLE_WALK_RAD2_S * unwatched_s
    drift = params.rate_walk_rad2_s3 * dt
    angle, mixed, bias = state.covariance[:3, :3], state.covariance[:3, 3:], state.covariance[3:, 3:]
    moved = mixed + g @ bias
    noise = where(grows, (walk * dt + drift * dt * dt / 3 + unseen) * np.eye(3) + along, 0.0)
    covariance = assemble(
        angle + g @ mixed.T + moved @ g.T + noise, moved + g * (drift / 2), bias + drift * np.eye(3)
    )
    return state.replace(
        q_body_to_eci=quaternion.turned(state.q_body_to_eci, turn),
        covariance=covariance,
        blind_s=where(gyro.valid, state.blind_s, tick.time_s),
        unmeasured_s=where(gyro.valid, 0.0, unmeasured_s),
        agitation_rad2_s4=maximum(agitation, state.agitation_rad2_s4 / (1 + dt / AGITATION_LASTS_S)),
        missed_rad2=missed,
    )


def attitude_at(time_s: Scalar, state: Filter, trail: Trail) -> Array:
    """The estimate, wound back to when a late measurement was taken."""
    since = turn_since(time_s, trail, state.bias_rad_s)
    return quaternion.multiply(state.q_body_to_eci, quaternion.conjugate(since))


def update(
    params: FilterParams, state: Filter, trail: Trail, measurement: Measurement, last: Source
) -> tuple[Filter, Source]:
    """Applies the measurement if it passes the gate."""
    time_s, h = measurement.time_s, measurement.sensitivity
    age_s = maximum(trail.time_s[0] - time_s, 0.0)
    # A late measurement sees the bias error that has acted since, and none of the gyro noise.
    rows = np.concatenate([h, age_s * (h @ quaternion.to_matrix(state.q_body_to_eci))], axis=1)
    unseen = params.angle_walk_rad2_s * age_s + state.forgotten_rad2(time_s)
    unseen = where(is_positive_definite(state.covariance[:3, :3] - unseen * np.eye(3)), unseen, 0.0)
    since = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]) * unseen
    then = state.covariance - since

    # An error that lasts τ, sampled every Δt, averages away as white noise 2τ/Δt times as strong would.
    # The gain allows for that; the gate judges the one sample.
    # But an estimate that is far worse than that error need not wait: one sample brings it near.
    worse = np.trace(h @ then[:3, :3] @ h.T) / maximum(FAR_WORSE * measurement.systematic, TINY)
    repeats = 2 * params.correlation_s / maximum(time_s - last.time_s, 1e-6)
    repeats = maximum(repeats / maximum(worse * worse, 1.0), 1.0)
    _, _, nis = kalman(then, rows, measurement.residual, measurement.noise + measurement.systematic)
    error, covariance, _ = kalman(
        then, rows, measurement.residual, measurement.noise + repeats * measurement.systematic
    )
    corrected = state.replace(
        q_body_to_eci=unit(quaternion.multiply(quaternion.from_rotvec(error[:3]), state.q_body_to_eci)),
        bias_rad_s=state.bias_rad_s + error[3:],
        covariance=covariance + since,
    )

    accepted = all_of(state.aligned, measurement.plausible, nis >= 0.0, nis < params.gate_sigma**2)
    # One lucky sample does not end a run of rejections: each that is accepted forgives three that were not.
    interval_s = time_s - last.time_s
    since_s = minimum(last.rejected_since_s + where(accepted, 4 * interval_s, 0.0), time_s)
    in_a_run = all_of(state.aligned, measurement.plausible, interval_s < params.patience_s)
    return where(accepted, corrected, state), type(last)(
        time_s=time_s,
        residual_rad=norm(measurement.residual),
        nis=nis,
        accepted_s=where(accepted, time_s, last.accepted_s),
        rejected_since_s=where(in_a_run, since_s, time_s),
    )


def assemble(angle: Array, mixed: Array, bias: Array) -> Array:
    """A covariance from its blocks. Only their upper triangles are read, so it is exactly symmetric."""
    upper = np.concatenate([np.concatenate([angle, mixed], axis=1), np.concatenate([mixed.T, bias], axis=1)])
    return symmetric(upper)


def _with_another_gyro(params: FilterParams, state: Filter, gyro: RateReading) -> Filter:
    covariance = assemble(state.covariance[:3, :3], np.zeros((3, 3)), params.bias_sigma_rad_s**2 * np.eye(3))
    return state.replace(bias_rad_s=np.zeros(3), covariance=covariance, gyro=gyro.gyro)


def _sudden_change(params: FilterParams, change: RateChange) -> tuple[Scalar, Scalar]:
    """The square of the step in rate, and the variance of angle that it brings.

    The step may have come at any time between two readings, and another since the last.
    One that the gyro's noise could explain is already in the angle walk, but for the time that a late
    reading is carried forward.
    """
    noise = 6 * params.angle_walk_rad2_s / maximum(change.interval_s, 1e-9)
    real = maximum(change.step_rad_s @ change.step_rad_s - 5 * noise, 0.0)
    return real, real * (change.unseen_s**2 / 12 + change.age_s**2) + noise / 6 * change.age_s**2

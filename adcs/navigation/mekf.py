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
from adcs.executive import Tick
from adcs.maths import quaternion
from adcs.maths.linear import is_positive_definite, norm, skew, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, maximum, minimum, where
from adcs.navigation.trail import RateChange, Trail, rate_change, turn_in_cycle, turn_since
from adcs.sensors.gyro import RateReading
from adcs.sensors.screening import NEVER_S

JUMP_RAD = np.radians(0.5)
BLIND_ANGLE_WALK_RAD2_S = np.radians(2.0) ** 2
"""How fast the attitude is forgotten while there is no gyro."""


class FilterParams(Parameters):
    angle_walk_rad2_s: Scalar = field("rad^2/s")
    rate_walk_rad2_s3: Scalar = field("rad^2/s^3")
    scale_walk_s: Scalar = field("s")
    """Times the rate squared, an angle walk that stands for the gyro's scale error and misalignment."""
    gate_sigma: Scalar = field("1")
    patience_s: Scalar = field("s")
    correlation_s: Scalar = field("s")
    starts_by_triad: Flag = flag()


class Filter(Message):
    """Until it is aligned, this follows the gyro in an arbitrary frame that does not rotate."""

    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    bias_rad_s: Array = field("rad/s", 3)
    covariance: Array = field("rad^2, rad^2/s, rad^2/s^2", 6, 6)
    aligned: Flag = flag()
    wants_fix: Flag = field("flag", initial=1.0)
    resets: Scalar = field("count")
    """Counts the estimate's jumps, so that guidance can start afresh and spare the actuators a kick."""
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


def propagate_filter(
    params: FilterParams, gyro: RateReading, trail: Trail, state: Filter, tick: Tick
) -> Filter:
    """Exact for a constant rate of any size, and third order for one that changes."""
    dt, now = tick.dt_s, gyro.body_rad_s - state.bias_rad_s
    change = rate_change(trail, gyro, tick)
    turn = turn_in_cycle(now, change, tick)

    # The transition matrix is [[1, g], [0, 1]], with g = -∫R dt.
    g = -dt * (quaternion.to_matrix(state.q_body_to_eci) @ _mean_rotation(turn))
    walk = where(
        gyro.valid, params.angle_walk_rad2_s + params.scale_walk_s * (now @ now), BLIND_ANGLE_WALK_RAD2_S
    )
    drift = params.rate_walk_rad2_s3 * dt
    angle, mixed, bias = state.covariance[:3, :3], state.covariance[:3, 3:], state.covariance[3:, 3:]
    moved = mixed + g @ bias
    angle = (
        angle
        + g @ mixed.T
        + moved @ g.T
        + (walk * dt + drift * dt * dt / 3 + _timing_variance(params, change)) * np.eye(3)
    )
    covariance = assemble(angle, moved + g * (drift / 2), bias + drift * np.eye(3))
    return state.replace(q_body_to_eci=quaternion.turned(state.q_body_to_eci, turn), covariance=covariance)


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
    unseen = params.angle_walk_rad2_s * age_s
    unseen = where(is_positive_definite(state.covariance[:3, :3] - unseen * np.eye(3)), unseen, 0.0)
    since = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]) * unseen
    then = state.covariance - since

    # An error that lasts τ, sampled every Δt, averages away as white noise 2τ/Δt times as strong would.
    # The gain allows for that; the gate judges the one sample.
    repeats = maximum(2 * params.correlation_s / maximum(time_s - last.time_s, 1e-6), 1.0)
    _, _, nis = _kalman(then, rows, measurement.residual, measurement.noise + measurement.systematic)
    error, covariance, _ = _kalman(
        then, rows, measurement.residual, measurement.noise + repeats * measurement.systematic
    )
    corrected = state.replace(
        q_body_to_eci=unit(quaternion.multiply(quaternion.from_rotvec(error[:3]), state.q_body_to_eci)),
        bias_rad_s=state.bias_rad_s + error[3:],
        covariance=covariance + since,
        resets=state.resets + where(norm(error[:3]) > JUMP_RAD, 1.0, 0.0),
    )

    accepted = all_of(state.aligned, nis >= 0.0, nis < params.gate_sigma**2)
    # One lucky sample does not end a run of rejections: each that is accepted forgives three that were not.
    interval_s = time_s - last.time_s
    since_s = minimum(last.rejected_since_s + where(accepted, 4 * interval_s, 0.0), time_s)
    in_a_run = all_of(state.aligned, interval_s < params.patience_s)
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
    return _symmetric(upper)


def _timing_variance(params: FilterParams, change: RateChange) -> Scalar:
    """A step in rate may have come at any time between two readings, and another since the last.

    A step that the gyro's noise could explain is already in the angle walk.
    """
    noise = 6 * params.angle_walk_rad2_s / maximum(change.interval_s, 1e-9)
    real = maximum(change.step_rad_s @ change.step_rad_s - 5 * noise, 0.0)
    return real * (change.interval_s**2 / 12 + change.age_s**2)


def _kalman(
    covariance: Array, rows: Array, residuals: Array, variance: Scalar
) -> tuple[Array, Array, Scalar]:
    """The state's error, its covariance and the NIS. One row at a time needs no matrix inverse."""
    error, nis = np.zeros(6), 0.0
    for row, residual in zip(rows, residuals, strict=True):
        spread = covariance @ row
        weight = 1.0 / (row @ spread + variance)
        surprise = residual - row @ error
        gain = spread * weight
        error, nis = error + gain * surprise, nis + surprise * surprise * weight
        covariance = _symmetric(covariance - np.outer(gain, spread))
    return error, covariance, nis


def _symmetric(matrix: Array) -> Array:
    return np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)


def _mean_rotation(turn: Array) -> Array:
    """The mean of exp(s [turn×]) for s from 0 to 1."""
    angle = maximum(norm(turn), 1e-8)
    k = skew(turn / angle)
    return np.eye(3) + (2 * np.sin(angle / 2) ** 2 / angle) * k + (1 - np.sin(angle) / angle) * (k @ k)

"""The flight filter against theory, flown through the whole loop on a gyro and a star tracker."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import hil
from benchmarks.flying import fly

ANGLE_WALK, RATE_WALK, TRACKER_RAD, TRACKER_HZ = 4.4e-5, 1e-6, 1e-4, 1.0
GYRO = {
    "angle_random_walk_rad_sqrt_s": ANGLE_WALK,
    "rate_random_walk_rad_s_sqrt_s": RATE_WALK,
    "bias_sigma_rad_s": 5e-4,
}


def errors(log: hil.Log) -> np.ndarray:
    """The filter's true error state, a row for each logged cycle."""
    n = len(log["filter.bias_rad_s"])
    turn = (
        Rotation.from_quat(log["truth.q_body_to_eci"][:n])
        * Rotation.from_quat(log["filter.q_body_to_eci"]).inv()
    )
    return np.hstack([turn.as_rotvec(), log["truth.gyro_bias_rad_s"][:n, 0] - log["filter.bias_rad_s"]])


def farrenkopf_ratios(duration_s: float = 20000) -> tuple[float, float]:
    """The rms errors of angle and bias just after an update, over their steady-state optima.

    Farrenkopf's closed form (J. Guidance and Control 1(4), 1978), for one axis of a craft at rest.
    """
    tracker = {"cross_noise_rad": TRACKER_RAD, "rate_hz": TRACKER_HZ}
    log = fly({"duration_s": duration_s, "gyros.gyro": GYRO, "star_trackers.stars": tracker})
    settled = errors(log)[500:]

    dt = 1 / TRACKER_HZ
    s_u, s_v = RATE_WALK * dt**1.5 / TRACKER_RAD, ANGLE_WALK * dt**0.5 / TRACKER_RAD
    gamma = np.sqrt(1 + s_v**2 / 4 + s_u**2 / 48)
    zeta = gamma + s_u / 4 + np.sqrt(2 * gamma * s_u + s_v**2 + s_u**2 / 3) / 2
    angle = TRACKER_RAD * np.sqrt(1 - zeta**-2)
    bias = TRACKER_RAD / dt * np.sqrt(s_u * (zeta - 1 / zeta) - s_u**2 / 2)
    return np.sqrt(np.mean(settled[:, :3] ** 2)) / angle, np.sqrt(np.mean(settled[:, 3:] ** 2)) / bias


class Consistency(NamedTuple):
    mean: float
    """Six, for a consistent filter."""
    inside: float
    """The share of the times at which the mean over the seeds is within its 95% bounds."""


def nees(seeds: int = 50, duration_s: float = 600) -> Consistency:
    """On a tumbling craft, with a tracker that is late, and six times worse about its boresight."""
    settings: dict[str, Any] = {
        "duration_s": duration_s,
        "initial.rate_body_deg_s": [1.0, -1.5, 0.8],
        "gyros.gyro": GYRO,
        "star_trackers.stars": {
            "cross_noise_arcsec": 8,
            "roll_noise_arcsec": 50,
            "rate_hz": 5,
            "latency_s": 0.2,
        },
    }
    runs = []
    for seed in range(seeds):
        log = fly(settings, seed=seed)
        error, covariance = errors(log)[1:], log["filter.covariance"][1:]  # the first fix comes at 0.2 s
        runs.append(np.einsum("ni,ni->n", error, np.linalg.solve(covariance, error[..., None])[..., 0]))
    averaged = np.mean(runs, axis=0)
    low, high = np.array(chi2.interval(0.95, 6 * seeds)) / seeds
    return Consistency(averaged.mean(), np.mean((low < averaged) & (averaged < high)))

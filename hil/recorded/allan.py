"""A gyro's noise from a recording at rest: the overlapping Allan deviation, and the model that fits it.

σ²(τ) = N²/τ + (0.664 B)² + K² τ/3, with N the angle random walk, B the bias instability and K the rate
random walk.
"""

import dataclasses
import itertools

import numpy as np

from adcs.maths.primitives import Array

MIN_ROWS = 100
MIN_CLUSTERS = 8
FLICKER = 2 * np.log(2) / np.pi
SPIKE = 8.0
"""Times the size that nine in ten deviations are within."""
MOVING_RAD_S = np.radians(1.0)
"""No gyro's bias wanders this much, or is ten times as large."""


@dataclasses.dataclass(frozen=True)
class Noise:
    """Each array has a column for each axis."""

    rows: int
    tau_s: Array
    deviation_rad_s: Array
    bias_rad_s: Array
    angle_random_walk_rad_sqrt_s: Array
    bias_instability_rad_s: Array
    """From the curve's lowest point; an upper bound, if that is its end."""
    rate_random_walk_rad_s_sqrt_s: Array
    """For a filter with no flicker state: the least that covers the curve at long times."""
    notes: list[str]
    warnings: list[str]


def analyse(time_s: Array, rate_rad_s: Array) -> Noise:
    """Rows with a NaN are passed over. Raises ValueError."""
    known = np.isfinite(rate_rad_s).all(axis=1)
    time_s, rate = time_s[known], rate_rad_s[known]
    if len(rate) < MIN_ROWS:
        raise ValueError(f"has {len(rate)} rows with a rate, and the Allan deviation needs {MIN_ROWS}")
    if not np.ptp(rate, axis=0).all():
        raise ValueError("a column never changes, so its noise does not show")
    away = abs(rate - np.median(rate, axis=0))
    step = [
        np.diff(np.unique(axis)).min() for axis in rate.T
    ]  # a coarse gyro is at its median most of the time
    spikes = (away > SPIKE * np.maximum(np.quantile(away, 0.9, axis=0), step)).any(axis=1)
    rate[spikes] = np.median(rate, axis=0)
    steps_s = np.diff(time_s)
    regular = steps_s < 2.5 * np.quantile(steps_s, 0.99)  # a buffered sensor is stamped in bursts
    period_s, bias = steps_s[regular].mean(), rate.mean(axis=0)
    sizes = np.unique(
        np.geomspace(1, len(rate) // MIN_CLUSTERS, 1 + round(5 * np.log10(len(rate) / MIN_CLUSTERS))).round()
    ).astype(int)
    angle = np.cumsum(np.vstack([np.zeros(3), rate - bias]), axis=0)
    variance = np.array(
        [
            np.mean((angle[2 * m :] - 2 * angle[m:-m] + angle[: -2 * m]) ** 2, axis=0) / (2 * m * m)
            for m in sizes
        ]
    )
    tau_s = sizes * period_s
    white, flat, walk = np.transpose([_fit(tau_s, axis, len(rate) / sizes) for axis in variance.T])

    notes, warnings = [], []
    if spikes.any():
        notes.append(f"dropped {spikes.sum():,} row(s) with a spike")
    if gaps := np.count_nonzero(~regular):
        notes.append(f"closed up {gaps:,} gap(s), of {steps_s[~regular].sum():.3g} s in all")
    wander = np.sqrt(variance[tau_s >= min(1.0, tau_s[-1])]).max()
    drifts = (variance[-1] > 100 * variance[0]).any()
    if max(wander, abs(bias).max() / 10) > MOVING_RAD_S or drifts or spikes.mean() > 0.01:
        warnings.append(
            "the gyro does not seem to have been at rest, or the unit is wrong: this is not its noise"
        )
    # What is not white at the longest time is put down to the walk, or hides below the white noise there.
    covering = np.maximum(walk + 3 * flat / tau_s[-1], np.where(walk > 0, 0, 3 * white / tau_s[-1] ** 2))
    if (walk * tau_s[-1] / 3 < variance[-1] / 2).any():
        warnings.append(
            f"{time_s[-1] - time_s[0]:.0f} s is too short to show the rate random walk, so that is a bound; "
            "record for longer"
        )
    return Noise(
        rows=len(rate),
        tau_s=tau_s,
        deviation_rad_s=np.sqrt(variance),
        bias_rad_s=bias,
        angle_random_walk_rad_sqrt_s=np.sqrt(white),
        bias_instability_rad_s=np.sqrt(variance.min(axis=0) / FLICKER),
        rate_random_walk_rad_s_sqrt_s=np.sqrt(covering),
        notes=notes,
        warnings=warnings,
    )


def _fit(tau_s: Array, variance: Array, clusters: Array) -> Array:
    """N², (0.664 B)² and K², none negative. Each point counts by its clusters, and in proportion.

    A gyro's own low-pass filter holds the first points down, so those before the peak of σ²τ are left out.
    """
    product = variance * tau_s
    start = next((i for i in range(len(tau_s) // 2) if product[i] > 0.85 * product[i + 2]), 0)
    tau_s, variance, clusters = tau_s[start:], variance[start:], np.minimum(clusters[start:], 1000)
    terms = np.column_stack([1 / tau_s, np.ones(len(tau_s)), tau_s / 3])
    best, expected = np.zeros(3), variance
    for _ in range(4):  # weighting by the model, since a point that is low by chance would count too much
        weights, least = np.sqrt(clusters) / expected, np.inf
        for used in itertools.product([True], [False, True], [False, True]):
            x = np.zeros(3)
            x[list(used)] = np.linalg.lstsq(terms[:, used] * weights[:, None], variance * weights)[0]
            cost = (((terms @ x - variance) * weights) ** 2).sum() + 8 * sum(
                used
            )  # a term must earn its place
            if (x >= 0).all() and cost < least:
                best, least = x, cost
        expected = terms @ best
    return best

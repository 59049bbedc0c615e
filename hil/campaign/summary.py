"""What a campaign's cases come to."""

import dataclasses
import functools
import hashlib
import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np

from adcs.maths.primitives import Array
from hil.campaign.worker import Row
from hil.scenario.loader import Setup
from hil.verdict.fallback import Fallback

PERCENTILES = (1, 5, 50, 95, 99)


@dataclasses.dataclass(frozen=True)
class Spread:
    """Of one requirement."""

    name: str
    passed: int
    percentiles: dict[str, float]
    worst: float
    worst_case: int | None
    drivers: dict[str, float]
    """The inputs that it goes with most, and their rank correlations. None that chance would explain."""
    judged_in_fallback: int
    """In how many cases."""


@dataclasses.dataclass(frozen=True)
class Summary:
    source: str
    """The scenario, as it was named."""
    nominal: Setup
    rows: list[Row]
    resumed: int
    journal: Path

    @property
    def passed(self) -> int:
        return sum(row["verdict"] == "pass" for row in self.rows)

    @property
    def fallbacks(self) -> dict[int, Fallback]:
        """By case, for those that did not end in the mode that was asked for."""
        return {row["case"]: Fallback(**row["fallback"]) for row in self.rows if row["fallback"]}

    @property
    def digest(self) -> str:
        return hashlib.sha256(
            json.dumps([(row["verdict"], row["digest"]) for row in self.rows]).encode()
        ).hexdigest()

    @functools.cached_property
    def inputs(self) -> dict[str, Array]:
        names = dict.fromkeys(name for row in self.rows for name in row["inputs"])
        return {name: np.array([row["inputs"].get(name) for row in self.rows], float) for name in names}

    def values(self, requirement: int, column: int = 0) -> Array:
        """Its value in each case, or with `column` its margin or passing. NaN where there is none."""
        return np.array(
            [row["requirements"][requirement][column] if row["requirements"] else None for row in self.rows],
            float,
        )

    @functools.cached_property
    def spreads(self) -> list[Spread]:
        spreads = []
        for i, requirement in enumerate(self.nominal.scenario.requirements):
            values, margins, passes = (self.values(i, column) for column in range(3))
            known = values[np.isfinite(values)]
            levels = (
                np.percentile(known, PERCENTILES).tolist() if len(known) else [math.nan] * len(PERCENTILES)
            )
            # A case that was judged, but had no value, is the worst of all.
            worst = int(np.where(np.isnan(passes), np.inf, np.nan_to_num(margins, nan=-np.inf)).argmin())
            spreads.append(
                Spread(
                    requirement.name,
                    int(np.nansum(passes)),
                    dict(zip(map(str, PERCENTILES), levels, strict=True)),
                    float(values[worst]),
                    None if np.isnan(passes[worst]) else worst,
                    drivers(self.inputs, values),
                    sum(i in row["judged_in_fallback"] for row in self.rows),
                )
            )
        return spreads


def pass_interval(passed: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's exact 95% interval."""
    log_factorial = np.concatenate([[0], np.cumsum(np.log(np.arange(1, runs + 1)))])

    def least_rate(count: int) -> float:
        """At which this many or more would be seen 2.5% of the time."""
        low, high, k = 0.0, 1.0, np.arange(count, runs + 1)
        for _ in range(45 if count else 0):
            p = (low + high) / 2
            terms = (
                log_factorial[runs]
                - log_factorial[k]
                - log_factorial[runs - k]
                + k * np.log(p)
                + (runs - k) * np.log1p(-p)
            )
            low, high = (low, p) if np.exp(terms).sum() > 0.025 else (p, high)
        return low

    return least_rate(passed), 1 - least_rate(runs - passed)


def drivers(inputs: dict[str, Array], values: Array, most: int = 3) -> dict[str, float]:
    """By Spearman's correlation with each input, or with its distance from the median if that is more."""
    found, threshold = {}, NormalDist().inv_cdf(1 - 0.025 / max(2 * len(inputs), 1))
    for name, x in inputs.items():
        both = np.isfinite(x) & np.isfinite(values)
        if both.sum() > 4:
            ways = {name: x[both], f"|{name}|": abs(x[both] - np.median(x[both]))}
            label, rho = max(
                ((k, _spearman(way, values[both])) for k, way in ways.items()), key=lambda pair: abs(pair[1])
            )
            if abs(rho) * math.sqrt(both.sum() - 1) > threshold:
                found[label] = rho
    return dict(sorted(found.items(), key=lambda pair: -abs(pair[1]))[:most])


def _spearman(x: Array, y: Array) -> float:
    def ranks(values: Array) -> Array:
        ordered = np.sort(values)
        return ordered.searchsorted(values) + ordered.searchsorted(values, "right")

    return float(np.corrcoef(ranks(x), ranks(y))[0, 1]) if np.ptp(x) and np.ptp(y) else 0.0

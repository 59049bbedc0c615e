"""The sampled loop, broken at the law's torque: its margins, responses and roots."""

import dataclasses
import functools
import math

import control as ct
import numpy as np

from adcs.maths.primitives import Array
from hil.design.plant import Plant

STEP_POINTS = 4000
_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True)
class Margins:
    """Of one axis, with the other two closed. NaN where there is no such limit."""

    crossover_rad_s: float
    phase_margin_deg: float
    gain_margin_up_db: float
    gain_margin_down_db: float
    delay_margin_s: float
    bandwidth_rad_s: float
    """Where the closed loop is last within 3 dB."""


@dataclasses.dataclass(frozen=True)
class StepFigures:
    rise_s: float
    """To the first crossing of the target."""
    overshoot: float
    settling_s: float
    """To 2%."""


def margins(frequencies_rad_s: Array, response: Array) -> Margins:
    """From the loop's frequency response, which must be of a stable closed loop."""
    crossover, phase, delay_s = _crossovers(frequencies_rad_s, response)
    real = _at_zeros(response.imag, response.real)
    real = np.append(real, response[-1].real if abs(response[-1].imag) < 1e-6 * abs(response[-1]) else [])
    gains_db = -20 * np.log10(-real[real < -1e-6])
    passes = abs(response / (1 + response)) > math.sqrt(0.5)
    worst = abs(phase).argmin() if len(phase) else None
    return Margins(
        crossover_rad_s=math.nan if worst is None else float(crossover[worst]),
        phase_margin_deg=math.nan if worst is None else math.degrees(abs(phase[worst])),
        gain_margin_up_db=float(min(gains_db[gains_db > 0], default=math.nan)),
        gain_margin_down_db=float(max(gains_db[gains_db < 0], default=math.nan)),
        delay_margin_s=float(min(delay_s, default=math.nan)),
        bandwidth_rad_s=float(max(frequencies_rad_s[passes], default=math.nan)),
    )


def step_figures(time_s: Array, angle: Array) -> StepFigures:
    """Against a target of one. NaN for what does not happen."""
    outside = np.flatnonzero(abs(angle - 1) > 0.02).max(initial=0) + 1
    return StepFigures(
        rise_s=float(min(_at_zeros(angle - 1, time_s), default=math.nan)),
        overshoot=max(float(angle.max()) - 1, 0.0),
        settling_s=float(time_s[outside]) if outside < len(time_s) else math.nan,
    )


class Loop:
    def __init__(self, plant: Plant, law: ct.StateSpace) -> None:
        self._plant, self._law, self.period_s = plant, law, law.dt
        self._open = -(law * plant.sensing * plant.motion)
        self.poles = self._closed_poles(1.0)
        """In the s plane."""
        self.stable = bool(self.poles.real.max() < _ROUNDING / self.period_s)

    @functools.cached_property
    def frequencies_rad_s(self) -> Array:
        """Up to the Nyquist frequency, and dense about each lightly damped pole and zero."""
        nyquist, sizes = np.pi / self.period_s, abs(self.poles)
        lowest = min(sizes[sizes > 10 * _ROUNDING / self.period_s].min(initial=nyquist), nyquist / 100) / 30
        opened = _to_s(np.linalg.eigvals(self._open.A), self.period_s)
        sharp = [p for p in (*opened, *self.poles) if p.imag > lowest and abs(p.real) < 0.05 * p.imag]
        near = [p.imag * (1 + sign * np.geomspace(1e-4, 0.1, 60)) for p in sharp for sign in (-1, 1)]
        return np.unique(np.concatenate([np.geomspace(lowest, nyquist, 1500), *near]).clip(max=nyquist))

    @functools.cached_property
    def _response(self) -> Array:
        return np.moveaxis(
            self._open(np.exp(1j * self.frequencies_rad_s * self.period_s), warn_infinite=False), 2, 0
        )

    def response(self, axis: int) -> Array:
        """Of one axis's loop, with the other two closed."""
        return 1 / np.linalg.inv(np.eye(3) + self._response)[:, axis, axis] - 1

    def margins(self, axis: int) -> Margins:
        return margins(self.frequencies_rad_s, self.response(axis))

    @property
    def delay_margin_s(self) -> float:
        """For one delay on all three axes, as a link's is: from the loci of the loop's eigenvalues."""
        loci: Array = np.linalg.eigvals(self._response)
        loci = np.take_along_axis(loci, abs(loci).argsort(axis=1), axis=1)
        return float(
            min(
                np.concatenate([_crossovers(self.frequencies_rad_s, locus)[2] for locus in loci.T]),
                default=math.nan,
            )
        )

    def step(self, span_s: float) -> tuple[Array, Array]:
        """Times, and each axis's angle after a unit step of its own target. The rate's target stays zero."""
        plant, every = self._plant, max(1, int(span_s / self.period_s / STEP_POINTS))
        closed = ct.feedback(plant.motion * self._law, plant.sensing, sign=1)[:3, :3]
        n = closed.nstates
        whole = np.linalg.matrix_power(
            np.block([[closed.A, -closed.B], [np.zeros((3, n)), np.eye(3)]]), every
        )
        thinned = ct.ss(whole[:n, :n], whole[:n, n:], closed.C, -closed.D, every * self.period_s)
        time_s = thinned.dt * np.arange(max(10, int(span_s / thinned.dt)))
        return time_s, np.einsum("iit->it", ct.step_response(thinned, time_s).outputs)

    @property
    def span_s(self) -> float:
        """Long enough to see a step settle."""
        decays = -self.poles.real[self.poles.real < -_ROUNDING / self.period_s]
        fastest = max(
            (m for axis in range(3) if (m := self.margins(axis).crossover_rad_s) > 0),
            default=0.1 / self.period_s,
        )
        return float(
            np.clip(6 / min(decays, default=math.inf), 20 / fastest, (2000 if self.stable else 20) / fastest)
        )

    def root_locus(self, factors: Array) -> Array:
        """The poles, a row for each factor on the gain of all three axes."""
        return np.array([self._closed_poles(factor) for factor in factors])

    def _closed_poles(self, factor: float) -> Array:
        return _to_s(ct.feedback(factor * self._open, np.eye(3)).poles(), self.period_s)


def _to_s(poles: Array, period_s: float) -> Array:
    return np.log(np.where(abs(poles) > 1e-12, poles, 1e-12).astype(complex)) / period_s


def _crossovers(frequencies_rad_s: Array, response: Array) -> tuple[Array, Array, Array]:
    """Where the gain is one; the phase there from -180°; and the delay that would use it up."""
    gain = np.log(np.maximum(abs(response), 1e-300))
    crossover, phase = _at_zeros(gain, frequencies_rad_s), np.angle(-_at_zeros(gain, response))
    return crossover, phase, phase % (2 * np.pi) / crossover


def _at_zeros(x: Array, values: Array) -> Array:
    i = np.flatnonzero(x[:-1] * x[1:] < 0)
    return values[i] + (values[i + 1] - values[i]) * (x[i] / (x[i] - x[i + 1]))

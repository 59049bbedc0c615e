"""Finds gains that meet a specification on the sampled loop: the book's recipe, and then its iteration."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from hil.design import recipes
from hil.design.loop import Loop, step_figures
from hil.design.recipes import Pid

Build = Callable[[Pid], Loop]


@dataclasses.dataclass(frozen=True)
class TimeSpec:
    overshoot: float
    settling_s: float
    rise_s: float = math.inf

    def lateness(self, loop: Loop) -> tuple[float, float]:
        """The worst axis's overshoot, and then its times, as shares of what is allowed."""
        if not loop.stable:
            return math.inf, math.inf
        time_s, angles = loop.step(6 * self.settling_s)
        figures = [step_figures(time_s, angle) for angle in angles]
        times = [f.settling_s / self.settling_s for f in figures]
        times += [f.rise_s / self.rise_s for f in figures if self.rise_s < math.inf]
        return max(f.overshoot for f in figures) / self.overshoot, float(np.nan_to_num(times, nan=6).max())

    def miss(self, loop: Loop) -> float:
        """At most one, if it is met."""
        return max(self.lateness(loop))

    def tune(self, build: Build, integral: bool) -> Pid:
        """More damping and a slower integral until the overshoot is met, and each time the speed to suit."""
        tried, least = [], recipes.damping_for(self.overshoot)
        for share in np.linspace(0, 1, 12):
            damping = least + (0.98 - least) * share**1.5
            frequency = recipes.frequency_for(damping, self.settling_s, self.rise_s)
            pole = frequency * complex(-damping, math.sqrt(1 - damping**2))
            pid = recipes.place(pole, integral * min(0.3, self.overshoot / 2) * frequency / (1 + 3 * share))
            for _ in range(4):
                overshoot, time = self.lateness(build(pid))
                tried.append((max(overshoot, time), pid))
                if tried[-1][0] <= 1:
                    return pid
                if overshoot > 1:
                    break
                pid = pid.faster(1.02 * time)
        return min(tried)[1]


@dataclasses.dataclass(frozen=True)
class FrequencySpec:
    crossover_rad_s: float
    phase_margin_deg: float

    def achieved(self, loop: Loop) -> tuple[float, float]:
        """The least crossover and margin of any axis."""
        margins = [loop.margins(axis) for axis in range(3)]
        return min(m.crossover_rad_s for m in margins), min(m.phase_margin_deg for m in margins)

    def miss(self, loop: Loop) -> float:
        crossover, margin = self.achieved(loop)
        shares = 0.99 * self.crossover_rad_s / crossover, 0.99 * self.phase_margin_deg / margin
        return max(shares) if loop.stable and np.isfinite(shares).all() else math.inf

    def tune(self, build: Build, integral: bool) -> Pid:
        """Asks the recipe for whatever the delays take away."""
        crossover, margin = self.crossover_rad_s, self.phase_margin_deg
        tried: list[tuple[float, int, Pid]] = []
        for _ in range(12):
            pid = recipes.shape(crossover, math.radians(min(margin, 89.0 - 5 * integral)), integral)
            loop = build(pid)
            got = self.achieved(loop) if loop.stable else (self.crossover_rad_s, 0.0)
            tried.append((max(self.miss(loop), 1.0), -len(tried), pid))
            errors = got[0] / self.crossover_rad_s - 1, got[1] / self.phase_margin_deg - 1
            if not max(map(abs, errors)) > 1e-3:
                break
            crossover = float(
                np.clip(crossover / (1 + errors[0]), self.crossover_rad_s / 3, 3 * self.crossover_rad_s)
            )
            margin = max(margin + self.phase_margin_deg - got[1], 1.0)
        return min(tried)[2]

"""Gains for one axis, 1/(I s²), by the methods of de Ruiter, Damaren and Forbes (§17, 20 and 23)."""

import math
from typing import NamedTuple

PI_LAG_RAD = math.radians(5.0)
"""What the book allows for the integral's lag at crossover."""
PI_CORNER = 0.1
"""The integral's corner, as a share of the crossover."""


class Pid(NamedTuple):
    """For a unit inertia: multiply by the moment."""

    kp: float
    kd: float
    ki: float = 0.0

    def faster(self, factor: float) -> "Pid":
        """With the same response in less time."""
        return Pid(self.kp * factor**2, self.kd * factor, self.ki * factor**3)

    @property
    def settings(self) -> dict[str, float]:
        """The keys of `[flight.control]`."""
        frequency = math.sqrt(self.kp)
        return {
            "bandwidth_rad_s": frequency,
            "damping": self.kd / (2 * frequency),
            "integral_ratio": self.ki / frequency**3,
        }


def damping_for(overshoot: float) -> float:
    return -math.log(overshoot) / math.hypot(math.pi, math.log(overshoot))


def frequency_for(damping: float, settling_s: float, rise_s: float = math.inf) -> float:
    """The least natural frequency that settles to 2%, and first reaches the target, in these times."""
    ringing = math.sqrt(1 - damping**2)
    return max(
        -math.log(0.02 * ringing) / (damping * settling_s),
        (math.pi - math.acos(damping)) / (rise_s * ringing),
    )


def crossover_ratio(damping: float) -> float:
    """The crossover over the natural frequency."""
    return (math.sqrt(4 * damping**4 + 1) - 2 * damping**2) ** -0.5


def place(pole: complex, integral_corner_rad_s: float = 0.0) -> Pid:
    """K (s + z₁)(s + z₂)/s, with z₁ given, and K and z₂ such that the loop has this pole."""
    w = -(pole**3) / (pole + integral_corner_rad_s)
    gain = w.imag / pole.imag
    zero = w.real / gain - pole.real
    return Pid(gain * (integral_corner_rad_s + zero), gain, gain * integral_corner_rad_s * zero)


def shape(crossover_rad_s: float, margin_rad: float, integral: bool) -> Pid:
    """K (T s + 1)(s + z)/s, whose lead gives the phase margin. The PID's ends 0.71° short."""
    lead = margin_rad + PI_LAG_RAD * integral
    time_s, zero = math.tan(lead) / crossover_rad_s, PI_CORNER * crossover_rad_s * integral
    gain = crossover_rad_s**3 * math.cos(lead) / math.hypot(crossover_rad_s, zero)
    return Pid(gain * (1 + time_s * zero), gain * time_s, gain * zero)

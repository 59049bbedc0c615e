"""What a fault is, and which kinds apply to which devices."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from adcs.config.tuning import DEGREE
from adcs.config.types import Fraction, NonNegative, Number, Positive, Settings

Kind = Literal[
    "off", "stuck", "nan", "bias", "noise", "delay", "spikes", "reversed",
    "seized", "drag", "stuck_open", "lost", "late",
]  # fmt: skip
LINK = "link"
"""Stands in place of a device's name, and of its kind."""
MAX_FAULTS = 1000


class Target(NamedTuple):
    kinds: tuple[Kind, ...]
    size_key: str = ""
    bias: float = 0.0
    """The default size of a bias. That of noise is half of it, and that of a spike five times."""


_ANY: tuple[Kind, ...] = ("off", "stuck", "bias", "noise", "delay", "spikes")
_SENSOR: tuple[Kind, ...] = (*_ANY, "nan")
# fmt: off
TARGETS = {
    "gyros":              Target((*_SENSOR, "reversed"),                   "size_rad_s", 1 * DEGREE),
    "accelerometers":     Target((*_SENSOR, "reversed"),                   "size_m_s2",  1e-5),
    "magnetometers":      Target((*_SENSOR, "reversed"),                   "size_t",     10e-6),
    "coarse_sun_sensors": Target((*_SENSOR, "reversed"),                   "size",       0.5),
    "fine_sun_sensors":   Target((*_SENSOR, "reversed"),                   "size_rad",   5 * DEGREE),
    "earth_sensors":      Target((*_SENSOR, "reversed"),                   "size_rad",   5 * DEGREE),
    "star_trackers":      Target((*_SENSOR, "reversed"),                   "size_rad",   5 * DEGREE),
    "gnss_receivers":     Target(_SENSOR,                                  "size_m",     50e3),
    "wheels":             Target((*_SENSOR, "reversed", "seized", "drag"), "size_rad_s", 200 * math.pi / 30),
    "torquers":           Target((*_ANY, "reversed"),                      "size_am2",   0.1),
    "thrusters":          Target(("off", "delay", "stuck_open")),
    "proportional_thrusters": Target(("off", "stuck", "delay")),
    "gimballed_wheels":   Target(("off", "stuck", "delay", "nan")),
    "piezos":             Target(("off", "stuck", "delay", "nan")),
    "latch_valves":       Target(("off", "stuck", "delay")),
    LINK:                 Target(("lost", "late")),
}
# fmt: on
_SHARES = {"bias": 1.0, "noise": 0.5, "spikes": 5.0}
Size = Annotated[Number, Field(ge=-1e12, le=1e12)]


class Fault(Settings):
    device: str
    """A device's name, or `link`."""
    kind: Kind
    at_s: NonNegative = 0.0
    until_s: NonNegative | None = None
    """Left out, the fault is for good."""
    for_s: Positive | None = None
    """In place of `until_s`."""
    size_rad_s: Size | None = None
    """Of a gyro's or a tachometer's `bias`, `noise` or `spikes`."""
    size_t: Size | None = None
    """The same, for a magnetometer."""
    size_m_s2: Size | None = None
    """For an accelerometer."""
    size: Size | None = None
    """For a coarse Sun sensor, as a fraction of full sunlight."""
    size_rad: Size | None = None
    """For a fine Sun sensor, an Earth sensor or a star tracker."""
    size_m: Size | None = None
    """For a GNSS receiver."""
    size_am2: Size | None = None
    """For a torquer."""
    size_nm: Annotated[Positive, Field(le=1e6)] | None = None
    """Of `drag`. By default a quarter of the wheel's top torque, or else 1 mN m."""
    delay_s: Annotated[Positive, Field(le=60)] | None = None
    """Of `delay`, by default 2; or of `late`, by default 0.2."""
    probability: Annotated[Fraction, Field(gt=0)] | None = None
    """That a sample has a spike, by default 0.05; or that a message is lost, by default 0.2."""

    forms = ((["until_s"], ["for_s"]),)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if any(key.startswith("size") and value == 0 for key, value in self):
            raise ValueError("a size of zero is no fault")
        if self.ends_s <= self.at_s:
            raise ValueError("until_s must come after at_s")
        return self

    @property
    def ends_s(self) -> float:
        return self.at_s + (self.for_s or math.inf) if self.until_s is None else self.until_s

    @property
    def lateness_s(self) -> float:
        """Of `delay` or `late`."""
        return self.delay_s or (2.0 if self.kind == "delay" else 0.2)

    def amount(self, device_kind: str) -> float:
        """Of a bias, noise or spikes."""
        target = TARGETS[device_kind]
        given = getattr(self, target.size_key)
        return target.bias * _SHARES[self.kind] if given is None else given

    def objection(self, kinds: dict[str, str]) -> tuple[str, str] | None:
        """The key to blame and the cause, if this does not apply. `kinds` gives each device's."""
        if self.device not in kinds:
            return "device", f"there is no device {self.device}"
        target = TARGETS[kinds[self.device]]
        if self.kind not in target.kinds:
            return (
                "kind",
                f"{self.kind} does not apply to {self.device}; choose from {', '.join(target.kinds)}",
            )
        takes = [target.size_key] if self.kind in _SHARES else []
        takes += ["probability"] if self.kind in ("spikes", "lost") else []
        takes += {"delay": ["delay_s"], "late": ["delay_s"], "drag": ["size_nm"]}.get(self.kind, [])
        for key, value in self:
            if value is not None and key not in ("device", "kind", "at_s", "until_s", "for_s", *takes):
                return key, f"{self.kind} on {self.device} takes {' and '.join(takes) or 'no size'}"
        return None


def device_kinds(names: dict[str, list[str]]) -> dict[str, str]:
    """The kind of everything that a fault can name."""
    return {name: kind for kind, each in names.items() for name in each} | {LINK: LINK}

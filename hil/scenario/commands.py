"""The keys of a mode command, whether it is timed in a scenario or sent to a running bench."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from adcs.config.tuning import ModeName
from adcs.config.types import Direction, NonNegative, Number, Quaternion, Settings, Vector
from adcs.maths.linear import cross, norm

Sight = Literal["sun", "nadir", "velocity", "orbit_normal", "field", "station"]
MANUAL_KEYS = {
    "wheel_torque_nm": "wheels",
    "dipole_am2": "torquers",
    "thruster_on_time_s": "thrusters",
    "thrust_n": "proportional_thrusters",
}
_MODE_KEYS = {
    "manual": MANUAL_KEYS,
    "inertial": ["q_body_to_eci"],
    "coning": ["q_body_to_eci", "cone_rad", "cone_rate_rad_s"],
    "burn": ["delta_v_m_s", "ignition_s"],
    "align": [
        "primary",
        "primary_eci",
        "primary_body",
        "secondary",
        "secondary_eci",
        "secondary_body",
        "station",
    ],
    "timeline": ["aem_file", "aem"],
}


class Station(Settings):
    latitude_rad: Annotated[Number, Field(ge=-math.pi / 2, le=math.pi / 2)]
    """Geodetic, on WGS 84."""
    longitude_rad: Annotated[Number, Field(ge=-2 * math.pi, le=2 * math.pi)]
    """East."""
    altitude_m: Annotated[Number, Field(ge=-1e4, le=1e8)] = 0.0


class Command(Settings):
    at_s: NonNegative
    """It takes effect in the first cycle at or after this time."""
    mode: ModeName
    """The craft stays in it, or falls back and returns to it. After `burn` it goes to `nadir`."""
    q_body_to_eci: Quaternion | None = None
    """For `inertial`. Left out, the attitude at the time is held. For `coning`, the cone's centre."""
    cone_rad: Annotated[NonNegative, Field(lt=math.pi)] | None = None
    """For `coning`: how far the body is tilted."""
    cone_rate_rad_s: Number | None = None
    """How fast the axis of that tilt goes round, from x at the epoch."""
    delta_v_m_s: Vector | None = None
    """For `burn`: along the velocity, the orbit normal, and outward."""
    ignition_s: NonNegative | None = None
    """By default as soon as the engine is aligned."""
    primary: Sight | None = None
    """For `align`: what `primary_body` points at. By default the station, if there is one."""
    primary_eci: Direction | None = None
    """In place of `primary`."""
    primary_body: Direction | None = None
    """By default +z."""
    secondary: Sight | None = None
    """What `secondary_body` gets as near to as it can. By default the velocity."""
    secondary_eci: Direction | None = None
    """In place of `secondary`."""
    secondary_body: Direction | None = None
    """By default +x."""
    station: Station | None = None
    """For `align`."""
    aem_file: str | None = None
    """For `timeline`: a CCSDS attitude ephemeris, relative to the file that names it."""
    aem: str | None = None
    """In place of `aem_file`: its text."""
    wheel_torque_nm: dict[str, Number] = Field(default_factory=dict)
    """For `manual`, by device. Held until the next command; a device not named gets zero."""
    dipole_am2: dict[str, Number] = Field(default_factory=dict)
    """Likewise."""
    thruster_on_time_s: dict[str, NonNegative] = Field(default_factory=dict)
    """For `manual`: one pulse of each."""
    thrust_n: dict[str, NonNegative] = Field(default_factory=dict)
    """For `manual`, and held."""

    forms = ((["primary"], ["primary_eci"]), (["secondary"], ["secondary_eci"]), (["aem_file"], ["aem"]))

    @property
    def axes_body(self) -> list[tuple[float, ...]]:
        return [self.primary_body or (0.0, 0.0, 1.0), self.secondary_body or (1.0, 0.0, 0.0)]

    @property
    def sights(self) -> list[str]:
        return [
            "inertial" if self.primary_eci else self.primary or "station",
            "inertial" if self.secondary_eci else self.secondary or "velocity",
        ]

    @model_validator(mode="after")
    def _fits_its_mode(self) -> Self:
        for mode, keys in _MODE_KEYS.items():
            for key in keys:
                if getattr(self, key) and key not in _MODE_KEYS.get(self.mode, ()):
                    raise ValueError(f'{key} goes with mode = "{mode}"')
        if self.mode == "timeline" and not (self.aem or self.aem_file):
            raise ValueError("timeline needs aem_file")
        if self.mode == "coning" and None in (self.cone_rad, self.cone_rate_rad_s):
            raise ValueError("coning needs cone_rad and cone_rate_rad_s")
        if self.mode == "burn" and not any(self.delta_v_m_s or ()):
            raise ValueError("burn needs a delta_v_m_s that is not zero")
        if self.mode == "align":
            if not (self.primary or self.primary_eci or self.station):
                raise ValueError("align needs primary, primary_eci or station")
            if ("station" in self.sights) != bool(self.station):
                raise ValueError('station goes with primary or secondary = "station", and they with it')
            if norm(cross(*map(np.array, self.axes_body))) < 0.01:
                raise ValueError(
                    "primary_body and secondary_body lie along one line; by default they are z and x"
                )
        return self

"""The simulator's typed configuration."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from adcs.config.types import (
    ZERO,
    Direction,
    Fraction,
    Inertia,
    NonNegative,
    Positive,
    Quaternion,
    Settings,
    Vector,
)
from sim.devices.config import DeviceSet
from sim.faults.config import Fault

Effect = Literal["gravity_gradient", "j2", "drag", "solar_pressure", "residual_dipole"]


class Surface(Settings):
    specular: Fraction = 0.0
    """The share of sunlight that is mirrored."""
    diffuse: Fraction = 0.0
    """The share that is scattered. The rest is absorbed."""

    @model_validator(mode="after")
    def _conserves_light(self) -> Self:
        if self.specular + self.diffuse > 1:
            raise ValueError("specular and diffuse add up to more than 1")
        return self


class Face(Surface):
    area_m2: Positive
    normal_body: Direction
    """Outward. A panel lit from both sides is two faces."""
    centre_body_m: Vector
    """From the centre of mass."""


class Box(Surface):
    size_m: Annotated[tuple[Positive, ...], Field(min_length=3, max_length=3)]
    """Along the body axes."""
    centre_body_m: Vector = ZERO
    """From the centre of mass."""

    @property
    def faces(self) -> list[Face]:
        size = np.array(self.size_m)
        return [
            Face(
                area_m2=float(size.prod() / abs(normal @ size)),
                normal_body=normal.tolist(),
                centre_body_m=(self.centre_body_m + normal * size / 2).tolist(),
                specular=self.specular,
                diffuse=self.diffuse,
            )
            for normal in [*np.eye(3), *-np.eye(3)]
        ]


class Spacecraft(Settings):
    mass_kg: Positive
    inertia_kg_m2: Inertia
    """About the centre of mass, with the wheels locked."""
    residual_dipole_am2: Vector = ZERO
    drag_coefficient: Positive = 2.2
    box: Box | None = None
    """Six faces at once."""
    faces: Annotated[tuple[Face, ...], Field(max_length=64)] = ()

    @property
    def all_faces(self) -> list[Face]:
        return [*(self.box.faces if self.box else []), *self.faces]


class Environment(Settings):
    effects: tuple[Effect, ...] = ()
    """Besides the Earth's point mass."""
    mu_m3_s2: Positive = 3.986004415e14
    earth_radius_m: Positive = 6378136.3
    """For J2, and for altitudes in `[orbit]`."""
    j2: Annotated[NonNegative, Field(le=0.1)] = 1.0826355e-3
    j2_pole_eci: Direction | None = None
    """By default the true pole of date."""
    density_scale: Positive = 1.0
    """Multiplies the air's density: about 0.2 at solar minimum, and 5 at maximum."""
    max_step_s: Annotated[Positive, Field(ge=1e-4, le=60)] = 0.1
    """The integrator's longest step. It shortens further by itself when the craft spins fast."""


class SimConfig(DeviceSet):
    epoch: AwareDatetime
    rate_hz: Positive
    seed: int
    spacecraft: Spacecraft
    environment: Environment
    q_body_to_eci: Quaternion
    rate_body_rad_s: Vector
    position_eci_m: Vector
    velocity_eci_m_s: Vector
    faults: tuple[Fault, ...] = ()

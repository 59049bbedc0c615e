"""The simulator's typed configuration."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from adcs.config.types import (
    ZERO,
    Direction,
    Fraction,
    Inertia,
    Limit,
    NonNegative,
    Number,
    Positive,
    Quaternion,
    Settings,
    Vector,
)
from adcs.maths.primitives import Array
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


class ElasticMode(Settings):
    """A bending or slosh mode, normalised to unit mass."""

    frequency_rad_s: Annotated[Positive, Field(le=1000)]
    """With the hub held still."""
    damping: Annotated[NonNegative, Field(le=2)] = 0.0
    coupling_body: Vector
    """The angular momentum of a unit modal rate, in √kg m."""
    initial_displacement: Number = 0.0


class Load(Settings):
    """A prescribed disturbance: a constant, and the parts that go as the cosine and sine of one frequency."""

    frame: Literal["body", "orbit", "eci"] = "body"
    frequency_rad_s: NonNegative = 0.0
    torque_nm: Vector = ZERO
    cosine_torque_nm: Vector = ZERO
    sine_torque_nm: Vector = ZERO
    force_n: Vector = ZERO
    """Through the centre of mass."""
    cosine_force_n: Vector = ZERO
    sine_force_n: Vector = ZERO
    from_s: NonNegative = 0.0
    until_s: Limit = math.inf


class Spacecraft(Settings):
    mass_kg: Positive
    inertia_kg_m2: Inertia
    """About the centre of mass, with the wheels locked and the structure undeformed."""
    residual_dipole_am2: Vector = ZERO
    drag_coefficient: Positive = 2.2
    box: Box | None = None
    """Six faces at once."""
    faces: Annotated[tuple[Face, ...], Field(max_length=64)] = ()

    elastic_modes: Annotated[tuple[ElasticMode, ...], Field(max_length=16)] = ()

    @property
    def coupling(self) -> Array:
        return np.reshape([mode.coupling_body for mode in self.elastic_modes], (-1, 3))

    @property
    def all_faces(self) -> list[Face]:
        return [*(self.box.faces if self.box else []), *self.faces]


class Environment(Settings):
    effects: tuple[Effect, ...] = ()
    """Besides the Earth's point mass."""
    loads: Annotated[tuple[Load, ...], Field(max_length=16)] = ()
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


def hub_inertia_kg_m2(craft: Spacecraft, devices: DeviceSet) -> Array:
    """What resists a sudden torque: the wheels are then free to spin, and the modes to bend."""
    rotors = sum(
        wheel.inertia_kg_m2 * np.outer(wheel.axis_body, wheel.axis_body) for wheel in devices.wheels.values()
    )
    return np.array(craft.inertia_kg_m2) - rotors - craft.coupling.T @ craft.coupling


def free_frequencies_rad_s(craft: Spacecraft) -> Array:
    """Of the elastic modes, with the hub free to turn."""
    mass = np.eye(len(craft.coupling)) - craft.coupling @ np.linalg.solve(
        craft.inertia_kg_m2, craft.coupling.T
    )
    stiffness = np.diag([mode.frequency_rad_s**2 for mode in craft.elastic_modes])
    return np.sqrt(np.sort(np.linalg.eigvals(np.linalg.solve(mass, stiffness)).real))

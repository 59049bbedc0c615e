"""Drag and sunlight on flat faces (de Ruiter, Damaren and Forbes, §12). No face shades another."""

from adcs.core.message import Message, Parameters, field
from adcs.maths import quaternion
from adcs.maths.linear import cross, total
from adcs.maths.primitives import Array, Scalar, maximum
from sim.environment.surroundings import Surroundings
from sim.state import Body


class Faces(Parameters):
    area_m2: Array = field("m^2", "faces")
    normal_body: Array = field("1", "faces", 3)
    centre_body_m: Array = field("m", "faces", 3)
    """From the centre of mass."""
    specular: Array = field("1", "faces")
    diffuse: Array = field("1", "faces")
    drag_factor: Scalar = field("1")
    """The drag coefficient times the density's scale."""


class Drag(Message):
    force_body_n: Array = field("N", 3)
    torque_body_nm: Array = field("N m", 3)


class SolarPressure(Message):
    force_body_n: Array = field("N", 3)
    torque_body_nm: Array = field("N m", 3)


def feel_drag(faces: Faces, body: Body, around: Surroundings) -> Drag:
    velocity = quaternion.rotate_back(body.q_body_to_eci, around.ground_velocity_eci_m_s)
    swept_m3_s = faces.area_m2 * maximum(faces.normal_body @ velocity, 0.0)
    per_volume = -0.5 * faces.drag_factor * around.density_kg_m3 * velocity
    return Drag(
        force_body_n=swept_m3_s.sum() * per_volume,
        torque_body_nm=cross(swept_m3_s @ faces.centre_body_m, per_volume),
    )


def feel_sunlight(faces: Faces, body: Body, around: Surroundings) -> SolarPressure:
    sun = quaternion.rotate_back(body.q_body_to_eci, around.sun_eci)

    def push(area_m2: Scalar, normal: Array, specular: Scalar, diffuse: Scalar) -> Array:
        cosine = maximum(normal @ sun, 0.0)
        recoil = (1 - specular) * sun + 2 * (specular * cosine + diffuse / 3) * normal
        return -around.solar_pressure_pa * area_m2 * cosine * recoil

    forces = list(map(push, faces.area_m2, faces.normal_body, faces.specular, faces.diffuse))
    return SolarPressure(
        force_body_n=total(forces), torque_body_nm=total(map(cross, faces.centre_body_m, forces))
    )

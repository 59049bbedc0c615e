"""Drag and sunlight on flat faces (de Ruiter, Damaren and Forbes, §12), and prescribed loads."""

import numpy as np

from adcs.core.message import Message, Parameters, field
from adcs.environment.earth import orbit_frame
from adcs.maths import quaternion
from adcs.maths.linear import cross, total
from adcs.maths.primitives import Array, Scalar, all_of, maximum, where
from sim.environment.surroundings import Surroundings
from sim.state import Body, Step


class Faces(Parameters):
    """None shades another."""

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


class LoadTable(Parameters):
    terms: Array = field("N m, N", "loads", 3, 6)
    """Torque and force: the constant, and what goes with the cosine and the sine."""
    frequency_rad_s: Array = field("rad/s", "loads")
    span_s: Array = field("s", "loads", 2)
    frame: Array = field("flag", "loads", 3)
    """Body, orbit or ECI."""


class Prescribed(Message):
    force_body_n: Array = field("N", 3)
    torque_body_nm: Array = field("N m", 3)


def feel_loads(table: LoadTable, body: Body, step: Step) -> Prescribed:
    """As at the middle of the step."""
    time_s, by_frame = step.time_s - step.dt_s / 2, np.zeros((3, 6))
    for terms, frequency, (from_s, until_s), frame in zip(*vars(table).values(), strict=True):
        wrench = np.array([1.0, np.cos(frequency * time_s), np.sin(frequency * time_s)]) @ terms
        by_frame = by_frame + np.outer(frame, where(all_of(time_s >= from_s, time_s < until_s), wrench, 0.0))
    in_body, in_orbit, in_eci = by_frame.reshape(3, 2, 3)
    in_eci = in_eci + in_orbit @ orbit_frame(body.position_eci_m, body.velocity_eci_m_s).T
    torque, force = in_body + in_eci @ quaternion.to_matrix(body.q_body_to_eci)
    return Prescribed(force_body_n=force, torque_body_nm=torque)

"""The coupled motion of the orbit, the rigid body and its wheels."""

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.environment.earth import gravity_m_s2
from adcs.maths import quaternion
from adcs.maths.integration import runge_kutta
from adcs.maths.linear import cross, total, unit
from adcs.maths.primitives import Array, Flag, Scalar, where
from sim.devices.actuators import ThrusterDrive, ThrusterModel, TorquerDrive, WheelDrive, WheelModel
from sim.disturbances import Drag, SolarPressure
from sim.environment.surroundings import Ephemeris, Surroundings
from sim.state import Body, Step


class Craft(Parameters):
    mass_kg: Scalar = field("kg")
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    """With the wheels locked."""
    free_inverse: Array = field("1/(kg m^2)", 3, 3)
    """The inverse of the inertia with the wheels free to spin."""
    residual_dipole_am2: Array = field("A m^2", 3)


class Gravity(Parameters):
    mu_m3_s2: Scalar = field("m^3/s^2")
    earth_radius_m: Scalar = field("m")
    j2: Scalar = field("1")
    has_fixed_pole: Flag = flag()
    fixed_pole_eci: Array = field("1", 3)
    has_gradient: Flag = flag()


class Loads(Message):
    """Those that are held in body axes through a step."""

    force_body_n: Array = field("N", 3)
    torque_body_nm: Array = field("N m", 3)


def sum_loads(
    thrusters: list[ThrusterModel], jets: list[ThrusterDrive], drag: Drag, light: SolarPressure
) -> Loads:
    pairs = zip(thrusters, jets, strict=True)
    moment = total(cross(thruster.position_body_m, jet.mean_force_body_n) for thruster, jet in pairs)
    return Loads(
        force_body_n=drag.force_body_n + light.force_body_n + total(jet.mean_force_body_n for jet in jets),
        torque_body_nm=drag.torque_body_nm + light.torque_body_nm + moment,
    )


def move(
    craft: Craft,
    gravity: Gravity,
    wheels: list[WheelModel],
    wheel_drives: list[WheelDrive],
    coils: list[TorquerDrive],
    loads: Loads,
    slow: Ephemeris,
    around: Surroundings,
    body: Body,
    step: Step,
) -> Body:
    """With I the locked inertia, and J, g, Ω and u each wheel's inertia, axis, speed and net torque:

        (I - Σ J g gᵀ) dω/dt = τ - ω × (I ω + Σ J Ω g) - Σ u g,      dΩ/dt = u/J - g · dω/dt.

    Surface and thruster forces are held in body axes through the step, and the field in inertial axes.
    """
    held_torque = loads.torque_body_nm - total(
        wheel.axis_body * drive.net_nm for wheel, drive in zip(wheels, wheel_drives, strict=True)
    )
    dipole = craft.residual_dipole_am2 + total(coil.mean_body_am2 for coil in coils)
    pole = where(gravity.has_fixed_pole, gravity.fixed_pole_eci, slow.eci_to_equator[2])
    gradient = where(gravity.has_gradient, 3 * gravity.mu_m3_s2, 0.0)

    def derivative(state: Array) -> Array:
        q, rate, position, velocity, speeds = np.split(state, _SPLITS)
        body_to_eci = quaternion.to_matrix(q)
        r, r2 = position @ body_to_eci, position @ position
        torque = (
            held_torque
            + cross(dipole, around.field_eci_t @ body_to_eci)
            + gradient / (r2 * r2 * np.sqrt(r2)) * cross(r, craft.inertia_kg_m2 @ r)
        )
        stored = total(w.inertia_kg_m2 * speed * w.axis_body for w, speed in zip(wheels, speeds, strict=True))
        spin_up = craft.free_inverse @ (torque - cross(rate, craft.inertia_kg_m2 @ rate + stored))
        pull = gravity_m_s2(position, gravity.mu_m3_s2, gravity.earth_radius_m, gravity.j2, pole)
        return np.array(
            [
                *quaternion.multiply(q, np.array([*(rate / 2), 0.0])),
                *spin_up,
                *velocity,
                *(pull + body_to_eci @ (loads.force_body_n / craft.mass_kg)),
                *(
                    d.net_nm / w.inertia_kg_m2 - w.axis_body @ spin_up
                    for w, d in zip(wheels, wheel_drives, strict=True)
                ),
            ]
        )

    start = [
        body.q_body_to_eci,
        body.rate_body_rad_s,
        body.position_eci_m,
        body.velocity_eci_m_s,
        body.wheel_speed_rad_s,
    ]
    q, rate, position, velocity, speeds = np.split(
        runge_kutta(derivative, np.concatenate(start), step.dt_s), _SPLITS
    )
    return Body(
        q_body_to_eci=unit(q),
        rate_body_rad_s=rate,
        position_eci_m=position,
        velocity_eci_m_s=velocity,
        wheel_speed_rad_s=speeds,
    )


_SPLITS = [4, 7, 10, 13]

"""What the simulator tells the log and the requirements, and never the flight software."""

import numpy as np

from adcs.core.message import field
from adcs.maths.primitives import Array, Scalar
from sim.devices.actuators import ThrusterDrive
from sim.devices.sensors import GyroBias
from sim.disturbances import Drag, SolarPressure
from sim.environment.surroundings import Surroundings
from sim.state import Body, Step


class Truth(Body):
    time_s: Scalar = field("s")
    sun_eci: Array = field("1", 3)
    sunlight: Scalar = field("1")
    field_eci_t: Array = field("T", 3)
    drag_torque_body_nm: Array = field("N m", 3)
    solar_torque_body_nm: Array = field("N m", 3)
    gyro_bias_rad_s: Array = field("rad/s", "gyros", 3)
    """In each gyro's own axes."""
    propellant_kg: Scalar = field("kg")
    """Used so far."""


def report_truth(
    body: Body,
    around: Surroundings,
    drag: Drag,
    light: SolarPressure,
    biases: list[GyroBias],
    jets: list[ThrusterDrive],
    step: Step,
) -> Truth:
    return Truth(
        **vars(body),
        time_s=step.time_s,
        sun_eci=around.sun_eci,
        sunlight=around.sunlight,
        field_eci_t=around.field_eci_t,
        drag_torque_body_nm=drag.torque_body_nm,
        solar_torque_body_nm=light.torque_body_nm,
        gyro_bias_rad_s=np.array([bias.sensor_rad_s for bias in biases]),
        propellant_kg=sum(jet.propellant_kg for jet in jets),
    )

"""From the configuration to the numbers on the simulator's bus, with each device's errors drawn."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from adcs.config import devices as nominal
from adcs.core.message import Message
from adcs.maths import quaternion
from adcs.maths.primitives import Array
from sim import noise
from sim.config import SimConfig
from sim.devices import actuators, sensors
from sim.devices import config as real
from sim.disturbances import Faces, LoadTable
from sim.dynamics import Craft, Gravity, Structure
from sim.state import Body

STANDARD_GRAVITY_M_S2 = 9.80665
IDEAL_TRACKER_RAD = 1e-9
"""Stands for no noise, where heads are weighted by the inverse of it."""


def dimensions(config: SimConfig) -> dict[str, int]:
    heads = max((len(tracker.boresights_sensor) for tracker in config.star_trackers.values()), default=0)
    craft, loads = config.spacecraft, config.environment.loads
    return {
        "faces": len(craft.all_faces),
        "heads": heads,
        "elastic_modes": len(craft.elastic_modes),
        "loads": len(loads),
    }


def initial_values(config: SimConfig) -> list[tuple[str | None, Message]]:
    values: list[tuple[str | None, Message]] = [
        (name, message)
        for kind, build in _BUILDERS.items()
        for name, device in getattr(config, kind).items()
        for message in build(device, noise.build_errors(config.seed, name), config)
    ]
    wheels = [message for _, message in values if isinstance(message, actuators.WheelModel)]
    return values + [(None, message) for message in _craft(config, wheels)]


def _craft(config: SimConfig, wheels: list[actuators.WheelModel]) -> Iterator[Message]:
    craft, environment = config.spacecraft, config.environment
    rotors = sum(wheel.inertia_kg_m2 * np.outer(wheel.axis_body, wheel.axis_body) for wheel in wheels)
    yield Craft.of(
        craft,
        free_inverse=np.linalg.inv(
            np.array(craft.inertia_kg_m2) - rotors - craft.coupling.T @ craft.coupling
        ),
        residual_dipole_am2=craft.residual_dipole_am2 if "residual_dipole" in environment.effects else 0.0,
    )
    modes = craft.elastic_modes
    yield Structure(
        coupling=craft.coupling,
        stiffness_per_s2=np.array([mode.frequency_rad_s**2 for mode in modes]),
        damping_per_s=np.array([2 * mode.damping * mode.frequency_rad_s for mode in modes]),
    )
    loads, terms = environment.loads, ("", "cosine_", "sine_")
    yield LoadTable(
        terms=np.array(
            [[getattr(load, f"{t}torque_nm") + getattr(load, f"{t}force_n") for t in terms] for load in loads]
        ),
        frequency_rad_s=np.array([load.frequency_rad_s for load in loads]),
        span_s=np.array([(load.from_s, load.until_s) for load in loads]),
        frame=np.array([[load.frame == frame for frame in ("body", "orbit", "eci")] for load in loads]),
    )
    yield Gravity.of(
        environment,
        j2=environment.j2 if "j2" in environment.effects else 0.0,
        has_fixed_pole=environment.j2_pole_eci is not None,
        fixed_pole_eci=environment.j2_pole_eci or 0.0,
        has_gradient="gravity_gradient" in environment.effects,
    )
    keys = ("area_m2", "normal_body", "centre_body_m", "specular", "diffuse")
    yield Faces(
        drag_factor=craft.drag_coefficient * environment.density_scale,
        **{key: np.array([getattr(face, key) for face in craft.all_faces]) for key in keys},
    )
    yield Body(
        q_body_to_eci=np.array(config.q_body_to_eci),
        rate_body_rad_s=np.array(config.rate_body_rad_s),
        wheel_speed_rad_s=np.array([wheel.initial_speed_rad_s for wheel in config.wheels.values()]),
        position_eci_m=np.array(config.position_eci_m),
        velocity_eci_m_s=np.array(config.velocity_eci_m_s),
        modal_displacement=np.array([mode.initial_displacement for mode in modes]),
    )


def _misalignment(sigma_rad: float, rng: Generator) -> Array:
    return quaternion.to_matrix(quaternion.from_rotvec(sigma_rad * rng.standard_normal(3)))


def _body_to_sensor(sensor: nominal.MountedSensor, rng: Generator) -> Array:
    return _misalignment(sensor.misalignment_sigma_rad, rng) @ sensor.sensor_to_body.T


def _response(sensor: nominal.TriadSensor, rng: Generator) -> Array:
    """From body axes to the raw sample, which the stated calibration would make right but for the draws."""
    gains = np.diag(1 + sensor.scale_sigma * rng.standard_normal(3))
    return np.linalg.inv(sensor.calibration_matrix) @ gains @ _body_to_sensor(sensor, rng)


def _gyro(gyro: real.Gyro, rng: Generator, config: SimConfig) -> Iterator[Message]:
    root_period = math.sqrt(gyro.period_s(config.rate_hz))
    yield sensors.GyroModel.of(
        gyro,
        body_to_sensor=_response(gyro, rng),
        offset_rad_s=gyro.calibration_bias_rad_s,
        noise_rad_s=gyro.angle_random_walk_rad_sqrt_s / root_period,
        bias_step_rad_s=gyro.rate_random_walk_rad_s_sqrt_s * root_period,
    )
    yield sensors.GyroBias(sensor_rad_s=gyro.bias_rad_s + gyro.bias_sigma_rad_s * rng.standard_normal(3))


def _magnetometer(magnetometer: real.Magnetometer, rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield sensors.MagnetometerModel.of(
        magnetometer,
        body_to_sensor=_response(magnetometer, rng),
        bias_t=magnetometer.bias_t
        + magnetometer.bias_sigma_t * rng.standard_normal(3)
        + magnetometer.calibration_bias_t,
    )


def _accelerometer(sensor: nominal.Accelerometer, rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield sensors.AccelerometerModel.of(
        sensor,
        body_to_sensor=_response(sensor, rng),
        bias_m_s2=sensor.calibration_bias_m_s2 + sensor.bias_sigma_m_s2 * rng.standard_normal(3),
    )


def _coarse_sun(cell: nominal.CoarseSunSensor, rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield sensors.CoarseSunModel.of(
        cell,
        normal_body=_misalignment(cell.misalignment_sigma_rad, rng) @ cell.normal_body,
        gain=1 + cell.scale_sigma * rng.standard_normal(),
        edge_cosine=math.cos(cell.half_angle_rad),
    )


def _fine_sun(sensor: nominal.FineSunSensor, rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield sensors.FineSunModel.of(
        sensor, body_to_sensor=_body_to_sensor(sensor, rng), edge_cosine=math.cos(sensor.half_angle_rad)
    )


def _star_tracker(tracker: real.StarTracker, rng: Generator, config: SimConfig) -> Iterator[Message]:
    heads, fitted = dimensions(config)["heads"], len(tracker.boresights_sensor)
    roll_rad = tracker.cross_noise_rad if tracker.roll_noise_rad is None else tracker.roll_noise_rad
    floor_rad = max(IDEAL_TRACKER_RAD, 1e-4 * max(roll_rad, tracker.cross_noise_rad))
    yield sensors.StarTrackerModel.of(
        tracker,
        q_sensor_to_body=quaternion.from_matrix(_body_to_sensor(tracker, rng).T),
        fitted=np.arange(heads) < fitted,
        boresights_sensor=np.resize(tracker.boresights_sensor, (heads, 3)),
        cross_noise_rad=max(tracker.cross_noise_rad, floor_rad),
        roll_noise_rad=max(roll_rad, floor_rad),
        earth_exclusion_rad=-math.pi if tracker.earth_exclusion_rad is None else tracker.earth_exclusion_rad,
    )


def _gnss(receiver: nominal.GnssReceiver, _rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield sensors.GnssModel.of(receiver)


def _wheel(wheel: real.Wheel, rng: Generator, _: SimConfig) -> Iterator[Message]:
    friction = math.exp(wheel.friction_sigma * rng.standard_normal())
    yield actuators.WheelModel.of(
        wheel,
        axis_body=_misalignment(wheel.misalignment_sigma_rad, rng) @ wheel.axis_body,
        coulomb_friction_nm=friction * wheel.coulomb_friction_nm,
        viscous_friction_nms=friction * wheel.viscous_friction_nms,
    )


def _torquer(torquer: real.Torquer, rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield actuators.TorquerModel.of(
        torquer,
        axis_body=_misalignment(torquer.misalignment_sigma_rad, rng) @ torquer.axis_body,
        gain=1 + torquer.scale_sigma * rng.standard_normal(),
    )


def _thruster(thruster: real.Thruster, rng: Generator, config: SimConfig) -> Iterator[Message]:
    name = next(name for name, each in config.thrusters.items() if each is thruster)
    thrust_n = thruster.thrust_n * max(1 + thruster.scale_sigma * rng.standard_normal(), 0.0)
    yield actuators.ThrusterModel.of(
        thruster,
        force_body_n=thrust_n
        * (_misalignment(thruster.misalignment_sigma_rad, rng) @ thruster.direction_body),
        flow_kg_s=thrust_n / (thruster.specific_impulse_s * STANDARD_GRAVITY_M_S2),
        fed_by=[name in latch.thrusters for latch in config.latch_valves.values()],
    )


def _earth(sensor: nominal.EarthSensor, rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield sensors.EarthSensorModel.of(
        sensor, body_to_sensor=_body_to_sensor(sensor, rng), edge_cosine=math.cos(sensor.half_angle_rad)
    )


def _gimballed_wheel(wheel: real.GimballedWheel, _rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield actuators.GimbalModel.of(wheel, limits=[wheel.max_torque_nm, *[wheel.max_gimbal_rate_rad_s] * 2])
    yield actuators.GimbalDrive(
        speed_rad_s=wheel.bias_speed_rad_s, gimbal_rad=np.array(wheel.initial_gimbal_rad)
    )


def _throttle(thruster: real.ProportionalThruster, rng: Generator, _: SimConfig) -> Iterator[Message]:
    gain = max(1 + thruster.scale_sigma * rng.standard_normal(), 0.0)
    turn = quaternion.from_rotvec(
        thruster.misalignment_rad + thruster.misalignment_sigma_rad * rng.standard_normal(3)
    )
    force = gain * quaternion.rotate(turn, np.array(thruster.direction_body))
    yield actuators.ThrottleModel.of(
        thruster,
        wrench=np.concatenate(
            [np.cross(np.add(thruster.position_body_m, thruster.position_error_m), force), force]
        ),
        flow_kg_n_s=gain / (thruster.specific_impulse_s * STANDARD_GRAVITY_M_S2),
    )


def _piezo(piezo: real.Piezo, _rng: Generator, _: SimConfig) -> Iterator[Message]:
    yield actuators.PiezoModel.of(piezo)


_BUILDERS: dict[str, Callable[[Any, Generator, SimConfig], Iterator[Message]]] = {
    "gyros": _gyro,
    "accelerometers": _accelerometer,
    "magnetometers": _magnetometer,
    "coarse_sun_sensors": _coarse_sun,
    "fine_sun_sensors": _fine_sun,
    "star_trackers": _star_tracker,
    "gnss_receivers": _gnss,
    "wheels": _wheel,
    "torquers": _torquer,
    "thrusters": _thruster,
    "earth_sensors": _earth,
    "gimballed_wheels": _gimballed_wheel,
    "proportional_thrusters": _throttle,
    "piezos": _piezo,
}

"""Sensors. Each task runs only in the steps in which its device takes a sample."""

from functools import reduce

import numpy as np

from adcs import hal
from adcs.core.message import Message, Parameters, field, flag
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, cholesky, cross, inverse, norm, total, unit
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from sim.devices.actuators import GimbalDrive, PiezoModel, TorquerDrive, TorquerModel, WheelModel
from sim.dynamics import Craft, Loads
from sim.environment.surroundings import Surroundings, earthshine
from sim.state import Body, Draw, Step


class GyroModel(Parameters, device="gyros"):
    body_to_sensor: Array = field("1", 3, 3)
    """Misalignment, scale error and what calibration undoes are included."""
    offset_rad_s: Array = field("rad/s", 3)
    """What calibration takes off."""
    averages: Flag = flag()
    noise_rad_s: Scalar = field("rad/s")
    bias_step_rad_s: Scalar = field("rad/s")
    max_rate_rad_s: Scalar = field("rad/s")


class GyroBias(Message, device="gyros"):
    sensor_rad_s: Array = field("rad/s", 3)
    time_s: Scalar = field("s")
    """This and the attitude are those of the last sample."""
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)


class GyroDraw(Draw, device="gyros"):
    noise: Array = field("1", 3)
    walk: Array = field("1", 3)


def sample_gyro(
    gyro: GyroModel, draw: GyroDraw, last: GyroBias, body: Body, step: Step
) -> tuple[hal.GyroSample, GyroBias]:
    bias = last.sensor_rad_s + gyro.bias_step_rad_s * draw.walk
    turn = quaternion.multiply(quaternion.conjugate(last.q_body_to_eci), body.q_body_to_eci)
    mean = quaternion.to_rotvec(turn) / (step.time_s - last.time_s)
    true = where(all_of(gyro.averages, step.time_s > last.time_s), mean, body.rate_body_rad_s)
    rate = gyro.body_to_sensor @ true + gyro.offset_rad_s + bias + gyro.noise_rad_s * draw.noise
    valid = _in_range(rate, gyro.max_rate_rad_s)
    sample = hal.GyroSample(time_s=step.time_s, valid=valid, rate_sensor_rad_s=where(valid, rate, 0.0))
    return sample, GyroBias(sensor_rad_s=bias, time_s=step.time_s, q_body_to_eci=body.q_body_to_eci)


class AccelerometerModel(Parameters, device="accelerometers"):
    body_to_sensor: Array = field("1", 3, 3)
    bias_m_s2: Array = field("m/s^2", 3)
    noise_m_s2: Scalar = field("m/s^2")


class AccelerometerDraw(Draw, device="accelerometers"):
    noise: Array = field("1", 3)


def sample_accelerometer(
    model: AccelerometerModel, draw: AccelerometerDraw, craft: Craft, loads: Loads, step: Step
) -> hal.AccelerometerSample:
    """It sits at the centre of mass."""
    true = model.body_to_sensor @ loads.force_body_n / craft.mass_kg
    measured = true + model.bias_m_s2 + model.noise_m_s2 * draw.noise
    return hal.AccelerometerSample(time_s=step.time_s, valid=True, acceleration_sensor_m_s2=measured)


class MagnetometerModel(Parameters, device="magnetometers"):
    body_to_sensor: Array = field("1", 3, 3)
    bias_t: Array = field("T", 3)
    noise_t: Scalar = field("T")
    max_field_t: Scalar = field("T")
    torquer_coupling_t_am2: Scalar = field("T/(A m^2)")


class MagnetometerDraw(Draw, device="magnetometers"):
    noise: Array = field("1", 3)


def sample_magnetometer(
    model: MagnetometerModel,
    draw: MagnetometerDraw,
    torquers: list[TorquerModel],
    drives: list[TorquerDrive],
    body: Body,
    around: Surroundings,
    step: Step,
) -> hal.MagnetometerSample:
    dipole = total(
        torquer.axis_body * drive.dipole_am2 for torquer, drive in zip(torquers, drives, strict=True)
    )
    local = (
        quaternion.rotate_back(body.q_body_to_eci, around.field_eci_t) + model.torquer_coupling_t_am2 * dipole
    )
    measured = model.body_to_sensor @ local + model.bias_t + model.noise_t * draw.noise
    valid = _in_range(measured, model.max_field_t)
    return hal.MagnetometerSample(time_s=step.time_s, valid=valid, field_sensor_t=where(valid, measured, 0.0))


class CoarseSunModel(Parameters, device="coarse_sun_sensors"):
    normal_body: Array = field("1", 3)
    gain: Scalar = field("1")
    edge_cosine: Scalar = field("1")
    noise: Scalar = field("1")
    albedo: Scalar = field("1")


class CoarseSunDraw(Draw, device="coarse_sun_sensors"):
    noise: Scalar = field("1")


def sample_coarse_sun(
    cell: CoarseSunModel, draw: CoarseSunDraw, body: Body, around: Surroundings, step: Step
) -> hal.CoarseSunSample:
    normal_eci = quaternion.rotate(body.q_body_to_eci, cell.normal_body)
    cosine = normal_eci @ around.sun_eci
    direct = where(cosine > cell.edge_cosine, around.sunlight * cosine, 0.0)
    light = direct + cell.albedo * earthshine(normal_eci, body, around)
    return hal.CoarseSunSample(
        time_s=step.time_s, valid=True, cosine=maximum(cell.gain * light + cell.noise * draw.noise, 0.0)
    )


class FineSunModel(Parameters, device="fine_sun_sensors"):
    body_to_sensor: Array = field("1", 3, 3)
    edge_cosine: Scalar = field("1")
    noise_rad: Scalar = field("rad")
    albedo: Scalar = field("1")


class FineSunDraw(Draw, device="fine_sun_sensors"):
    noise: Array = field("1", 3)


def sample_fine_sun(
    model: FineSunModel, draw: FineSunDraw, body: Body, around: Surroundings, step: Step
) -> hal.FineSunSample:
    """It reports the centroid of the light, which earthshine pulls toward nadir."""
    eci_to_sensor = model.body_to_sensor @ quaternion.to_matrix(body.q_body_to_eci).T
    glow = model.albedo * earthshine(eci_to_sensor[2], body, around)
    seen = unit(eci_to_sensor @ (around.sun_eci - glow * unit(body.position_eci_m)))
    valid = all_of(around.sunlight > 0.5, eci_to_sensor[2] @ around.sun_eci > model.edge_cosine)
    noisy = unit(seen + cross(model.noise_rad * draw.noise, seen))
    return hal.FineSunSample(time_s=step.time_s, valid=valid, sun_sensor=where(valid, noisy, 0.0))


class EarthSensorModel(Parameters, device="earth_sensors"):
    body_to_sensor: Array = field("1", 3, 3)
    edge_cosine: Scalar = field("1")
    noise_rad: Scalar = field("rad")


class EarthDraw(Draw, device="earth_sensors"):
    noise: Array = field("1", 3)


def sample_earth(model: EarthSensorModel, draw: EarthDraw, body: Body, step: Step) -> hal.EarthSample:
    nadir = model.body_to_sensor @ quaternion.rotate_back(body.q_body_to_eci, -unit(body.position_eci_m))
    valid, noisy = nadir[2] >= model.edge_cosine, unit(nadir + cross(model.noise_rad * draw.noise, nadir))
    return hal.EarthSample(time_s=step.time_s, valid=valid, nadir_sensor=where(valid, noisy, 0.0))


class StarTrackerModel(Parameters, device="star_trackers"):
    q_sensor_to_body: Array = field("1", 4)
    fitted: Array = flag("heads")
    boresights_sensor: Array = field("1", "heads", 3)
    cross_noise_rad: Scalar = field("rad")
    roll_noise_rad: Scalar = field("rad")
    sun_exclusion_rad: Scalar = field("rad")
    earth_exclusion_rad: Scalar = field("rad")
    max_rate_rad_s: Scalar = field("rad/s")


class StarTrackerDraw(Draw, device="star_trackers"):
    noise: Array = field("1", 3)


def sample_star_tracker(
    model: StarTrackerModel, draw: StarTrackerDraw, body: Body, around: Surroundings, step: Step
) -> hal.StarTrackerSample:
    """The heads that see stars are fused into one attitude."""
    q = quaternion.multiply(body.q_body_to_eci, model.q_sensor_to_body)
    information, seeing = np.zeros((3, 3)), []
    for fitted, boresight in zip(model.fitted, model.boresights_sensor, strict=True):
        boresight_eci = quaternion.rotate(q, boresight)
        dazzled = all_of(
            around.sunlight > 0.0, boresight_eci @ around.sun_eci > np.cos(model.sun_exclusion_rad)
        )
        above_limb_rad = angle_between(boresight_eci, -body.position_eci_m) - around.earth_half_angle_rad
        seeing.append(all_of(fitted, not_(dazzled), above_limb_rad > model.earth_exclusion_rad))
        along = np.outer(boresight, boresight)
        head = (np.eye(3) - along) / model.cross_noise_rad**2 + along / model.roll_noise_rad**2
        information = information + where(seeing[-1], head, 0.0)

    valid = all_of(any_of(*seeing), norm(body.rate_body_rad_s) < model.max_rate_rad_s)
    covariance = inverse(information)
    return hal.StarTrackerSample(
        time_s=step.time_s,
        valid=valid,
        q_sensor_to_eci=where(
            valid, quaternion.shortest(quaternion.turned(q, cholesky(covariance) @ draw.noise)), 0.0
        ),
        covariance_sensor_rad2=where(valid, covariance, 0.0),
    )


class GnssModel(Parameters, device="gnss_receivers"):
    position_noise_m: Scalar = field("m")
    velocity_noise_m_s: Scalar = field("m/s")


class GnssDraw(Draw, device="gnss_receivers"):
    position: Array = field("1", 3)
    velocity: Array = field("1", 3)


def sample_gnss(
    model: GnssModel, draw: GnssDraw, body: Body, around: Surroundings, step: Step
) -> hal.GnssSample:
    return hal.GnssSample(
        time_s=step.time_s,
        valid=True,
        position_ecef_m=around.eci_to_ecef @ body.position_eci_m + model.position_noise_m * draw.position,
        velocity_ecef_m_s=around.eci_to_ecef @ around.ground_velocity_eci_m_s
        + model.velocity_noise_m_s * draw.velocity,
    )


class WheelDraw(Draw, device="wheels"):
    noise: Scalar = field("1")


def sample_wheels(
    wheels: list[WheelModel], draws: list[WheelDraw], held: list[hal.WheelSample], body: Body, step: Step
) -> list[hal.WheelSample]:
    def sample(wheel: WheelModel, draw: WheelDraw, last: hal.WheelSample, speed: Scalar) -> hal.WheelSample:
        measured = speed + wheel.speed_noise_rad_s * draw.noise
        return where(draw.due, hal.WheelSample(time_s=step.time_s, valid=True, speed_rad_s=measured), last)

    return list(map(sample, wheels, draws, held, body.wheel_speed_rad_s))


class GimbalDraw(Draw, device="gimballed_wheels"):
    pass


def sample_gimballed_wheel(drive: GimbalDrive, draw: GimbalDraw, step: Step) -> hal.GimbalSample:
    return hal.GimbalSample(
        time_s=step.time_s, valid=True, speed_rad_s=drive.speed_rad_s, gimbal_rad=drive.gimbal_rad
    )


class PiezoDraw(Draw, device="piezos"):
    pass


def sample_piezo(piezo: PiezoModel, draw: PiezoDraw, body: Body, step: Step) -> hal.PiezoSample:
    return hal.PiezoSample(time_s=step.time_s, valid=True, strain_rate_per_s=piezo.coupling @ body.modal_rate)


def _in_range(vector: Array, limit: Scalar) -> Flag:
    return reduce(maximum, abs(vector)) <= limit

"""From the configuration to the numbers on the bus."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from adcs.config.flight import FlightConfig
from adcs.config.tuning import DEGREE, MonitorName
from adcs.config.types import ZERO
from adcs.control import damping_limits
from adcs.control.internal_model import observer_size
from adcs.control.piezos import PiezoParams
from adcs.control.sizing import control_parameters
from adcs.control.throttles import ThrottleParams
from adcs.control.thrusters import LatchParams, ThrusterParams
from adcs.control.torquers import TorquerParams
from adcs.core.message import Message
from adcs.health.craft import CraftParams
from adcs.health.damping import DampingParams
from adcs.health.status import HealthParams
from adcs.health.thruster_limits import thruster_monitor
from adcs.maths import quaternion
from adcs.navigation.gravity import Laboratory
from adcs.navigation.horizon import HorizonParams
from adcs.navigation.mekf import Filter, FilterParams
from adcs.navigation.orbit import Almanac, ExpectedField, FieldModel, OrbitEstimate, OrbitModel
from adcs.navigation.standby import StandbyParams
from adcs.navigation.trail import TrailParams
from adcs.own_tasks import parameters_of
from adcs.sensors.accelerometer import AccelerometerParams
from adcs.sensors.earth import EarthSensorParams
from adcs.sensors.gnss import GnssParams
from adcs.sensors.gyro import GyroParams
from adcs.sensors.magnetometer import CoilSharing, MagnetometerParams
from adcs.sensors.star_tracker import StarTrackerParams
from adcs.sensors.sun import CoarseSunParams, FineSunParams
from adcs.sensors.wheels import GimbalParams, WheelParams

SUN_MODEL_RAD = 0.02 * DEGREE
PLUMB_LINE_RAD = 0.01 * DEGREE
UNKNOWN_GYRO_BIAS_RAD_S = 0.5 * DEGREE
"""Assumed where the scenario states no spread."""
MAX_TRAIL = 32
UNKNOWN_ACCELERATION_RAD_S2 = 2e-5
UNKNOWN_TORQUE_LASTS_S = 10.0
# The ranges of sensors that state none.
MAX_RATE_RAD_S, MAX_FIELD_T = 1e3, 1.0


def dimensions(config: FlightConfig) -> dict[str, int]:
    """The named sizes in messages, other than device counts."""
    observer = observer_size(config.control.frequencies_rad_s)
    return {
        "gauss": len(config.upload.gauss_t),
        "trail": min(_latency_cycles(config) + 1, MAX_TRAIL),
        "notches": len(config.control.notches),
        "observer": observer,
        "observer_inputs": observer + 2,
    }


def initial_values(config: FlightConfig) -> Iterator[tuple[str | None, Message]]:
    """Every parameter, and the states that do not start from their declarations, each with its device."""
    yield from _devices(config)
    yield from ((None, message) for own in config.tasks.values() for message in parameters_of(own))
    for message in (*_navigation(config), _standby(config), *_health(config), *control_parameters(config)):
        yield None, message


def _devices(config: FlightConfig) -> Iterator[tuple[str, Message]]:
    rate_hz = config.rate_hz
    for number, (name, gyro) in enumerate(config.gyros.items()):
        yield name, GyroParams.of(
            gyro,
            stale_after_s=gyro.stale_after_s(rate_hz),
            number=number,
            averages_s=gyro.averages * gyro.period_s(rate_hz),
            max_rate_rad_s=min(gyro.max_rate_rad_s, MAX_RATE_RAD_S),
            noise_rad_s=gyro.angle_random_walk_rad_sqrt_s / math.sqrt(gyro.period_s(rate_hz)),
            bias_sigma_rad_s=gyro.bias_sigma_rad_s or UNKNOWN_GYRO_BIAS_RAD_S,
        )  # fmt: skip
    for name, sensor in config.accelerometers.items():
        yield name, AccelerometerParams.of(
            sensor,
            stale_after_s=sensor.stale_after_s(rate_hz),
            systematic_rad=math.hypot(sensor.misalignment_sigma_rad, sensor.scale_sigma, PLUMB_LINE_RAD),
        )  # fmt: skip
    for name, magnetometer in config.magnetometers.items():
        yield name, MagnetometerParams.of(
            magnetometer,
            stale_after_s=magnetometer.stale_after_s(rate_hz),
            max_field_t=min(magnetometer.max_field_t, MAX_FIELD_T),
            systematic_t=math.hypot(magnetometer.bias_sigma_t, config.navigation.field_model_sigma_t),
            systematic_rad=math.hypot(magnetometer.misalignment_sigma_rad, magnetometer.scale_sigma),
        )  # fmt: skip
    for name, cell in config.coarse_sun_sensors.items():
        systematic = math.hypot(cell.scale_sigma, cell.misalignment_sigma_rad, SUN_MODEL_RAD)
        yield name, CoarseSunParams.of(
            cell,
            stale_after_s=cell.stale_after_s(rate_hz),
            systematic=systematic,
            edge_cosine=math.cos(cell.half_angle_rad),
        )  # fmt: skip
    for name, fine in config.fine_sun_sensors.items():
        systematic = math.hypot(fine.misalignment_sigma_rad, fine.albedo / 2, SUN_MODEL_RAD)
        yield (
            name,
            FineSunParams.of(fine, stale_after_s=fine.stale_after_s(rate_hz), systematic_rad=systematic),
        )
    for name, earth in config.earth_sensors.items():
        systematic = math.hypot(earth.misalignment_sigma_rad, PLUMB_LINE_RAD)
        yield (
            name,
            EarthSensorParams.of(
                earth, stale_after_s=earth.stale_after_s(rate_hz), systematic_rad=systematic
            ),
        )
    for name, tracker in config.star_trackers.items():
        mounting = quaternion.from_matrix(tracker.sensor_to_body)
        yield name, StarTrackerParams(stale_after_s=tracker.stale_after_s(rate_hz), q_sensor_to_body=mounting)
    for name, receiver in config.gnss_receivers.items():
        yield name, GnssParams.of(receiver, stale_after_s=receiver.stale_after_s(rate_hz))
    for name, wheel in config.wheels.items():
        yield name, WheelParams.of(wheel, stale_after_s=wheel.stale_after_s(rate_hz))
    for name, gimballed in config.gimballed_wheels.items():
        share = 1 / len(config.gimballed_wheels)
        yield name, GimbalParams.of(gimballed, stale_after_s=gimballed.stale_after_s(rate_hz), share=share)
    for name, piezo in config.piezos.items():
        yield name, PiezoParams.of(piezo, stale_after_s=piezo.stale_after_s(rate_hz))
    for name, throttled in config.proportional_thrusters.items():
        yield name, ThrottleParams.of(throttled, is_engine=name == config.engine)
    for name, torquer in config.torquers.items():
        yield name, TorquerParams.of(torquer)
    for name, thruster in config.thrusters.items():
        yield name, ThrusterParams.of(thruster)
    for name, latch in config.latch_valves.items():
        yield name, LatchParams(feeds=np.array([each in latch.thrusters for each in config.thrusters]))


def _navigation(config: FlightConfig) -> Iterator[Message]:
    def worst_gyro(key: str) -> float:
        return max((getattr(gyro, key) for gyro in config.gyros.values()), default=0.0)

    upload, navigation = config.upload, config.navigation
    gnss_noise_m = max((each.position_noise_m for each in config.gnss_receivers.values()), default=0.0)
    yield OrbitModel.of(
        upload,
        gnss_gain=navigation.gnss_gain or 0.0,
        has_gnss_gain=navigation.gnss_gain is not None,
        gnss_noise_m=gnss_noise_m,
        mass_kg=config.mass_kg,
    )
    yield FieldModel.of(upload)
    yield OrbitEstimate(
        position_eci_m=np.array(upload.position_eci_m), velocity_eci_m_s=np.array(upload.velocity_eci_m_s)
    )
    if config.flies_on_horizon:
        yield HorizonParams(smoothing_s=navigation.horizon_smoothing_s)
    if room := config.room:
        yield Laboratory.of(room)
        yield OrbitEstimate(sunlit=room.sun is not None)
        yield Almanac(sun_eci=np.array(room.sun or ZERO))
        yield ExpectedField(eci_t=np.array(room.field_t or ZERO))
    # The floors stand for integration error, and keep the filter listening when the gyro is ideal.
    geometry = math.hypot(worst_gyro("scale_sigma"), worst_gyro("misalignment_sigma_rad"), 1e-5)
    bias_sigma = worst_gyro("bias_sigma_rad_s") or UNKNOWN_GYRO_BIAS_RAD_S
    yield FilterParams.of(
        navigation,
        bias_sigma_rad_s=bias_sigma,
        angle_walk_rad2_s=max(worst_gyro("angle_random_walk_rad_sqrt_s"), 1e-7) ** 2,
        rate_walk_rad2_s3=max(worst_gyro("rate_random_walk_rad_s_sqrt_s"), 1e-10) ** 2,
        starts_by_triad=navigation.initial_fix == "triad",
        mounting_rad2=min((s.misalignment_sigma_rad**2 for s in config.star_trackers.values()), default=0.0),
        scale_walk_s=2 * navigation.correlation_s * geometry**2,
    )
    cycles = _latency_cycles(config)
    stride = 1 if cycles < MAX_TRAIL else math.ceil(cycles / (MAX_TRAIL - 2))
    yield TrailParams(spacing_s=(stride - 1) / config.rate_hz)
    yield Filter(covariance=np.diag([math.pi**2] * 3 + [bias_sigma**2] * 3))

    drive_s = config.unloading.drive_s
    settle_s = damping_limits.settle_s(config)
    wait_s = max(
        (m.stale_after_s(config.rate_hz) + m.latency_s for m in config.magnetometers.values()), default=0.0
    )
    hold_s = wait_s + (drive_s + settle_s if config.torquers else 0.0)
    yield CoilSharing(drive_s=drive_s, settle_s=settle_s, hold_s=hold_s)


def _standby(config: FlightConfig) -> StandbyParams:
    inertia, wheels = np.array(config.inertia_kg_m2), config.wheels.values()
    compliance, torque_nm = 1 / np.diag(inertia), config.navigation.unknown_torque_nm
    acceleration = compliance * torque_nm if torque_nm else np.full(3, UNKNOWN_ACCELERATION_RAD_S2)
    momentum = sum((w.inertia_kg_m2 * w.speed_noise_rad_s * np.array(w.axis_body)) ** 2 for w in wheels)
    return StandbyParams(
        inertia_kg_m2=inertia,
        compliance=compliance,
        rate_walk_rad2_s3=acceleration**2 * UNKNOWN_TORQUE_LASTS_S,
        tachometer_rad2_s2=momentum * compliance**2,
        tachometer_period_s=max((wheel.period_s(config.rate_hz) for wheel in wheels), default=0.0),
    )


def _health(config: FlightConfig) -> Iterator[Message]:
    yield HealthParams.of(
        config.health, enabled=[name not in config.health.ignore for name in get_args(MonitorName)]
    )
    bias_rad_s = max(
        (gyro.bias_sigma_rad_s or UNKNOWN_GYRO_BIAS_RAD_S for gyro in config.gyros.values()), default=0
    )
    dipole_am2 = max((torquer.max_dipole_am2 for torquer in config.torquers.values()), default=0.0)
    yield DampingParams(
        inertia_kg_m2=np.array(config.inertia_kg_m2),
        min_rate_rad_s=max(2 * config.modes.calm_rate_rad_s, 4 * bias_rad_s),
        dipole_per_inertia=min(dipole_am2, 1e6) / (np.trace(config.inertia_kg_m2) / 3),
    )
    if config.thrusters and config.uses_gyros:
        standby = _standby(config)
        unknown_rad_s2 = math.sqrt(standby.rate_walk_rad2_s3.max() / UNKNOWN_TORQUE_LASTS_S)
        yield thruster_monitor(config, unknown_rad_s2, standby.tachometer_rad2_s2.max())
    yield CraftParams.of(
        config.modes,
        sun_axis_body=config.guidance.sun_axis_body,
        uses_gyros=config.uses_gyros,
        flies_on_horizon=config.flies_on_horizon,
        points_with_gimbals=config.points_with == "gimballed_wheels",
        points_with_wheels=config.points_with == "wheels",
        detumbles_with_wheels=config.detumbles_with == "wheels",
        unloads_in_detumble=bool(config.unloads_with) and config.detumbles_with != "wheels",
        detumbles_with_torquers=config.detumbles_with == "torquers",
        points_with_thrusters=config.points_with == "thrusters",
        detumbles_with_thrusters=config.detumbles_with == "thrusters",
        has_engine=bool(config.points_with and config.engine),
    )


def _latency_cycles(config: FlightConfig) -> int:
    """Of the slowest sensor that updates the filter."""
    kinds = (
        config.star_trackers,
        config.magnetometers,
        config.fine_sun_sensors,
        config.coarse_sun_sensors,
        config.earth_sensors,
    )
    latency_s = max((sensor.latency_s for kind in kinds for sensor in kind.values()), default=0.0)
    return math.ceil(latency_s * config.rate_hz - 1e-9)

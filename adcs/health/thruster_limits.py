"""The thruster monitor's tolerances, from the craft's own numbers."""

import math

import numpy as np

from adcs.config.flight import FlightConfig
from adcs.control.sizing import bandwidth_rad_s, unloading_limits
from adcs.health.thrusters import ThrusterMonitorParams

SIGMAS = 5.0
MIN_NOISE_RAD_S = math.radians(0.005)
WINDOW_S = (10.0, 200.0)
"""The span of the longest window, in which the weakest thruster should stand clear of the noise."""
MISALIGNMENT_RAD = math.radians(1.0)


def thruster_monitor(
    config: FlightConfig, unknown_rad_s2: float, tachometer_rad2_s2: float
) -> ThrusterMonitorParams:
    inertia, rate_hz, gyros = np.array(config.inertia_kg_m2), config.rate_hz, config.gyros.values()
    compliance, thrusters = np.linalg.inv(inertia), config.thrusters.values()
    effects = np.array([compliance @ thruster.torque_body_nm for thruster in thrusters])
    strengths = np.maximum(np.linalg.norm(effects, axis=1), 1e-12)
    step_s = max(0.25, *(5 * (gyro.latency_s + gyro.period_s(rate_hz)) for gyro in gyros))
    variance = max(gyro.angle_random_walk_rad_sqrt_s**2 / gyro.period_s(rate_hz) for gyro in gyros)
    noise_rad_s = max(SIGMAS * math.sqrt(2 * (variance + tachometer_rad2_s2)), MIN_NOISE_RAD_S)
    disturbance = max(_disturbance_rad_s2(config, float(np.median(strengths))), unknown_rad_s2)
    shortest_s = [max(each.min_on_time_s, each.on_time_step_s, 1 / rate_hz) for each in thrusters]
    window_s = float(np.clip(6 * noise_rad_s / strengths.min(), *WINDOW_S))
    visible_s = np.minimum(4 * (noise_rad_s + disturbance * step_s) / strengths, window_s / 2)
    substitutes, branch_free = config.substitutes
    return ThrusterMonitorParams(
        inertia_kg_m2=inertia,
        compliance=compliance,
        effects_rad_s2=effects,
        step_s=step_s,
        max_window_s=window_s,
        noise_rad_s=noise_rad_s,
        disturbance_rad_s2=disturbance,
        misalignment_rad_s2_n=np.array(
            [
                MISALIGNMENT_RAD * math.hypot(*engine.position_body_m) * np.linalg.norm(compliance, 2)
                for engine in config.proportional_thrusters.values()
            ]
        ),
        probe_s=np.maximum(visible_s, shortest_s),
        shared_latches=config.shared_latches,
        essential=np.array([config.shared_latches @ ~branch_free, np.diag(substitutes)])
        * (not config.throttles),
    )


def _disturbance_rad_s2(config: FlightConfig, thruster_rad_s2: float) -> float:
    """A thruster that cancels a steady torque looks shut, so this much is allowed for.

    It is small against a thruster, and against the torque that the craft was designed to hold off.
    """
    limits = [0.2 * thruster_rad_s2]
    if config.points_with == "thrusters":
        limits.append(0.4 * config.control.deadband_rad * bandwidth_rad_s(config) ** 2)
    elif config.unloads_with == "thrusters":
        moment = np.linalg.eigvalsh(np.array(config.inertia_kg_m2))[-1]
        limits.append(0.25 * unloading_limits(config).max_torque_nm / moment)
    return min(limits)

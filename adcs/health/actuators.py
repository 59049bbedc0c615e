"""Each wheel and torquer against its last command, and the gentle probes that let an isolated one return."""

from adcs import hal
from adcs.control.torquers import TorquerParams
from adcs.core.message import Message, field, flag
from adcs.executive import Tick
from adcs.ground import Arming
from adcs.health.damping import TorquerEffect, TorquersEffect
from adcs.health.samples import examine
from adcs.health.status import (
    ActuatorStatus,
    HealthParams,
    MagnetometerStatus,
    TorquerStatus,
    WheelStatus,
    judge,
)
from adcs.maths.linear import norm
from adcs.maths.primitives import (
    Array,
    Flag,
    Scalar,
    all_of,
    any_of,
    clip,
    is_finite,
    maximum,
    minimum,
    not_,
    where,
)
from adcs.navigation.attitude import AttitudeEstimate
from adcs.sensors.magnetometer import CoilSharing, CoilState, FieldRate, FieldReading, MagnetometerParams
from adcs.sensors.screening import sound, usable
from adcs.sensors.wheels import WheelParams

MEMORY_S = 1.0
"""Of the wheel's observer: a torque error shows as the speed that it makes in this time."""
TORQUE_ERROR = 0.3
"""The share of a command that may go missing."""
MIN_SPEED_RAD_S = 1.0
WHEEL_PROBE_S = 1.0
TORQUER_PROBE_S = 3.0
MAX_PROBE_INTERVAL_S = 600.0


class CoilEcho(Message):
    """The torquers' dipole less the commanded one, as a magnetometer saw it while they were on."""

    valid: Flag = flag()
    error_body_am2: Array = field("A m^2", 3)
    tolerance_am2: Scalar = field("A m^2")


def check_wheel(
    health: HealthParams,
    wheel: WheelParams,
    sample: hal.WheelSample,
    command: hal.WheelCommand,
    attitude: AttitudeEstimate,
    arming: Arming,
    status: WheelStatus,
    tick: Tick,
) -> WheelStatus:
    """An observer integrates the command, and is drawn toward the measured speed."""
    status, symptoms = examine(wheel, sample, status, tick, wheel.speed_noise_rad_s > 0.0, can_be_blind=False)
    dt, age_s, speed, top = tick.dt_s, tick.time_s - sample.time_s, sample.speed_rad_s, wheel.max_speed_rad_s
    measured = sound(wheel, sample, tick)
    spin_up = (command.torque_nm - wheel.friction_nm(status.expected_rad_s)) / wheel.inertia_kg_m2
    expected = clip(status.expected_rad_s + spin_up * dt, -top, top)
    effort = maximum(abs(spin_up), status.effort_rad_s2 / (1 + dt / MEMORY_S))
    error = speed + spin_up * age_s - expected

    tolerance_nm = where(is_finite(wheel.max_torque_nm), health.wheel_tolerance * wheel.max_torque_nm, 0.0)
    unknown_nm = tolerance_nm + wheel.coulomb_friction_nm + wheel.viscous_friction_nms * abs(speed)
    floor = MIN_SPEED_RAD_S + 8 * wheel.speed_noise_rad_s + 2 * norm(attitude.rate_body_rad_s)
    limit = floor + unknown_nm / wheel.inertia_kg_m2 * MEMORY_S
    limit = limit + effort * (TORQUE_ERROR * MEMORY_S + wheel.lag_s + 2 * age_s)
    # After a gap in the cycles or the samples, there is no telling what it was told.
    following = all_of(measured, arming.armed, dt < 2.5 * tick.period_s + 0.1)
    following = all_of(following, not_(status.garbled), status.observing)

    # The probe speeds it up, which drag opposes, and the speed must follow within a factor of two.
    push_nm = minimum(
        maximum(unknown_nm, wheel.inertia_kg_m2 * floor / WHEEL_PROBE_S), wheel.max_torque_nm / 2
    )
    way = where(all_of(speed < 0.0, abs(speed) < 0.9 * top), -1.0, where(speed < 0.9 * top, 1.0, -1.0))
    starts = all_of(_probe_due(health, status, tick), measured)
    probed_for_s = where(measured, sample.time_s, tick.time_s) - status.probed_s
    ends = all_of(status.probe != 0.0, probed_for_s > WHEEL_PROBE_S - 1e-6)
    hoped = (status.probe - wheel.friction_nm(speed)) / wheel.inertia_kg_m2
    share = (speed - status.probed_from_rad_s) / (hoped * maximum(probed_for_s - wheel.lag_s, 0.1))
    obeyed = all_of(measured, share > 0.5, share < 2.0)
    probe_nm = way * push_nm + wheel.friction_nm(speed + way * floor)

    disobeys = all_of(following, abs(error) > limit)
    status = status.replace(
        expected_rad_s=where(following, expected + error * dt / (MEMORY_S + dt), where(measured, speed, 0.0)),
        effort_rad_s2=effort,
        observing=measured,
        probe=where(starts, probe_nm, where(any_of(ends, not_(status.isolated)), 0.0, status.probe)),
        probed_s=where(starts, tick.time_s, status.probed_s),
        probed_from_rad_s=where(starts, speed, status.probed_from_rad_s),
    )
    compared = any_of(not_(status.isolated), ends, disobeys)
    return judge(health, status, tick, symptoms, compared, any_of(disobeys, all_of(ends, not_(obeyed))))


def listen_to_coils(
    magnetometers: list[MagnetometerParams],
    samples: list[hal.MagnetometerSample],
    statuses: list[MagnetometerStatus],
    sharing: CoilSharing,
    coils: CoilState,
    quiet: FieldReading,
    rate: FieldRate,
    tick: Tick,
) -> CoilEcho:
    """By the magnetometer in use, from how far its field has moved since the last quiet reading."""

    def heard(params: MagnetometerParams, sample: hal.MagnetometerSample) -> CoilEcho:
        coupling, since_s = params.torquer_coupling_t_am2, sample.time_s - quiet.time_s
        settled = all_of(coils.driven, sample.time_s > coils.switched_on_s + sharing.settle_s)
        dipole = coils.dipole_body_am2
        return CoilEcho(
            valid=all_of(coupling != 0.0, settled, quiet.valid, not_(quiet.modelled), rate.valid),
            error_body_am2=(params.body_t(sample) - quiet.body_t) / coupling - dipole,
            tolerance_am2=(2 * norm(rate.body_t_s) * since_s + 6 * params.noise_t) / abs(coupling)
            + 0.1 * norm(dipole),
        )

    echo = silence = CoilEcho(error_body_am2=0.0 * quiet.body_t)
    for params, sample, status in reversed(list(zip(magnetometers, samples, statuses, strict=True))):
        heeded = where(status.suspect, silence, heard(params, sample))
        echo = where(usable(params, sample, status, tick), heeded, echo)
    return where(echo.valid, echo, silence)


def check_torquer(
    health: HealthParams,
    torquer: TorquerParams,
    command: hal.TorquerCommand,
    echo: CoilEcho,
    magnetic: FieldReading,
    alone: TorquerEffect,
    together: TorquersEffect,
    status: TorquerStatus,
    tick: Tick,
) -> TorquerStatus:
    """Once the magnetometer is itself out of use, its word against a torquer no longer counts."""
    status = status.replace(
        suspect=all_of(status.suspect, status.isolated, magnetic.valid, not_(magnetic.modelled))
    )
    asked, error = abs(command.dipole_am2), abs(torquer.axis_body @ echo.error_body_am2)
    failed = error > echo.tolerance_am2 + TORQUE_ERROR * asked
    compared = all_of(echo.valid, any_of(failed, asked > 2 * echo.tolerance_am2))
    probed_s = where(_probe_due(health, status, tick), tick.time_s, status.probed_s)
    probing = all_of(status.isolated, tick.time_s - probed_s < TORQUER_PROBE_S)
    status = status.replace(
        probe=where(probing, where(is_finite(torquer.max_dipole_am2), torquer.max_dipole_am2, 1.0), 0.0),
        probed_s=probed_s,
    )
    symptoms = {"adds_energy": any_of(alone.is_stopped(tick), together.is_stopped(tick))}
    return judge(health, status, tick, symptoms, compared, failed)


def _probe_due(health: HealthParams, status: ActuatorStatus, tick: Tick) -> Flag:
    """Less and less often, the longer it has been out."""
    interval_s = clip((tick.time_s - status.switched_s) / 2, health.recovery_s / 2, MAX_PROBE_INTERVAL_S)
    rested = tick.time_s - maximum(status.probed_s, status.switched_s) >= interval_s
    return all_of(status.isolated, status.suspect, not_(status.garbled), rested)

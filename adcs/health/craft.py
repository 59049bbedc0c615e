"""The state of the craft as a whole, as the flags that the mode tables are written in."""

from collections.abc import Sequence

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import Tick
from adcs.ground import Arming
from adcs.guidance.reference import TrackingError
from adcs.health import status
from adcs.health.damping import ThrustersEffect, WheelsEffect
from adcs.health.status import HealthParams
from adcs.health.thrusters import ThrusterDiagnosis
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, cofactors, norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.navigation.attitude import AttitudeEstimate, Consensus
from adcs.navigation.orbit import Almanac
from adcs.sensors.magnetometer import MIN_FIELD_T, CoilField, FieldRate
from adcs.sensors.wheels import WheelParams, WheelState

UNLOADED_SHARE = 0.75
"""Of the way from a wheel's bias speed to saturation."""
LATE_SHARE = 0.25
LATE_MEMORY_S = 10.0


class CraftParams(Parameters):
    calm_rate_rad_s: Scalar = field("rad/s")
    tumble_rate_rad_s: Scalar = field("rad/s")
    sun_acquired_rad: Scalar = field("rad")
    sun_axis_body: Array = field("1", 3)
    uses_gyros: Flag = flag()
    flies_on_horizon: Flag = flag()
    points_with_wheels: Flag = flag()
    points_with_gimbals: Flag = flag()
    detumbles_with_wheels: Flag = flag()
    detumbles_with_torquers: Flag = flag()
    unloads_in_detumble: Flag = flag()
    points_with_thrusters: Flag = flag()
    detumbles_with_thrusters: Flag = flag()
    has_engine: Flag = flag()


class Means(Message):
    """What the devices that are not isolated can give."""

    gyro: Flag = flag()
    rate: Flag = flag()
    sun: Flag = flag()
    attitude: Flag = flag()
    torque: Flag = flag()
    """For pointing."""
    damping: Flag = flag()
    wheels_damp: Flag = flag()
    """The wheels are what detumbles the craft: by choice, or because the torquers cannot."""
    no_magnetometer: Flag = flag()
    engine: Flag = flag()
    thrusters_damp: Flag = flag()


class Condition(Message):
    calm: Flag = flag()
    tumbling: Flag = flag()
    on_sun: Flag = flag()
    attitude_lost: Flag = flag()
    diverged: Flag = flag()
    saturated: Flag = flag()
    unloaded: Flag = flag()
    overloaded: Flag = flag()
    """The wheels have saturated since one went out of use. It may hold momentum that nobody can measure."""
    off_course: Flag = flag()
    overrunning: Flag = flag()
    late_share: Scalar = field("1")
    """Of the recent cycles, those that came after a missed deadline."""
    on_course: Flag = flag()


def count_means(
    params: CraftParams,
    gyros: list[status.GyroStatus],
    magnetometers: list[status.MagnetometerStatus],
    cells: list[status.CellStatus],
    fine: list[status.FineSunStatus],
    trackers: list[status.StarTrackerStatus],
    earth_sensors: list[status.EarthStatus],
    gimballed: list[status.GimbalStatus],
    torquers: list[status.TorquerStatus],
    wheel_statuses: list[status.WheelStatus],
    wheels: list[WheelParams],
    for_coils: CoilField,
    by_wheels: WheelsEffect,
    by_thrusters: ThrustersEffect,
    thrusters: ThrusterDiagnosis,
    tick: Tick,
) -> Means:
    def has(devices: Sequence[status.Status]) -> Flag:
        return any_of(*(not_(device.isolated) for device in devices))

    def volume(in_use: Sequence[Flag]) -> Scalar:
        """Damped, so that a set which never spanned three axes can be compared with itself."""
        spread = 1e-4 * np.eye(3)
        for wheel, used in zip(wheels, in_use, strict=True):
            spread = spread + where(used, np.outer(wheel.axis_body, wheel.axis_body), 0.0)
        return spread[0] @ cofactors(spread)[0]

    sees_sun = has([*cells, *fine])
    attitude = any_of(
        has(trackers),
        all_of(sees_sun, has(magnetometers)),
        all_of(params.flies_on_horizon, has(earth_sensors)),
    )
    gyro = all_of(params.uses_gyros, has(gyros))
    rate = any_of(gyro, attitude)
    spans = volume([not_(wheel.isolated) for wheel in wheel_statuses]) > 0.01 * volume([True] * len(wheels))
    torquers_damp = all_of(
        params.detumbles_with_torquers, has(torquers), any_of(has(magnetometers), for_coils.valid)
    )
    turns = not_(thrusters.cannot_turn)
    thrusters_damp = all_of(
        params.detumbles_with_thrusters,
        rate,
        not_(by_thrusters.is_stopped(tick)),
        turns,
    )
    as_chosen = any_of(torquers_damp, thrusters_damp)
    wheels_damp = all_of(not_(as_chosen), not_(by_wheels.is_stopped(tick)))
    return Means(
        gyro=gyro,
        rate=rate,
        sun=any_of(sees_sun, has(trackers)),
        attitude=attitude,
        torque=any_of(
            all_of(params.points_with_wheels, spans),
            all_of(params.points_with_gimbals, has(gimballed)),
            all_of(params.points_with_thrusters, turns),
        ),
        damping=any_of(as_chosen, all_of(wheels_damp, rate, has(wheel_statuses))),
        wheels_damp=wheels_damp,
        thrusters_damp=thrusters_damp,
        no_magnetometer=not_(has(magnetometers)),
        engine=params.has_engine,
    )


def assess_craft(
    params: CraftParams,
    health: HealthParams,
    attitude: AttitudeEstimate,
    consensus: Consensus,
    field_rate: FieldRate,
    almanac: Almanac,
    wheels: list[WheelParams],
    state: WheelState,
    error: TrackingError,
    arming: Arming,
    last: Condition,
    tick: Tick,
) -> Condition:
    # With no rate estimate, the turning of the field shows all of the rate but its part along the field.
    magnetic_rad_s = norm(field_rate.body_t_s) / maximum(norm(field_rate.from_body_t), MIN_FIELD_T)
    rate_rad_s = where(attitude.rate_valid, norm(attitude.rate_body_rad_s), magnetic_rad_s)
    rate_known = any_of(attitude.rate_valid, field_rate.valid)
    sun_axis_eci = quaternion.rotate(attitude.q_body_to_eci, params.sun_axis_body)

    saturated, unloaded = False, True
    for wheel, speed, available in zip(wheels, state.speed_rad_s, state.available, strict=True):
        top = health.saturated_fraction * wheel.max_speed_rad_s
        saturated = any_of(saturated, all_of(available, abs(speed) > top))
        enough = UNLOADED_SHARE * top + (1 - UNLOADED_SHARE) * abs(wheel.bias_speed_rad_s)
        unloaded = all_of(unloaded, not_(all_of(available, abs(speed) > enough)))
    unloads = all_of(health.watches("momentum"), params.unloads_in_detumble, arming.armed)

    late = where(tick.dt_s > 1.5 * tick.period_s, 1.0, 0.0)
    late_share = last.late_share + (late - last.late_share) * tick.period_s / (LATE_MEMORY_S + tick.period_s)
    astray = all_of(error.valid, norm(error.angle_rad) > health.max_tracking_error_rad)
    return Condition(
        calm=all_of(rate_known, rate_rad_s < params.calm_rate_rad_s),
        tumbling=all_of(rate_known, rate_rad_s > params.tumble_rate_rad_s),
        on_sun=all_of(attitude.valid, angle_between(sun_axis_eci, almanac.sun_eci) < params.sun_acquired_rad),
        attitude_lost=not_(all_of(attitude.valid, attitude.rate_valid)),
        diverged=all_of(consensus.diverged, health.watches("divergence")),
        saturated=all_of(unloads, saturated),
        unloaded=any_of(unloaded, not_(unloads)),
        overloaded=all_of(any_of(last.overloaded, last.saturated), not_(all_of(*state.available))),
        off_course=all_of(astray, health.watches("pointing"), arming.armed),
        overrunning=all_of(late_share > LATE_SHARE, health.watches("overruns")),
        late_share=late_share,
        on_course=all_of(error.valid, not_(astray)),
    )

"""The flight cycle, from top to bottom."""

from collections.abc import Callable
from typing import Any

from adcs.config.flight import FlightConfig
from adcs.control import (
    detumbling,
    laws,
    outputs,
    pointing,
    routing,
    throttles,
    thrusters,
    torquers,
    unloading,
)
from adcs.control.gimbals import steer_gimbals
from adcs.control.internal_model import internal_model
from adcs.control.notches import filter_demand
from adcs.control.piezos import damp_structure
from adcs.control.wheels import allocate_wheels
from adcs.core.task import Task
from adcs.directives import take_directive
from adcs.guidance import alignment, burn, keep_out, reference, slew, targets
from adcs.health import actuators, craft, damping, sensors, uncompared
from adcs.health.craft import Condition, Means
from adcs.health.orbit import check_orbit, save_orbit
from adcs.health.state import state_checks
from adcs.health.status import GyroStatus
from adcs.health.thrusters import ImpulseBalance, diagnose_thrusters, plan_thrusters, sum_impulses
from adcs.modes import CLOSED_LOOP, COASTING, OPEN_LOOP, POINTING, Mode, ModeState, choose_mode
from adcs.navigation import (
    attitude,
    gravity,
    horizon,
    mekf,
    orbit,
    stand_ins,
    standby,
    starting,
    trail,
    updates,
)
from adcs.navigation.attitude import Consensus
from adcs.navigation.field_motion import track_field
from adcs.navigation.gravity import UpReading
from adcs.navigation.mekf import Filter
from adcs.navigation.orbit import OrbitEstimate
from adcs.navigation.orbit_filter import correct_orbit, gate_fix, propagate_orbit_covariance
from adcs.navigation.standby import Standby
from adcs.own_tasks import own_tasks
from adcs.sensors.accelerometer import read_accelerometers
from adcs.sensors.earth import NadirReading, read_earth_sensors
from adcs.sensors.gnss import GnssFix, GnssReading, read_gnss, read_receiver
from adcs.sensors.gyro import read_gyros
from adcs.sensors.magnetometer import FieldRate, FieldReading, difference_field, read_magnetometers
from adcs.sensors.star_tracker import StarTrackerReading, read_star_tracker
from adcs.sensors.sun import CellReading, SunReading, SunSearch, fit_sun_cells, read_fine_sun, read_sun_cell
from adcs.sensors.wheels import read_gimballed_wheel, read_wheels

LAWS: dict[str, Callable[..., Any]] = {
    "pid": pointing.pid,
    "linear": laws.linear,
    "quaternion": laws.quaternion_feedback,
    "robust": laws.robust,
    "rate_free": laws.rate_free,
    "internal_model": internal_model,
}


def pointing_law(config: FlightConfig) -> list[Task]:
    """From the tracking error to the demand."""
    control, pulsed = config.control, config.points_with == "thrusters" and not config.throttles
    law = pointing.pd_with_dead_zone if control.law == "pid" and pulsed else LAWS[control.law]
    carries = control.law == "linear" and (config.wheels or config.gimballed_wheels)
    functions = [
        law,
        *([filter_demand] if control.notches else []),
        *([routing.carry_momentum] if carries else []),
    ]
    first, *rest = (Task(function, modes=POINTING) for function in functions)
    return [*(own_tasks(config, "law", POINTING) or [first]), *rest]


def schedule(config: FlightConfig, navigates: bool = False) -> list[Task]:
    """The tasks that this craft flies, in order. A task that takes one device runs for each of its kind.

    `navigates` runs the filters even on sensors that are too few to fix the attitude.
    """
    each_second, often = max(1, round(config.rate_hz)), max(1, round(config.rate_hz / 2))
    gyro, field, gnss = config.uses_gyros, config.magnetometers, config.gnss_receivers
    stars, sun, fixes = config.star_trackers, config.sees_sun, config.finds_attitude or navigates
    earth, by_horizon = config.earth_sensors, config.flies_on_horizon
    filters, coils = gyro or fixes, field and config.torquers
    throttled, engine, slews = (
        config.proportional_thrusters,
        config.points_with and config.engine,
        config.guidance.slews,
    )
    points, detumbles, unloads = config.points_with, config.detumbles_with, config.unloads_with
    in_orbit, up, detumble = not config.room, config.feels_gravity, [Mode.DETUMBLE]
    b_dot, pulses_seen = detumbles == "torquers", config.thrusters and gyro
    stores = config.wheels or config.gimballed_wheels
    few_cells = 1 < len(config.coarse_sun_sensors) < 6

    # fmt: off
    table: list[tuple[object, Task]] = [
        # Flown if                 Task
        # Sensors
        (gyro,                     Task(read_gyros)),
        (config.accelerometers,    Task(read_accelerometers)),
        (field,                    Task(read_magnetometers)),
        (coils and fixes,          Task(stand_ins.stand_in_for_magnetometer, when=Means.no_magnetometer)),
        (field,                    Task(difference_field)),
        (sun,                      Task(read_fine_sun)),
        (sun,                      Task(read_sun_cell)),
        (config.coarse_sun_sensors, Task(fit_sun_cells,                  when=SunSearch.by_cells)),
        (earth,                    Task(read_earth_sensors)),
        (stars,                    Task(read_star_tracker)),
        (gnss,                     Task(read_receiver)),
        (gnss,                     Task(read_gnss)),
        (config.gimballed_wheels,  Task(read_gimballed_wheel)),
        (stores,                   Task(read_wheels)),
        # The orbit, and what to expect along it
        (in_orbit,                 Task(orbit.consult_almanac,           every=each_second)),
        (in_orbit,                 Task(check_orbit)),
        (in_orbit,                 Task(orbit.propagate_orbit)),
        (gnss,                     Task(propagate_orbit_covariance,      every=each_second)),
        (gnss,                     Task(gate_fix,                        when=GnssFix.fresh)),
        (gnss,                     Task(propagate_orbit_covariance,      when=GnssReading.fresh)),
        (gnss,                     Task(correct_orbit,                   when=GnssReading.fresh)),
        *[(in_orbit,               Task(orbit.propagate_orbit,           when=OrbitEstimate.behind))
          ] * orbit.CATCH_UP_STEPS,
        (in_orbit and (filters or coils),
                                   Task(orbit.expect_field,              every=each_second)),
        # The gyroless filter
        (fixes,                    Task(standby.predict_motion,          when=Standby.aligned)),
        (stars,                    Task(standby.correct_with_stars,      when=StarTrackerReading.fresh)),
        (fixes and field,          Task(standby.correct_with_field,      when=FieldReading.fresh)),
        (fixes and sun,            Task(standby.correct_with_sun,        when=SunReading.fresh)),
        (fixes,                    Task(stand_ins.stand_in_for_gyro)),
        # The MEKF
        (up,                       Task(gravity.find_up)),
        (filters,                  Task(mekf.propagate_filter)),
        (filters,                  Task(trail.extend_trail)),
        (stars,                    Task(starting.start_from_stars,       when=Filter.wants_fix)),
        (sun and field,            Task(starting.start_from_vectors,     when=Filter.wants_fix)),
        (few_cells and field,      Task(starting.start_from_cells,       when=Filter.wants_fix)),
        (up,                       Task(starting.start_from_gravity,     when=Filter.wants_fix)),
        (up,                       Task(updates.update_with_gravity,     when=UpReading.fresh)),
        (stars,                    Task(updates.update_with_stars,       when=StarTrackerReading.fresh)),
        (fixes and field,          Task(updates.update_with_field,       when=FieldReading.fresh)),
        (fixes and sun,            Task(updates.update_with_sun,         when=SunReading.fresh)),
        (fixes and earth,          Task(updates.update_with_nadir,       when=NadirReading.fresh)),
        (fixes and sun,            Task(updates.update_with_cell,        when=CellReading.wanted)),
        (filters,                  Task(attitude.publish_attitude)),
        (fixes,                    Task(attitude.weigh_sources)),
        (b_dot,                    Task(track_field,                     modes=detumble,
                                                                         when=FieldRate.fresh)),
        # Or the horizon alone
        (by_horizon,               Task(horizon.smooth_horizon)),
        (by_horizon,               Task(horizon.publish_horizon)),
        *((True, task) for task in own_tasks(config, "estimator")),
        # Health
        (config.wheels,            Task(actuators.check_wheel)),
        (gyro,                     Task(sensors.check_gyro)),
        (field,                    Task(sensors.check_magnetometer)),
        (stars,                    Task(sensors.check_star_tracker,      every=often)),
        (sun,                      Task(sensors.check_fine_sun,          every=often)),
        (sun,                      Task(sensors.check_sun_cell,          every=often)),
        (gnss,                     Task(sensors.check_gnss,              every=often)),
        (config.accelerometers,    Task(uncompared.check_accelerometer,  every=often)),
        (earth,                    Task(uncompared.check_earth_sensor,   every=often)),
        (config.gimballed_wheels,  Task(uncompared.check_gimballed_wheel, every=often)),
        (config.piezos,            Task(uncompared.check_piezo,          every=often)),
        (detumbles and gyro,       Task(damping.check_damping,           modes=detumble)),
        (b_dot,                    Task(damping.check_gyroless_damping,  modes=detumble,
                                                                         when=FieldRate.fresh)),
        (pulses_seen,              Task(sum_impulses)),
        (pulses_seen,              Task(diagnose_thrusters,              when=ImpulseBalance.due)),
        (pulses_seen,              Task(plan_thrusters)),
        (coils,                    Task(actuators.listen_to_coils)),
        (coils,                    Task(actuators.check_torquer)),
        (True,                     Task(craft.count_means,               every=often)),
        (True,                     Task(craft.assess_craft)),
        (fixes,                    Task(starting.reopen_filter,          when=Condition.diverged)),
        (field and fixes,          Task(stand_ins.discard_false_attitude, when=Consensus.rests_on_field)),
        (gyro and fixes,           Task(stand_ins.relearn_bias,          when=GyroStatus.isolated)),
        (fixes,                    Task(standby.restart_standby,         when=Standby.wants_fix)),
        # Modes
        (True,                     Task(take_directive)),
        (True,                     Task(choose_mode)),
        (True,                     Task(outputs.enter_mode,              when=ModeState.entered)),
        (True,                     Task(outputs.take_charge,             when=ModeState.interrupted)),
        (True,                     Task(outputs.clear_requests)),
        # Guidance
        (points,                   Task(targets.point_at_sun,            modes=[Mode.SUN])),
        (points,                   Task(targets.point_at_nadir,          modes=[Mode.NADIR])),
        (points,                   Task(targets.point_inertially,        modes=[Mode.INERTIAL])),
        (points,                   Task(alignment.align_axes,            modes=[Mode.ALIGN])),
        (points,                   Task(targets.follow_timeline,         modes=[Mode.TIMELINE])),
        (points,                   Task(targets.follow_cone,             modes=[Mode.CONING])),
        (engine,                   Task(burn.point_engine,               modes=[Mode.BURN])),
        (engine,                   Task(burn.run_burn,                   modes=[Mode.BURN])),
        (points and not slews,     Task(slew.take_target,                modes=POINTING)),
        (points and slews,         Task(slew.slew,                       modes=POINTING)),
        (points and config.guidance.sun_keep_out_rad,
                                   Task(keep_out.avoid_sun,              modes=POINTING)),
        (points,                   Task(reference.compare_with_reference, modes=POINTING)),
        # Momentum
        (unloads and detumbles != "wheels",
                                   Task(unloading.run_down_wheels,       modes=detumble)),
        (unloads and points == "thrusters",
                                   Task(unloading.run_down_wheels,       modes=POINTING)),
        (unloads == "thrusters" and points != "thrusters",
                                   Task(unloading.unload_with_thrusters, modes=POINTING)),
        (unloads == "torquers",    Task(unloading.unload_with_torquers,  modes=POINTING)),
        (b_dot,                    Task(detumbling.b_dot,                modes=detumble)),
        (detumbles == "thrusters", Task(detumbling.damp_with_thrusters,  modes=detumble,
                                                                         when=Means.thrusters_damp)),
        (config.wheels,            Task(detumbling.damp_with_wheels,     modes=detumble,
                                                                         when=Means.wheels_damp)),
        # Torquers go before pointing, which cancels their torque in the same cycle
        (True,                     Task(outputs.obey_manual,             modes=OPEN_LOOP)),
        (config.torquers,          Task(torquers.allocate_torquers,      modes=CLOSED_LOOP)),
        (config.torquers,          Task(outputs.limit_torquer)),
        (config.torquers,          Task(torquers.note_coils)),
        # Pointing
        *((points, task) for task in pointing_law(config)),
        (points == "wheels",       Task(routing.point_with_wheels,       modes=POINTING)),
        (points == "thrusters",    Task(routing.point_with_thrusters,    modes=POINTING)),
        (points == "gimballed_wheels",
                                   Task(routing.point_with_gimbals,      modes=POINTING)),
        (config.drag_free.bandwidth_rad_s,
                                   Task(throttles.cancel_drag,           modes=COASTING)),
        # Actuators
        (config.wheels,            Task(allocate_wheels,                 modes=CLOSED_LOOP)),
        (config.wheels,            Task(outputs.limit_wheel)),
        (config.gimballed_wheels,  Task(steer_gimbals)),
        (config.thrusters,         Task(thrusters.modulate_thrusters,    modes=CLOSED_LOOP)),
        (config.thrusters,         Task(outputs.limit_thruster)),
        (config.thrusters,         Task(thrusters.note_pulses)),
        (config.latch_valves,      Task(thrusters.set_latch)),
        (config.latch_valves,      Task(outputs.shut_latch,              modes=[Mode.IDLE])),
        (config.throttles,         Task(throttles.allocate_throttles,    modes=CLOSED_LOOP)),
        (throttled and not config.throttles,
                                   Task(outputs.rest_throttle,           modes=CLOSED_LOOP)),
        (engine,                   Task(throttles.fire_engine,           modes=[Mode.BURN])),
        (throttled,                Task(throttles.limit_throttle)),
        (throttled,                Task(throttles.note_throttles)),
        (config.piezos,            Task(damp_structure,                  modes=CLOSED_LOOP)),
        (config.piezos,            Task(outputs.rest_piezo,              modes=OPEN_LOOP)),
        *((True, task) for task in own_tasks(config, "monitor")),
        (in_orbit,                 Task(save_orbit)),
    ]
    # fmt: on
    tasks = [task for flown, task in table if flown]
    return [*state_checks(tasks, config.names(), every=each_second), *tasks]

"""The flight cycle, from top to bottom."""

from adcs.config.flight import FlightConfig
from adcs.control import detumbling, outputs, pointing, thrusters, torquers, unloading
from adcs.control.wheels import allocate_wheels
from adcs.core.task import Task
from adcs.guidance import slew, targets
from adcs.modes import CLOSED_LOOP, OPEN_LOOP, POINTING, Mode, ModeState, choose_mode
from adcs.navigation import attitude, mekf, orbit, trail, updates
from adcs.navigation.mekf import Filter
from adcs.sensors.gnss import GnssReading, read_gnss
from adcs.sensors.gyro import read_gyros
from adcs.sensors.magnetometer import FieldReading, difference_field, read_magnetometers
from adcs.sensors.star_tracker import StarTrackerReading, read_star_tracker
from adcs.sensors.sun import CellReading, SunReading, find_sun, read_sun_cell
from adcs.sensors.wheels import read_wheels


def schedule(config: FlightConfig) -> list[Task]:
    """The tasks that this craft flies, in order. A task that takes one device runs for each of its kind."""
    each_second = max(1, round(config.rate_hz))
    gyro, field, gnss = config.gyros, config.magnetometers, config.gnss_receivers
    stars, sun = config.star_trackers, config.coarse_sun_sensors or config.fine_sun_sensors
    points, detumbles, unloads = config.points_with, config.detumbles_with, config.unloads_with
    detumble = [Mode.DETUMBLE]

    # fmt: off
    table: list[tuple[object, Task]] = [
        # Flown if                 Task
        # Sensors
        (gyro,                     Task(read_gyros)),
        (field,                    Task(read_magnetometers)),
        (field,                    Task(difference_field)),
        (sun,                      Task(read_sun_cell)),
        (sun,                      Task(find_sun)),
        (stars,                    Task(read_star_tracker)),
        (gnss,                     Task(read_gnss)),
        (config.wheels,            Task(read_wheels)),
        # Navigation
        (True,                     Task(orbit.consult_almanac,           every=each_second)),
        (True,                     Task(orbit.propagate_orbit)),
        (gnss,                     Task(orbit.correct_orbit,             when=GnssReading.fresh)),
        (gyro and field,           Task(orbit.expect_field,              when=FieldReading.fresh)),
        (gyro,                     Task(mekf.propagate_filter)),
        (gyro,                     Task(trail.extend_trail)),
        (gyro and stars,           Task(attitude.start_from_stars,       when=Filter.wants_fix)),
        (gyro and sun and field,   Task(attitude.start_from_vectors,     when=Filter.wants_fix)),
        (gyro and stars,           Task(updates.update_with_stars,       when=StarTrackerReading.fresh)),
        (gyro and field,           Task(updates.update_with_field,       when=FieldReading.fresh)),
        (gyro and sun,             Task(updates.update_with_sun,         when=SunReading.fresh)),
        (gyro and sun,             Task(updates.update_with_cell,        when=CellReading.fresh)),
        (gyro,                     Task(attitude.watch_filter,           every=each_second)),
        (gyro,                     Task(attitude.publish_attitude)),
        # Modes
        (True,                     Task(choose_mode)),
        (True,                     Task(outputs.enter_mode,              when=ModeState.entered)),
        # Guidance
        (points,                   Task(targets.point_at_sun,            modes=[Mode.SUN])),
        (points,                   Task(targets.point_at_nadir,          modes=[Mode.NADIR])),
        (points,                   Task(targets.point_inertially,        modes=[Mode.INERTIAL])),
        (points,                   Task(slew.slew,                       modes=POINTING)),
        (points,                   Task(slew.compare_with_reference,     modes=POINTING)),
        # Momentum
        (unloads and detumbles != "wheels",
                                   Task(unloading.run_down_wheels,       modes=detumble)),
        (unloads and points == "thrusters",
                                   Task(unloading.run_down_wheels,       modes=POINTING)),
        (unloads == "thrusters" and points == "wheels",
                                   Task(unloading.unload_with_thrusters, modes=POINTING, every=each_second)),
        (unloads == "torquers",    Task(unloading.unload_with_torquers,  modes=POINTING)),
        (detumbles == "torquers",  Task(detumbling.b_dot,                modes=detumble)),
        (detumbles == "thrusters", Task(detumbling.damp_with_thrusters,  modes=detumble)),
        (detumbles == "wheels",    Task(detumbling.damp_with_wheels,     modes=detumble)),
        # Torquers go before pointing, which cancels their torque in the same cycle
        (True,                     Task(outputs.obey_manual,             modes=OPEN_LOOP)),
        (config.torquers,          Task(torquers.allocate_torquers,      modes=CLOSED_LOOP)),
        (config.torquers,          Task(outputs.limit_torquer)),
        (config.torquers,          Task(torquers.note_coils)),
        # Pointing
        (points == "wheels",       Task(pointing.point_with_wheels,      modes=POINTING)),
        (points == "thrusters",    Task(pointing.point_with_thrusters,   modes=POINTING)),
        (config.wheels,            Task(allocate_wheels,                 modes=CLOSED_LOOP)),
        (config.thrusters,         Task(thrusters.modulate_thrusters,    modes=CLOSED_LOOP)),
        (config.wheels,            Task(outputs.limit_wheel)),
        (config.thrusters,         Task(outputs.limit_thruster)),
    ]
    # fmt: on
    return [task for flown, task in table if flown]

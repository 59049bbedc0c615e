"""The quantities that a requirement can name, each worked out for many cycles at once."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from adcs.core.bus import Column
from adcs.environment import earth
from adcs.ground import Toward
from adcs.maths import quaternion
from adcs.maths.primitives import Array
from adcs.modes import POINTING, Mode
from hil.errors import suggest
from hil.scenario.schema import Scenario
from sim.environment import ephemeris

Record = Mapping[str, Array]
"""Truth and flight fields by "message.field", a row for each cycle."""


class Signal(NamedTuple):
    unit: str
    compute: Callable[[Record, Scenario], Array]
    reads: set[str]
    """Of "truth", "flight" and "timing"."""


def times_s(record: Record) -> Array:
    """The deadlines', where there is truth to give them."""
    return record["truth.time_s"] if "truth.time_s" in record else record["tick.time_s"]


def _rate(record: Record, _: Scenario) -> Array:
    """The true body rate."""
    return np.degrees(_norm(record["truth.rate_body_rad_s"]))


def _nadir_error(record: Record, _: Scenario) -> Array:
    """The whole angle from the body axes to the true orbit frame, yaw included."""
    position, x, y, z = record["truth.position_eci_m"], *_axes(record["truth.q_body_to_eci"])
    down = -position / _norm(position)[:, None]
    south = np.cross(down, record["truth.velocity_eci_m_s"])
    south /= _norm(south)[:, None]
    # |R - 1| (Frobenius) is √8 sin(θ/2), which keeps its precision at small angles.
    chord = _norm(np.hstack([x - np.cross(south, down), y - south, z - down]))
    return np.degrees(2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1)))


def _sun_error(record: Record, scenario: Scenario) -> Array:
    """From the Sun axis to the true Sun."""
    return _off_axis_deg(record, np.array([scenario.flight.guidance.sun_axis_body]), record["truth.sun_eci"])


def _instrument_to_sun(record: Record, scenario: Scenario) -> Array:
    return _off_axis_deg(
        record, np.array([scenario.flight.guidance.instrument_body]), record["truth.sun_eci"]
    )


def _primary_error(record: Record, scenario: Scenario) -> Array:
    """From `align`'s primary axis to the true direction of what it is to point at."""
    assert scenario.epoch
    r, v, time_s = record["truth.position_eci_m"], record["truth.velocity_eci_m_s"], record["truth.time_s"]
    start = scenario.epoch + timedelta(seconds=float(time_s[0]))
    angle = ephemeris.rotation_angle_rad(start) + earth.ROTATION_RAD_S * (time_s - time_s[0])
    (x, y, z), c, s = record["orders.station_ecef_m"].T, np.cos(angle), np.sin(angle)
    sights = {
        Toward.INERTIAL: record["orders.directions_eci"][:, 0],
        Toward.SUN: record["truth.sun_eci"],
        Toward.NADIR: -r,
        Toward.VELOCITY: v,
        Toward.ORBIT_NORMAL: np.cross(r, v),
        Toward.FIELD: record["truth.field_eci_t"],
        Toward.STATION: np.column_stack([c * x - s * y, s * x + c * y, z]) @ ephemeris.eci_to_equator(start)
        - r,
    }
    sight = np.select([record["orders.toward"][:, :1] == toward for toward in sights], list(sights.values()))
    return _off_axis_deg(record, record["orders.axes_body"][:, 0], sight)


def _off_axis_deg(record: Record, axis_body: Array, direction_eci: Array) -> Array:
    axis = (axis_body.T[:, :, None] * _axes(record["truth.q_body_to_eci"])).sum(axis=0)
    return np.degrees(np.arctan2(_norm(np.cross(axis, direction_eci)), (axis * direction_eci).sum(axis=1)))


def _pointing_error(record: Record, scenario: Scenario) -> Array:
    """From where the mode in force should end up. NaN outside the pointing modes."""
    mode = record["mode_state.mode"]
    inertial = angle_deg(record["truth.q_body_to_eci"], record["target.q_body_to_eci"])
    error = np.where((mode == Mode.INERTIAL) | (mode == Mode.TIMELINE), inertial, np.nan)
    for each, compute in ((Mode.SUN, _sun_error), (Mode.NADIR, _nadir_error), (Mode.ALIGN, _primary_error)):
        if (mode == each).any():
            error = np.where(mode == each, compute(record, scenario), error)
    return error


def _tracking_error(record: Record, _: Scenario) -> Array:
    """From the reference attitude, during slews too. NaN outside the pointing modes, or with no estimate."""
    error = angle_deg(record["truth.q_body_to_eci"], record["reference.q_body_to_eci"])
    return np.where(
        np.isin(record["mode_state.mode"], POINTING) & (record["attitude_estimate.valid"] != 0), error, np.nan
    )


def _knowledge_error(record: Record, _: Scenario) -> Array:
    """From the estimated attitude. NaN while that is not valid."""
    error = angle_deg(record["truth.q_body_to_eci"], record["attitude_estimate.q_body_to_eci"])
    return np.where(record["attitude_estimate.valid"] != 0, error, np.nan)


def _position_error(record: Record, _: Scenario) -> Array:
    """From the on-board orbit."""
    return _norm(record["truth.position_eci_m"] - record["orbit_estimate.position_eci_m"])


def _wheel_speed(record: Record, _: Scenario) -> Array:
    """Of the fastest wheel."""
    return abs(record["truth.wheel_speed_rad_s"]).max(axis=1, initial=0) * (30 / np.pi)


def _wheel_speed_fraction(record: Record, scenario: Scenario) -> Array:
    speeds = record["truth.wheel_speed_rad_s"]
    return _largest_share(
        speeds.T, [wheel.max_speed_rad_s for wheel in scenario.wheels.values()], len(speeds)
    )


def _wheel_torque_fraction(record: Record, scenario: Scenario) -> Array:
    torques = [record[f"{name}_command.torque_nm"] for name in scenario.wheels]
    limits = [wheel.max_torque_nm for wheel in scenario.wheels.values()]
    return _largest_share(torques, limits, len(record["tick.time_s"]))


def _largest_share(series: Iterable[Array], limits: list[float], count: int) -> Array:
    """NaN if nothing has a limit, so that such a requirement cannot pass for want of one."""
    shares = [abs(values) / limit for values, limit in zip(series, limits, strict=True) if limit < np.inf]
    return np.max(shares, axis=0) if shares else np.full(count, np.nan)


def _wheel_momentum(record: Record, scenario: Scenario) -> Array:
    """Of all the wheels together."""
    per_speed = [wheel.inertia_kg_m2 * np.array(wheel.axis_body) for wheel in scenario.wheels.values()]
    return _norm(record["truth.wheel_speed_rad_s"] @ np.reshape(per_speed, (-1, 3)))


def _propellant(record: Record, _: Scenario) -> Array:
    """Used so far."""
    return record["truth.propellant_kg"]


def _estimated_rate(record: Record, _: Scenario) -> Array:
    rate = np.degrees(_norm(record["attitude_estimate.rate_body_rad_s"]))
    return np.where(record["attitude_estimate.rate_valid"] != 0, rate, np.nan)


def _estimated_error(record: Record, _: Scenario) -> Array:
    error = angle_deg(record["attitude_estimate.q_body_to_eci"], record["target.q_body_to_eci"])
    aiming = (record["target.valid"] != 0) & (record["target.searching"] == 0)
    return np.where(aiming, error, np.nan)


def _sample_age(record: Record, _: Scenario) -> Array:
    times = [values for key, values in record.items() if key.endswith("_sample.time_s")]
    return record["tick.time_s"] - (np.min(times, axis=0) if times else np.nan)


def _isolated_devices(record: Record, _: Scenario) -> Array:
    flags = (values for key, values in record.items() if key.endswith("_status.isolated"))
    return sum(flags, np.zeros(len(record["tick.time_s"])))


def _timing(field: str, factor: float) -> Callable[[Record, Scenario], Array]:
    return lambda record, _: factor * record[f"timing.{field}"]


_TRUTH, _FLIGHT, _BOTH, _TIMING = {"truth"}, {"flight"}, {"truth", "flight"}, {"timing"}
SIGNALS = {
    "rate_deg_s": Signal("deg/s", _rate, _TRUTH),
    "nadir_error_deg": Signal("deg", _nadir_error, _TRUTH),
    "sun_error_deg": Signal("deg", _sun_error, _TRUTH),
    "instrument_to_sun_deg": Signal("deg", _instrument_to_sun, _TRUTH),
    "pointing_error_deg": Signal("deg", _pointing_error, _BOTH),
    "tracking_error_deg": Signal("deg", _tracking_error, _BOTH),
    "knowledge_error_deg": Signal("deg", _knowledge_error, _BOTH),
    "position_error_m": Signal("m", _position_error, _BOTH),
    "wheel_speed_rpm": Signal("rpm", _wheel_speed, _TRUTH),
    "wheel_speed_fraction": Signal("1", _wheel_speed_fraction, _TRUTH),
    "wheel_torque_fraction": Signal("1", _wheel_torque_fraction, _FLIGHT),
    "wheel_momentum_nms": Signal("N m s", _wheel_momentum, _TRUTH),
    "propellant_kg": Signal("kg", _propellant, _TRUTH),
    "estimated_rate_deg_s": Signal("deg/s", _estimated_rate, _FLIGHT),
    "estimated_error_deg": Signal("deg", _estimated_error, _FLIGHT),
    "sample_age_s": Signal("s", _sample_age, _FLIGHT),
    "isolated_devices": Signal("count", _isolated_devices, _FLIGHT),
    "lateness_us": Signal("us", _timing("lateness_s", 1e6), _TIMING),
    "work_us": Signal("us", _timing("work_s", 1e6), _TIMING),
    "missed_deadlines": Signal("count", _timing("missed", 1), _TIMING),
    "overruns": Signal("count", _timing("overruns", 1), _TIMING),
}
_SOURCES = {"truth": "truth", "timing": "timing", "task_time": "timing"}
_ABSENT = {
    "truth": "needs the truth, and this bench has no simulator; use an estimated signal",
    "timing": "is measured only with --realtime",
}


def available(columns: Iterable[Column]) -> dict[str, Signal]:
    sources = _sources(columns)
    return {name: signal for name, signal in SIGNALS.items() if signal.reads <= sources}


def require(reads: set[str], columns: Iterable[Column]) -> None:
    for source in reads - _sources(columns):
        raise ValueError(_ABSENT[source])


def find(name: str, columns: Sequence[Column]) -> Signal:
    """A named signal; a sample's `age_s`; or a field, by its length or as one element, `field[i]`."""
    name = name.removeprefix("signals.")  # as the log has it
    require(SIGNALS[name].reads if name in SIGNALS else {_source(name.partition(".")[0])}, columns)
    if name in SIGNALS:
        return SIGNALS[name]
    known = {column.key: column for column in columns}
    if name.endswith("_sample.age_s") and (stamp := name.replace(".age_s", ".time_s")) in known:
        return Signal("s", lambda record, _: record["tick.time_s"] - record[stamp], _FLIGHT)
    match = re.fullmatch(r"(.*)\[(\d{1,9})\]", name)
    key, index = (match[1], int(match[2])) if match else (name, None)
    if key not in known:
        raise ValueError(f"{name!r} is not a signal; {suggest(key, known if '.' in key else SIGNALS)}")
    column = known[key]
    if index is not None and index >= column.size:
        raise ValueError(f"{key} has {column.size} elements, counted from 0")

    def compute(record: Record, _: Scenario) -> Array:
        values = record[key].reshape(len(record[key]), column.size)
        return _norm(values) if column.shape and index is None else values[:, index or 0]

    return Signal(column.unit, compute, {_source(column.message)})


def _source(message: str) -> str:
    return _SOURCES.get(message, "flight")


def _sources(columns: Iterable[Column]) -> set[str]:
    return {_source(column.message) for column in columns}


def _norm(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def angle_deg(p: Array, q: Array) -> Array:
    """Between two attitudes; unit quaternions are 2 sin(θ/4) apart."""
    return np.degrees(4 * np.arcsin(np.minimum(_norm(p - q), _norm(p + q)) / 2))


def _axes(q_body_to_eci: Array) -> Array:
    """The body's x, y and z axes in ECI, each with a row for each cycle."""
    return quaternion.to_matrix(q_body_to_eci.T).transpose(1, 2, 0)

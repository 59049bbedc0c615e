"""The signals that are angles of the attitude, each worked out for many cycles at once."""

from collections.abc import Callable, Mapping
from datetime import timedelta

import numpy as np

from adcs.environment import earth
from adcs.ground import Toward
from adcs.maths import quaternion
from adcs.maths.linear import cross
from adcs.maths.primitives import Array
from adcs.modes import POINTING, Mode
from hil.scenario.schema import Scenario
from sim.environment import ephemeris

Record = Mapping[str, Array]
"""Truth and flight fields by "message.field", a row for each cycle."""


def nadir_error(record: Record, _: Scenario) -> Array:
    """The whole angle from the body axes to the true orbit frame, yaw included."""
    return _chord_deg(
        np.linalg.norm(body_axes(record["truth.q_body_to_eci"]) - _orbit_axes(record), axis=(0, 2))
    )


def euler(index: int) -> Callable[[Record, Scenario], Array]:
    """From the orbit frame by yaw, then pitch, then roll."""

    def compute(record: Record, _: Scenario) -> Array:
        c = np.einsum("inx,jnx->ijn", body_axes(record["truth.q_body_to_eci"]), _orbit_axes(record))
        sine, cosine = ((c[1, 2], c[2, 2]), (-c[0, 2], np.hypot(c[0, 0], c[0, 1])), (c[0, 1], c[0, 0]))[index]
        return np.degrees(np.arctan2(sine, cosine))

    return compute


def _orbit_axes(record: Record) -> Array:
    position = record["truth.position_eci_m"]
    down = -position / lengths(position)[:, None]
    south = _cross(down, record["truth.velocity_eci_m_s"])
    south /= lengths(south)[:, None]
    return np.array([_cross(south, down), south, down])


def _chord_deg(chord: Array) -> Array:
    """|R - 1| (Frobenius) is √8 sin(θ/2), which keeps its precision at small angles."""
    return np.degrees(2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1)))


def sun_error(record: Record, scenario: Scenario) -> Array:
    """From the Sun axis to the true Sun."""
    return _off_axis_deg(record, np.array([scenario.flight.guidance.sun_axis_body]), record["truth.sun_eci"])


def instrument_to_sun(record: Record, scenario: Scenario) -> Array:
    return _off_axis_deg(
        record, np.array([scenario.flight.guidance.instrument_body]), record["truth.sun_eci"]
    )


def _primary_error(record: Record, scenario: Scenario) -> Array:
    return _off_axis_deg(record, record["orders.axes_body"][:, 0], _sight(record, scenario, 0))


def alignment_error(record: Record, scenario: Scenario) -> Array:
    """The whole angle from the attitude that `align` would have if it knew the truth."""

    if not (aligning := record["mode_state.mode"] == Mode.ALIGN).any():
        return np.full(len(aligning), np.nan)

    def triad(first: Array, second: Array) -> Array:
        normal = _cross(first, second)
        return np.array([v / lengths(v)[:, None] for v in (first, normal, _cross(first, normal))])

    body = np.einsum(
        "kni,inj->knj",
        triad(*record["orders.axes_body"].swapaxes(0, 1)),
        body_axes(record["truth.q_body_to_eci"]),
    )
    chord = np.linalg.norm(
        body - triad(_sight(record, scenario, 0), _sight(record, scenario, 1)), axis=(0, 2)
    )
    return np.where(aligning, _chord_deg(chord), np.nan)


def _sight(record: Record, scenario: Scenario, axis: int) -> Array:
    """The true direction of what one of `align`'s axes is to point at."""
    assert scenario.epoch
    r, v, time_s = record["truth.position_eci_m"], record["truth.velocity_eci_m_s"], record["truth.time_s"]
    start = scenario.epoch + timedelta(seconds=float(time_s[0]))
    angle = ephemeris.rotation_angle_rad(start) + earth.ROTATION_RAD_S * (time_s - time_s[0])
    (x, y, z), c, s = record["orders.station_ecef_m"].T, np.cos(angle), np.sin(angle)
    sights = {
        Toward.INERTIAL: record["orders.directions_eci"][:, axis],
        Toward.SUN: record["truth.sun_eci"],
        Toward.NADIR: -r,
        Toward.VELOCITY: v,
        Toward.ORBIT_NORMAL: _cross(r, v),
        Toward.FIELD: record["truth.field_eci_t"],
        Toward.STATION: np.column_stack([c * x - s * y, s * x + c * y, z]) @ ephemeris.eci_to_equator(start)
        - r,
    }
    return np.select(
        [record["orders.toward"][:, [axis]] == toward for toward in sights], list(sights.values())
    )


def _off_axis_deg(record: Record, axis_body: Array, direction_eci: Array) -> Array:
    axis = (axis_body.T[:, :, None] * body_axes(record["truth.q_body_to_eci"])).sum(axis=0)
    return np.degrees(np.arctan2(lengths(_cross(axis, direction_eci)), (axis * direction_eci).sum(axis=1)))


def pointing_error(record: Record, scenario: Scenario) -> Array:
    """From where the mode in force should end up. NaN outside the pointing modes."""
    mode = record["mode_state.mode"]
    inertial = angle_deg(record["truth.q_body_to_eci"], record["target.q_body_to_eci"])
    error = np.where(np.isin(mode, POINTING), inertial, np.nan)
    for each, compute in ((Mode.SUN, sun_error), (Mode.NADIR, nadir_error), (Mode.ALIGN, _primary_error)):
        if (mode == each).any():
            error = np.where(mode == each, compute(record, scenario), error)
    return error


def tracking_error(record: Record, _: Scenario) -> Array:
    """From the reference attitude, during slews too. NaN outside the pointing modes, or with no estimate."""
    error = angle_deg(record["truth.q_body_to_eci"], record["reference.q_body_to_eci"])
    return np.where(
        np.isin(record["mode_state.mode"], POINTING) & (record["attitude_estimate.valid"] != 0), error, np.nan
    )


def knowledge_error(record: Record, _: Scenario) -> Array:
    """From the estimated attitude. NaN while that is not valid."""
    error = angle_deg(record["truth.q_body_to_eci"], record["attitude_estimate.q_body_to_eci"])
    return np.where(record["attitude_estimate.valid"] != 0, error, np.nan)


def _cross(a: Array, b: Array) -> Array:
    """Of rows. `np.cross` takes several times as long over a short block."""
    return cross(a.T, b.T).T


def lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def angle_deg(p: Array, q: Array) -> Array:
    """Between two attitudes; unit quaternions are 2 sin(θ/4) apart."""
    return np.degrees(4 * np.arcsin(np.minimum(lengths(p - q), lengths(p + q)) / 2))


def body_axes(q_body_to_eci: Array) -> Array:
    """The body's x, y and z axes in ECI, each with a row for each cycle."""
    return quaternion.to_matrix(q_body_to_eci.T).transpose(1, 2, 0)

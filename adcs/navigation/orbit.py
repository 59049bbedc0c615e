"""The on-board orbit, and the Sun and field that the models expect along it."""

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.environment import earth, sun
from adcs.environment.field import field_ecef_t
from adcs.executive import NEVER_S, Tick
from adcs.maths.integration import runge_kutta
from adcs.maths.linear import cross, norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, not_, where
from adcs.sensors.gnss import GnssReading

MAX_BLEND_M = 1000.0
"""A fix that is accepted further than this from the propagated orbit replaces it."""
DRIFT_M_S = 0.5
"""More than drag can do to the propagated orbit in a day, so that the gate opens in the end."""
FIXES_TO_TRUST = 3
UPLOAD_ERROR_M = 20e3
"""A first fix this near to the uploaded orbit is corroborated by it."""
PATIENCE_S = 120.0
"""How long an orbit with no such support holds out against the receiver."""


class OrbitModel(Parameters):
    days_since_j2000: Scalar = field("d")
    """At the epoch."""
    mu_m3_s2: Scalar = field("m^3/s^2")
    earth_radius_m: Scalar = field("m")
    j2: Scalar = field("1")
    gnss_gain: Scalar = field("1")
    gnss_noise_m: Scalar = field("m")


class FieldModel(Parameters):
    gauss_t: Array = field("T", "gauss")


class Almanac(Message):
    """What changes slowly."""

    sun_eci: Array = field("1", 3)
    eci_to_equator: Array = field("1", 3, 3)


class OrbitEstimate(Message):
    """Starts as the uploaded state."""

    time_s: Scalar = field("s")
    position_eci_m: Array = field("m", 3)
    velocity_eci_m_s: Array = field("m/s", 3)
    sunlit: Flag = flag()
    fixes: Scalar = field("count")
    """In a row, that have agreed with one another."""
    fixed_s: Scalar = field("s")
    corroborated: Flag = flag()


class ExpectedField(Message):
    time_s: Scalar = field("s", initial=NEVER_S)
    eci_t: Array = field("T", 3)
    rate_eci_t_s: Array = field("T/s", 3)

    def at(self, time_s: Scalar) -> Array:
        return self.eci_t + self.rate_eci_t_s * (time_s - self.time_s)


def consult_almanac(model: OrbitModel, tick: Tick) -> Almanac:
    days = model.days_since_j2000 + tick.time_s / 86400
    return Almanac(sun_eci=sun.direction_eci(days), eci_to_equator=earth.eci_to_equator(days))


def propagate_orbit(model: OrbitModel, almanac: Almanac, orbit: OrbitEstimate, tick: Tick) -> OrbitEstimate:
    position, velocity = _coast(
        model, almanac, orbit.position_eci_m, orbit.velocity_eci_m_s, tick.time_s - orbit.time_s
    )
    return orbit.replace(
        time_s=tick.time_s,
        position_eci_m=position,
        velocity_eci_m_s=velocity,
        sunlit=not_(sun.in_shadow(position, almanac.sun_eci, model.earth_radius_m)),
    )


def correct_orbit(
    model: OrbitModel, almanac: Almanac, fix: GnssReading, orbit: OrbitEstimate
) -> OrbitEstimate:
    """Brings a GNSS fix into ECI and up to date, and blends it in with a fixed gain if it passes the gate."""
    ecef_to_eci = eci_to_ecef(model, almanac, fix.time_s).T
    carried_m_s = cross(np.array([0.0, 0.0, earth.ROTATION_RAD_S]), fix.position_ecef_m)
    position, velocity = _coast(
        model,
        almanac,
        ecef_to_eci @ fix.position_ecef_m,
        ecef_to_eci @ (fix.velocity_ecef_m_s + carried_m_s),
        orbit.time_s - fix.time_s,
    )
    miss_m = norm(position - orbit.position_eci_m)
    far = miss_m > MAX_BLEND_M + 10 * model.gnss_noise_m
    gain = where(any_of(orbit.fixes == 0.0, far), 1.0, model.gnss_gain)
    corrected = orbit.replace(
        position_eci_m=orbit.position_eci_m + gain * (position - orbit.position_eci_m),
        velocity_eci_m_s=orbit.velocity_eci_m_s + gain * (velocity - orbit.velocity_eci_m_s),
        fixes=where(far, 1.0, orbit.fixes + 1.0),
        fixed_s=orbit.time_s,
        corroborated=all_of(any_of(orbit.fixes == 0.0, orbit.corroborated), miss_m < UPLOAD_ERROR_M),
    )
    return where(contradicts(model, orbit, position), orbit, corrected)


def contradicts(model: OrbitModel, orbit: OrbitEstimate, position_eci_m: Array) -> Flag:
    """Whether a fix is further from a well-founded orbit than that can have drifted."""
    limit_m = MAX_BLEND_M + 10 * model.gnss_noise_m + DRIFT_M_S * (orbit.time_s - orbit.fixed_s)
    founded = any_of(orbit.corroborated, orbit.time_s - orbit.fixed_s < PATIENCE_S)
    return all_of(
        founded, orbit.fixes >= FIXES_TO_TRUST, norm(position_eci_m - orbit.position_eci_m) > limit_m
    )


def expect_field(
    model: OrbitModel, igrf: FieldModel, almanac: Almanac, orbit: OrbitEstimate, last: ExpectedField
) -> ExpectedField:
    """Carried forward in a straight line, this is good to a nanotesla for a second."""
    to_ecef = eci_to_ecef(model, almanac, orbit.time_s)
    eci_t = field_ecef_t(to_ecef @ orbit.position_eci_m, igrf.gauss_t) @ to_ecef
    span_s = orbit.time_s - last.time_s
    return ExpectedField(
        time_s=orbit.time_s, eci_t=eci_t, rate_eci_t_s=where(span_s > 0.0, (eci_t - last.eci_t) / span_s, 0.0)
    )


def eci_to_ecef(model: OrbitModel, almanac: Almanac, time_s: Scalar) -> Array:
    angle = earth.rotation_angle_rad(model.days_since_j2000) + earth.ROTATION_RAD_S * time_s
    return earth.spin(angle) @ almanac.eci_to_equator


def _coast(
    model: OrbitModel, almanac: Almanac, position: Array, velocity: Array, dt_s: Scalar
) -> tuple[Array, Array]:
    def derivative(state: Array) -> Array:
        pole = almanac.eci_to_equator[2]
        gravity = earth.gravity_m_s2(state[:3], model.mu_m3_s2, model.earth_radius_m, model.j2, pole)
        return np.concatenate([state[3:], gravity])

    state = runge_kutta(derivative, np.concatenate([position, velocity]), dt_s)
    return state[:3], state[3:]

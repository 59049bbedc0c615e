"""Initial states from classical elements and from two-line element sets."""

import math
from datetime import datetime

import erfa
import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from adcs.environment.earth import spin
from adcs.maths import quaternion
from adcs.maths.primitives import Array
from sim.environment.ephemeris import days_since_j2000, teme_to_eci


def from_elements(
    mu_m3_s2: float,
    semi_major_axis_m: float,
    eccentricity: float,
    inclination_rad: float,
    raan_rad: float,
    argument_of_perigee_rad: float,
    true_anomaly_rad: float,
) -> tuple[Array, Array]:
    """Osculating elements, referred to ECI."""
    p = semi_major_axis_m * (1 - eccentricity**2)
    c, s = math.cos(true_anomaly_rad), math.sin(true_anomaly_rad)
    tilt = quaternion.to_matrix(quaternion.from_rotvec(np.array([inclination_rad, 0.0, 0.0])))
    perifocal_to_eci = spin(-raan_rad) @ tilt @ spin(-argument_of_perigee_rad)
    return (
        perifocal_to_eci @ [c, s, 0.0] * (p / (1 + eccentricity * c)),
        perifocal_to_eci @ [-s, eccentricity + c, 0.0] * math.sqrt(mu_m3_s2 / p),
    )


def from_tle(line1: str, line2: str, utc: datetime) -> tuple[Array, Array]:
    """SGP4's state at `utc`, in ECI."""
    error, position_km, velocity_km_s = Satrec.twoline2rv(line1, line2).sgp4(erfa.DJ00, days_since_j2000(utc))
    if error or not np.isfinite(position_km).all():
        raise ValueError(
            f"SGP4 cannot reach {utc:%Y-%m-%d %H:%M}: {SGP4_ERRORS.get(error, 'it has no solution')}"
        )
    rotation = 1000 * teme_to_eci(utc)
    return rotation @ position_km, rotation @ velocity_km_s

"""Tasks for studying a recording: the MEKF's prediction, and the attitude from one instant's vectors."""

import numpy as np

from adcs.core.message import Message, field, flag
from adcs.maths import quaternion
from adcs.maths.primitives import Array, Flag, where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.gravity import UpReading
from adcs.navigation.mekf import Filter, FilterParams
from adcs.navigation.orbit import Almanac, ExpectedField, OrbitEstimate
from adcs.navigation.starting import sight_field, sight_sun, sight_up
from adcs.navigation.trail import Trail
from adcs.navigation.wahba import quest, triad
from adcs.sensors.magnetometer import FieldReading
from adcs.sensors.sun import SunReading


class Prediction(Message):
    """The MEKF's attitude before any of this cycle's measurements, or a restart, has touched it."""

    valid: Flag = flag()
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)


def note_prediction(mekf: Filter) -> Prediction:
    return Prediction(valid=mekf.aligned, q_body_to_eci=mekf.q_body_to_eci)


def fix_attitude(
    params: FilterParams,
    up: UpReading,
    sun: SunReading,
    magnetic: FieldReading,
    almanac: Almanac,
    expected: ExpectedField,
    orbit: OrbitEstimate,
    trail: Trail,
    mekf: Filter,
) -> AttitudeEstimate:
    """QUEST on every vector, or TRIAD on the best two."""
    sightings = (
        sight_up(up),
        sight_sun(sun, almanac, orbit, trail, mekf),
        sight_field(magnetic, expected, trail, mekf),
    )
    unseen = np.array([0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0])
    rows = [where(s.valid, np.array([1 / s.variance, *s.body, *s.reference]), unseen) for s in sightings]
    for i in (0, 1, 0):  # the heaviest first
        swap = rows[i + 1][0] > rows[i][0]
        rows[i], rows[i + 1] = where(swap, rows[i + 1], rows[i]), where(swap, rows[i], rows[i + 1])
    weights, body, reference = np.split(np.array(rows), [1, 4], axis=1)
    fix = where(
        params.starts_by_triad, triad(body, reference, weights[:, 0]), quest(body, reference, weights[:, 0])
    )
    return AttitudeEstimate(
        valid=fix.valid, q_body_to_eci=fix.q, sigma_body_rad=np.sqrt(np.diag(fix.covariance))
    )

"""Body attitude from each star tracker."""

import numpy as np

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import StarTrackerSample
from adcs.health.status import StarTrackerStatus
from adcs.maths import quaternion
from adcs.maths.linear import is_positive_definite, norm, unit
from adcs.maths.primitives import Array, Flag, all_of
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable

MIN_SIGMA_RAD = 1e-6
"""No tracker is trusted beyond this, which keeps the filter well conditioned with an ideal one."""


class StarTrackerParams(SensorParams, device="star_trackers"):
    q_sensor_to_body: Array = field("1", 4)

    def in_range(self, sample: StarTrackerSample) -> Flag:
        covariance = sample.covariance_sensor_rad2 + MIN_SIGMA_RAD**2 * np.eye(3)
        return all_of(abs(norm(sample.q_sensor_to_eci) - 1.0) < 0.01, is_positive_definite(covariance))

    def q_body_to_eci(self, sample: StarTrackerSample) -> Array:
        return quaternion.multiply(unit(sample.q_sensor_to_eci), quaternion.conjugate(self.q_sensor_to_body))


class StarTrackerReading(Reading, device="star_trackers"):
    q_body_to_eci: Array = field("1", 4, initial=quaternion.IDENTITY)
    covariance_body_rad2: Array = field("rad^2", 3, 3, initial=np.pi**2 * np.eye(3))


def read_star_tracker(
    tracker: StarTrackerParams,
    sample: StarTrackerSample,
    status: StarTrackerStatus,
    last: StarTrackerReading,
    tick: Tick,
) -> StarTrackerReading:
    mounting = quaternion.to_matrix(tracker.q_sensor_to_body)
    covariance = mounting @ sample.covariance_sensor_rad2 @ mounting.T + MIN_SIGMA_RAD**2 * np.eye(3)
    reading = StarTrackerReading(
        time_s=sample.time_s,
        valid=usable(tracker, sample, status, tick),
        q_body_to_eci=tracker.q_body_to_eci(sample),
        covariance_body_rad2=covariance,
    )
    return first_valid([reading], last)

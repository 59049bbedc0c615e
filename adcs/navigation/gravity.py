"""Gravity as a reference, for a laboratory.

An accelerometer also feels its own motion. Seen from axes that do not turn, that part is the second
derivative of a position which stays within the room, so two poles of smoothing take it out. A gate would
not: it passes the samples of right length, whichever way they point.
"""

import numpy as np

from adcs.core.message import Parameters, field
from adcs.executive import NEVER_S, Tick
from adcs.maths import quaternion
from adcs.maths.linear import norm, unit
from adcs.maths.primitives import Array, Scalar, all_of, maximum, where
from adcs.navigation.mekf import Filter
from adcs.navigation.trail import Trail, rate_change, turn_in_cycle
from adcs.sensors.accelerometer import AccelerationReading
from adcs.sensors.gyro import RateReading
from adcs.sensors.screening import Reading

LEFT = 0.01
"""Of the motion's power that passes the first pole, the share that is taken to pass the second."""


class Laboratory(Parameters):
    up: Array = field("1", 3)
    gravity_m_s2: Scalar = field("m/s^2")
    smoothing_s: Scalar = field("s")
    """The time constant of each pole."""


class UpReading(Reading):
    direction_body: Array = field("1", 3)
    direction_eci: Array = field("1", 3)
    noise_rad2: Scalar = field("rad^2")
    systematic_rad2: Scalar = field("rad^2")
    smoothed_body_m_s2: Array = field("m/s^2", 2, 3)
    """After each pole."""
    unrest_m2_s4: Scalar = field("m^2/s^4")
    """The mean square of what the second pole takes out."""
    doubt_rad2: Scalar = field("rad^2")
    """What is left in the poles of a turn that the gyro missed."""


def find_up(
    lab: Laboratory,
    acceleration: AccelerationReading,
    gyro: RateReading,
    trail: Trail,
    mekf: Filter,
    last: UpReading,
    tick: Tick,
) -> UpReading:
    turn = turn_in_cycle(gyro.body_rad_s - mekf.bias_rad_s, rate_change(trail, gyro, tick), tick)
    once, twice = last.smoothed_body_m_s2 @ quaternion.to_matrix(quaternion.from_rotvec(turn))
    smoothing_s = where(all_of(gyro.valid, last.time_s > NEVER_S), lab.smoothing_s, 0.0)
    share = 1 - np.exp(-(acceleration.time_s - last.time_s) / maximum(smoothing_s, 1e-9))
    share = where(acceleration.fresh, share, 0.0)
    once = once + share * (acceleration.body_m_s2 - once)
    twice = twice + share * (once - twice)
    unrest = last.unrest_m2_s4 + share * ((once - twice) @ (once - twice) - last.unrest_m2_s4)
    # What is left of the motion shows in the length as much as in each direction.
    motion = LEFT * unrest + (norm(twice) - lab.gravity_m_s2) ** 2
    doubt_rad2 = (last.doubt_rad2 + mekf.missed_rad2) * (1 - share) ** 2
    return UpReading(
        time_s=acceleration.time_s,
        valid=acceleration.valid,
        fresh=acceleration.fresh,
        direction_body=unit(twice),
        direction_eci=lab.up,
        noise_rad2=acceleration.noise_m2_s4 / lab.gravity_m_s2**2,
        systematic_rad2=(acceleration.systematic_m2_s4 + motion) / lab.gravity_m_s2**2 + doubt_rad2,
        doubt_rad2=doubt_rad2,
        smoothed_body_m_s2=np.array([once, twice]),
        unrest_m2_s4=unrest,
    )

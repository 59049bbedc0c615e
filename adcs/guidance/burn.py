"""`burn`: points the engine, lights it, and cuts it off when the velocity has been gained."""

import numpy as np

from adcs.control.requests import Burn
from adcs.core.message import Parameters, field
from adcs.environment.earth import orbit_frame
from adcs.executive import Tick
from adcs.guidance.targets import Target
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, cross, norm, unit
from adcs.maths.primitives import Array, Scalar, all_of, any_of, clip, is_finite, maximum, not_, where
from adcs.modes import ModeState, Orders
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.orbit import OrbitEstimate
from adcs.sensors.accelerometer import AccelerationReading

OVERRUN = 1.25
"""The engine stops at this share of the planned impulse, whatever the accelerometer says."""
RESIDUAL = 1e-4


class BurnParams(Parameters):
    mass_kg: Scalar = field("kg")
    direction_body: Array = field("1", 3)
    max_thrust_n: Scalar = field("N")
    taper_s: Scalar = field("s")
    """The thrust dies away with this time constant, so that its lag adds nothing."""
    aligned_rad: Scalar = field("rad")


def point_engine(
    params: BurnParams, orders: Orders, orbit: OrbitEstimate, attitude: AttitudeEstimate
) -> Target:
    """By the least turn from the attitude of `nadir`, taken level with the velocity."""
    r, v = orbit.position_eci_m, orbit.velocity_eci_m_s
    level = orbit_frame(r - v * (r @ v) / (v @ v), v)
    along, normal, outward = unit(orders.delta_v_m_s)
    turn = quaternion.between(params.direction_body, np.array([along, -normal, -outward]))
    return Target(
        valid=all_of(attitude.valid, not_(orbit.behind)),
        q_body_to_eci=quaternion.multiply(quaternion.from_matrix(level), turn),
        rate_eci_rad_s=cross(r, v) / (r @ r),
    )


def run_burn(
    params: BurnParams,
    orders: Orders,
    mode: ModeState,
    target: Target,
    attitude: AttitudeEstimate,
    acceleration: AccelerationReading,
    orbit: OrbitEstimate,
    last: Burn,
    tick: Tick,
) -> tuple[Burn, OrbitEstimate]:
    """Also tells the on-board orbit. With no accelerometer, the thrust is taken to be as commanded.

    In a gap in the cycles the engine is taken to have stopped, unless the accelerometer still feels it.
    """
    last = where(mode.commanded, Burn(), last)
    wanted, engine = (
        quaternion.rotate(each.q_body_to_eci, params.direction_body) for each in (target, attitude)
    )
    commanded_m_s2 = clip(maximum(0.0, last.thrust_n), 0.0, params.max_thrust_n) / params.mass_kg
    ran_on = all_of(acceleration.valid, acceleration.body_m_s2 @ params.direction_body > commanded_m_s2 / 2)
    stopped = all_of(tick.after_gap, not_(all_of(ran_on, commanded_m_s2 > 0.0)))
    dt_s = where(stopped, tick.period_s, tick.dt_s)
    expected_m_s = last.expected_m_s + commanded_m_s2 * dt_s
    felt = all_of(acceleration.valid, expected_m_s > 0.0, not_(stopped))
    felt_m_s2 = quaternion.rotate(attitude.q_body_to_eci, acceleration.body_m_s2)
    step = where(felt, felt_m_s2, commanded_m_s2 * engine) * dt_s
    step = where(is_finite(step @ wanted), step, 0.0)
    gained_m_s = last.gained_m_s + step @ wanted

    size_m_s = norm(orders.delta_v_m_s)
    # More than the engine can have given is a false count, and the burn cannot be flown on that.
    credible = all_of(expected_m_s <= OVERRUN * size_m_s, abs(gained_m_s) <= OVERRUN * size_m_s)
    gained = all_of(gained_m_s >= (1 - RESIDUAL) * size_m_s, gained_m_s <= OVERRUN * size_m_s)
    done = any_of(last.done, gained, not_(credible))
    aligned = angle_between(wanted, engine) < where(last.thrust_n > 0.0, 3.0, 1.0) * params.aligned_rad
    lit = all_of(not_(done), target.valid, aligned, tick.time_s >= orders.ignition_s)
    thrust_n = params.mass_kg * (size_m_s - gained_m_s) / maximum(params.taper_s, 2 * tick.period_s)
    burn = Burn(
        thrust_n=where(lit, clip(thrust_n, 0.0, params.max_thrust_n), 0.0),
        gained_m_s=gained_m_s,
        expected_m_s=expected_m_s,
        done=done,
        cut_short=where(last.done, last.cut_short, all_of(done, not_(gained))),
        gaps=last.gaps + where(all_of(stopped, commanded_m_s2 > 0.0), 1.0, 0.0),
    )
    return burn, orbit.replace(velocity_eci_m_s=orbit.velocity_eci_m_s + step)

"""The tasks of the gyroless filter.

It always runs: as a second opinion on the gyro, and so that it can take over in the cycle that the gyro
fails. It starts from the MEKF, which without a gyro follows the measurements as a random walk.
"""

import enum

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.maths import quaternion
from adcs.maths.linear import cross, norm, unit, whitening
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.navigation.gyroless import Motion, correct, covariance_of, predict, tangent, vector_rows
from adcs.navigation.mekf import MAX_SIGMA_RAD, RECENT_S, Filter, FilterParams
from adcs.navigation.orbit import Almanac, ExpectedField
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import CoilState, FieldReading
from adcs.sensors.star_tracker import StarTrackerReading
from adcs.sensors.sun import SunReading
from adcs.sensors.wheels import WheelState

MODEL_ERROR = 0.1
"""Of each known torque's effect, for the inertia's and the actuators' errors."""
MODEL_ERROR_LASTS_S = 2.0
START_SIGMA_RAD_S = np.radians(5.0)
MAX_SIGMA_RAD_S = np.radians(0.5)


class Source(enum.IntEnum):
    STARS = 0
    FIELD = 1
    SUN = 2


class StandbyParams(Parameters):
    inertia_kg_m2: Array = field("kg m^2", 3, 3)
    compliance: Array = field("1/(kg m^2)", 3)
    """One over each moment."""
    rate_walk_rad2_s3: Array = field("rad^2/s^3", 3)
    tachometer_rad2_s2: Array = field("rad^2/s^2", 3)
    """The noise of the wheels' speeds, as a body rate."""
    tachometer_period_s: Scalar = field("s")


class Thrust(Message):
    """What the pulses commanded so far should do in the coming cycle."""

    torque_body_nm: Array = field("N m", 3)
    closes_s: Array = field("s", "thrusters")
    throttled_body_nm: Array = field("N m", 3)
    """And the proportional thrusters."""
    doubt_body_nm: Array = field("N m", 3)
    """A torque that may or may not act, while a stuck thruster is probed."""


class Standby(Motion):
    aligned: Flag = flag()
    wants_fix: Flag = flag()
    started_s: Scalar = field("s", initial=NEVER_S)
    accepted_s: Array = field("s", len(Source), initial=NEVER_S)
    rejected_s: Array = field("s", len(Source), initial=NEVER_S)
    stored_body_nms: Array = field("N m s", 3)
    acceleration_rad_s2: Scalar = field("rad/s^2")
    """The recent peak."""
    jitter_rad2_s2: Scalar = field("rad^2/s^2")
    """The tachometers' noise in the rate. It is new in each step, so the covariance leaves it out."""

    @property
    def angle_body_rad2(self) -> Array:
        xi = tangent(self.q_body_to_eci)
        return 4 * xi.T @ self.covariance[3:, 3:] @ xi

    @property
    def scatter_rad2_s2(self) -> Scalar:
        """Of the rate, summed over the axes."""
        return np.trace(self.covariance[:3, :3]) + self.jitter_rad2_s2

    @property
    def valid(self) -> Flag:
        known = 4 * np.trace(self.covariance[3:, 3:]) < MAX_SIGMA_RAD**2
        return all_of(self.aligned, known, np.trace(self.covariance[:3, :3]) < MAX_SIGMA_RAD_S**2)

    def agrees(self, source: Source, tick: Tick) -> Flag:
        accepted_s = self.accepted_s[source]
        return all_of(tick.time_s - accepted_s < RECENT_S, accepted_s > self.rejected_s[source])

    def objects(self, source: Source, tick: Tick) -> Flag:
        return tick.time_s - self.rejected_s[source] < RECENT_S

    def undisputed(self, tick: Tick) -> Flag:
        return all_of(self.valid, not_(any_of(*(self.objects(source, tick) for source in Source))))


def predict_motion(
    params: StandbyParams,
    wheels: WheelState,
    coils: CoilState,
    magnetic: FieldReading,
    thrust: Thrust,
    state: Standby,
    tick: Tick,
) -> Standby:
    """The wheels' torque comes from their measured speeds, so their friction and lag need no model."""
    dt = maximum(tick.dt_s, 1e-9)
    torque = thrust.torque_body_nm + thrust.throttled_body_nm + cross(coils.dipole_body_am2, magnetic.body_t)
    torque = torque - (wheels.momentum_body_nms - state.stored_body_nms) / dt
    # What the tachometers' noise could explain is no acceleration, and does not add up from step to step.
    step_rad2_s2 = maximum((params.compliance * torque * dt) ** 2 - 18 * params.tachometer_rad2_s2, 0.0)
    step_rad2_s2 = step_rad2_s2 + (params.compliance * thrust.doubt_body_nm * (dt / MODEL_ERROR)) ** 2
    rate_noise = params.rate_walk_rad2_s3 * dt + step_rad2_s2 * (MODEL_ERROR**2 * MODEL_ERROR_LASTS_S / dt)
    angle_noise = params.tachometer_rad2_s2 * (params.tachometer_period_s * dt) + rate_noise * (dt * dt / 3)
    noise = covariance_of(state.q_body_to_eci, np.diag(rate_noise), angle_noise.sum() * np.eye(3))
    stored = (wheels.momentum_body_nms + state.stored_body_nms) / 2
    return predict(state, params.inertia_kg_m2, stored, torque, dt, noise).replace(
        stored_body_nms=wheels.momentum_body_nms,
        jitter_rad2_s2=2 * params.tachometer_rad2_s2.sum(),
        acceleration_rad_s2=maximum(np.sqrt(step_rad2_s2.sum()) / dt, state.acceleration_rad_s2 / (1 + dt)),
    )


def correct_with_stars(
    params: FilterParams, stars: StarTrackerReading, state: Standby, tick: Tick
) -> Standby:
    age_s = tick.time_s - stars.time_s
    then = quaternion.turned(state.q_body_to_eci, -age_s * state.rate_body_rad_s)
    residual = quaternion.to_rotvec(quaternion.multiply(quaternion.conjugate(then), stars.q_body_to_eci))
    whiten = whitening(stars.covariance_body_rad2 + _hindsight_rad2(state, age_s) * np.eye(3))
    rows = np.column_stack([-age_s * whiten, whiten @ (2 * tangent(state.q_body_to_eci).T)])
    return _gated(params, state, Source.STARS, *correct(state, rows, whiten @ residual, 1.0), tick)


def correct_with_field(
    params: FilterParams, reading: FieldReading, expected: ExpectedField, state: Standby, tick: Tick
) -> Standby:
    reference = unit(expected.at(reading.time_s))
    corrected, nis = _with_vector(reading, unit(reading.body_t), reference, state, tick)
    return _gated(params, state, Source.FIELD, corrected, nis, tick)


def correct_with_sun(
    params: FilterParams, sun: SunReading, almanac: Almanac, state: Standby, tick: Tick
) -> Standby:
    corrected, nis = _with_vector(sun, sun.direction_body, almanac.sun_eci, state, tick)
    return _gated(params, state, Source.SUN, corrected, nis, tick)


def restart_standby(
    mekf: Filter, gyro: RateReading, wheels: WheelState, state: Standby, tick: Tick
) -> Standby:
    """The rate is only a guess, so that a faulty gyro cannot pass its error on.

    A rate of its own that no measurement has borne out since the last start is not tried again.
    """
    body_to_eci = quaternion.to_matrix(mekf.q_body_to_eci)
    angle = body_to_eci.T @ mekf.covariance[:3, :3] @ body_to_eci
    borne_out = any_of(*(accepted_s > state.started_s for accepted_s in state.accepted_s))
    plausible = all_of(borne_out, norm(state.rate_body_rad_s) < 6 * START_SIGMA_RAD_S)
    own_rate = where(plausible, state.rate_body_rad_s, 0.0)
    return state.replace(
        rate_body_rad_s=where(
            gyro.valid, gyro.body_rad_s - mekf.bias_rad_s, where(state.aligned, own_rate, 0.0)
        ),
        q_body_to_eci=mekf.q_body_to_eci,
        covariance=covariance_of(mekf.q_body_to_eci, START_SIGMA_RAD_S**2 * np.eye(3), angle),
        aligned=True,
        wants_fix=False,
        started_s=tick.time_s,
        stored_body_nms=wheels.momentum_body_nms,
        acceleration_rad_s2=0.0,
    )


def is_lost(state: Standby) -> Flag:
    """It has never started, knows too little, is not finite, or has been rejecting a source for a while."""
    shut_out = (
        rejected_s - maximum(accepted_s, state.started_s) > RECENT_S
        for accepted_s, rejected_s in zip(state.accepted_s, state.rejected_s, strict=True)
    )
    known = 4 * np.trace(state.covariance[3:, 3:]) < (2 * MAX_SIGMA_RAD) ** 2
    return any_of(not_(state.aligned), not_(known), not_(norm(state.rate_body_rad_s) < 1e3), *shut_out)


def _with_vector(
    reading: FieldReading | SunReading, body: Array, reference_eci: Array, state: Standby, tick: Tick
) -> tuple[Standby, Scalar]:
    """A late vector is brought up to date at the estimated rate, and so also depends on that rate's error."""
    age_s, q = tick.time_s - reading.time_s, state.q_body_to_eci
    now = quaternion.rotate_back(quaternion.from_rotvec(age_s * state.rate_body_rad_s), body)
    by_q = vector_rows(q, reference_eci)
    rows = np.column_stack([-age_s / 2 * by_q @ tangent(q), by_q])
    variance = reading.noise_rad2 + reading.systematic_rad2 + _hindsight_rad2(state, age_s)
    return correct(state, rows, now - quaternion.rotate_back(q, reference_eci), variance)


def _hindsight_rad2(state: Standby, age_s: Scalar) -> Scalar:
    """The rate may have changed since a late measurement was taken."""
    return (state.acceleration_rad_s2 * age_s**2 / 2) ** 2


def _gated(
    params: FilterParams, state: Standby, source: Source, corrected: Standby, nis: Scalar, tick: Tick
) -> Standby:
    def stamped(times_s: Array) -> Array:
        return np.array([tick.time_s if each is source else times_s[each] for each in Source])

    accepted = all_of(nis >= 0.0, nis < params.gate_sigma**2)
    judged = where(
        accepted,
        corrected.replace(accepted_s=stamped(state.accepted_s)),
        state.replace(rejected_s=stamped(state.rejected_s)),
    )
    return where(state.aligned, judged, state)

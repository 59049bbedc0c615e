"""Each sensor against the rest of the craft. One is blamed only when two other things agree against it."""

import numpy as np

from adcs import hal
from adcs.executive import Tick
from adcs.health.samples import examine
from adcs.health.status import (
    MAX_WAIT_S,
    CellStatus,
    FineSunStatus,
    GnssStatus,
    GyroStatus,
    HealthParams,
    MagnetometerStatus,
    StarTrackerStatus,
    WheelStatus,
    judge,
)
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.navigation.attitude import AttitudeEstimate, Consensus
from adcs.navigation.mekf import Filter
from adcs.navigation.orbit import Almanac, ExpectedField, OrbitEstimate
from adcs.navigation.orbit_filter import GnssGate
from adcs.navigation.stand_ins import looks_reversed
from adcs.navigation.standby import Source, Standby
from adcs.sensors.gnss import GnssParams, without_false_velocity
from adcs.sensors.gyro import GyroParams, RateReading
from adcs.sensors.magnetometer import STRENGTH_SHARE, CoilSharing, CoilState, FieldReading, MagnetometerParams
from adcs.sensors.screening import sound
from adcs.sensors.star_tracker import StarTrackerParams
from adcs.sensors.sun import CoarseSunParams, FineSunParams, SunReading

SIGMAS = 6.0
# However good the sensors are said to be, less than these is not a fault.
MIN_GYRO_RAD_S = np.radians(0.2)
MIN_STARS_RAD = np.radians(0.5)
MIN_VECTOR_RAD = np.radians(2.0)
MIN_COSINE = 0.1


def check_gyro(
    health: HealthParams,
    gyro: GyroParams,
    sample: hal.GyroSample,
    reading: RateReading,
    mekf: Filter,
    standby: Standby,
    consensus: Consensus,
    wheels: list[WheelStatus],
    magnetometers: list[MagnetometerStatus],
    status: GyroStatus,
    tick: Tick,
) -> GyroStatus:
    """Against the gyroless filter, while every attitude sensor and wheel bears that filter out."""
    status, symptoms = examine(gyro, sample, status, tick, gyro.noise_rad_s > 0.0, can_be_blind=False)
    is_estimated = mekf.gyro == gyro.number
    raw, bias = gyro.body_rad_s(sample), where(is_estimated, mekf.bias_rad_s, 0.0)
    true = standby.rate_body_rad_s
    bias_variance = where(is_estimated, np.trace(mekf.covariance[3:, 3:]), 3 * gyro.bias_sigma_rad_s**2)
    floor = MIN_GYRO_RAD_S * where(status.isolated, 0.4, 1.0) + 0.1 * norm(true)
    spread = SIGMAS * np.sqrt((standby.scatter_rad2_s2 + bias_variance) / 3 + gyro.noise_rad_s**2)
    limit = maximum(floor, spread) + standby.acceleration_rad_s2 * gyro.stale_after_s

    doubts = [all_of(any_of(wheel.suspect, wheel.garbled), not_(wheel.isolated)) for wheel in wheels]
    # With no star tracker, the gyroless filter is no better than the magnetometer.
    by_stars = standby.agrees(Source.STARS, tick)
    doubts += [all_of(not_(by_stars), each.on_probation(tick)) for each in magnetometers]
    borne_out = any_of(by_stars, consensus.mekf_objects, not_(reading.valid), status.suspect)
    error = norm(raw - bias - true)
    still_reversed = all_of(
        status.isolated, looks_reversed(raw, status.bias_rad_s, true), error > spread + 0.1 * MIN_GYRO_RAD_S
    )
    failed = any_of(error > limit, still_reversed)
    compared = all_of(sound(gyro, sample, tick), standby.undisputed(tick), not_(any_of(*doubts)))
    # While it is in use, each sample speaks for itself. Isolated, it stays suspect while there is a witness.
    status = status.replace(
        suspect=all_of(status.suspect, status.isolated, standby.valid),
        bias_rad_s=where(status.isolated, status.bias_rad_s, bias),
    )
    return judge(health, status, tick, symptoms, compared, all_of(failed, borne_out))


def check_star_tracker(
    health: HealthParams,
    tracker: StarTrackerParams,
    sample: hal.StarTrackerSample,
    attitude: AttitudeEstimate,
    standby: Standby,
    consensus: Consensus,
    magnetic: FieldReading,
    expected: ExpectedField,
    sun: SunReading,
    almanac: Almanac,
    status: StarTrackerStatus,
    tick: Tick,
) -> StarTrackerStatus:
    """Against both filters and a vector; or, whatever the filters believe, against the field and the Sun."""
    status, symptoms = examine(tracker, sample, status, tick, noisy=True, can_be_blind=True)
    q, turning = tracker.q_body_to_eci(sample), norm(attitude.rate_body_rad_s)

    def contradicted(reading: FieldReading | SunReading, body: Array, reference_eci: Array) -> Flag:
        limit = _vector_limit_rad(_variance(reading)) + turning * abs(sample.time_s - reading.time_s)
        return all_of(reading.valid, angle_between(quaternion.rotate(q, body), reference_eci) > limit)

    outvoted = all_of(
        not_(magnetic.modelled),
        contradicted(magnetic, magnetic.body_t, expected.eci_t),
        contradicted(sun, sun.direction_body, almanac.sun_eci),
    )
    variance = attitude.sigma_body_rad @ attitude.sigma_body_rad + np.trace(sample.covariance_sensor_rad2)
    limit = maximum(MIN_STARS_RAD, SIGMAS * np.sqrt(variance / 2))
    departs = abs(q @ attitude.at(sample.time_s, tick)) < np.cos(limit / 2)
    # If only the MEKF objects, it is the gyro that has led it astray.
    strays = all_of(departs, any_of(status.isolated, standby.objects(Source.STARS, tick)))
    confirmed = all_of(
        attitude.valid, any_of(consensus.confirms[Source.FIELD], consensus.confirms[Source.SUN])
    )
    compared = all_of(sound(tracker, sample, tick), attitude.rate_valid, any_of(confirmed, outvoted))
    status = status.replace(suspect=all_of(status.suspect, attitude.valid))
    return judge(health, status, tick, symptoms, compared, any_of(outvoted, strays))


def check_magnetometer(
    health: HealthParams,
    params: MagnetometerParams,
    sample: hal.MagnetometerSample,
    sharing: CoilSharing,
    coils: CoilState,
    attitude: AttitudeEstimate,
    consensus: Consensus,
    expected: ExpectedField,
    sun: SunReading,
    almanac: Almanac,
    status: MagnetometerStatus,
    tick: Tick,
) -> MagnetometerStatus:
    """By its direction and its strength. With no attitude it is not isolated, but can be cleared."""
    status, symptoms = examine(params, sample, status, tick, params.noise_t > 0.0, can_be_blind=False)
    # The torquers may well saturate it, which is no fault.
    quiet = coils.were_quiet(sample.time_s, sharing)
    symptoms["out_of_range"] = all_of(symptoms["out_of_range"], quiet)
    seen, model = quaternion.rotate(attitude.at(sample.time_s, tick), params.body_t(sample)), expected.eci_t
    variance = (params.noise_t**2 + params.systematic_t**2) / (model @ model) + params.systematic_rad**2
    wrong_strength = abs(norm(seen) / norm(model) - 1.0) > maximum(STRENGTH_SHARE, SIGMAS * np.sqrt(variance))
    witnessed, wrong_way = _witness(seen, model, variance, consensus, Source.SUN, sun, almanac.sun_eci)
    # The angle from the Sun to the field is the same in any frame.
    from_sun_rad = angle_between(model, almanac.sun_eci)
    apart_rad = angle_between(params.body_t(sample), sun.direction_body) - from_sun_rad
    turned_rad = norm(attitude.rate_body_rad_s) * abs(sample.time_s - sun.time_s)
    limit_rad = _vector_limit_rad(variance + _variance(sun)) + turned_rad
    wrong_angle = all_of(sun.valid, abs(apart_rad) > limit_rad)
    witnessed = where(attitude.valid, witnessed, all_of(status.isolated, sun.valid))
    # A reversed field passes that test near a right angle. Some orbits give no other, so the wait is bounded.
    ambiguous = all_of(
        status.isolated_for("disagrees"),
        not_(consensus.confirms[Source.STARS]),
        abs(from_sun_rad - np.pi / 2) < limit_rad,
        tick.time_s - status.switched_s < 2 * MAX_WAIT_S,
    )
    witnessed = all_of(witnessed, not_(ambiguous))
    wrong_strength = all_of(wrong_strength, any_of(attitude.valid, status.isolated))
    compared = all_of(sound(params, sample, tick), quiet, any_of(witnessed, wrong_strength))
    failed = any_of(wrong_strength, where(attitude.valid, wrong_way, wrong_angle))
    status = status.replace(
        suspect=all_of(status.suspect, any_of(attitude.valid, status.isolated_for("disagrees")))
    )
    return judge(health, status, tick, symptoms, compared, failed)


def check_fine_sun(
    health: HealthParams,
    sensor: FineSunParams,
    sample: hal.FineSunSample,
    attitude: AttitudeEstimate,
    consensus: Consensus,
    magnetic: FieldReading,
    expected: ExpectedField,
    almanac: Almanac,
    status: FineSunStatus,
    tick: Tick,
) -> FineSunStatus:
    status, symptoms = examine(sensor, sample, status, tick, sensor.noise_rad > 0.0, can_be_blind=True)
    seen = quaternion.rotate(attitude.at(sample.time_s, tick), sensor.sensor_to_body @ sample.sun_sensor)
    variance = sensor.noise_rad**2 + sensor.systematic_rad**2
    witnessed, failed = _witness(
        seen, almanac.sun_eci, variance, consensus, Source.FIELD, magnetic, expected.eci_t
    )
    compared = all_of(sound(sensor, sample, tick), attitude.valid, witnessed)
    status = status.replace(suspect=all_of(status.suspect, attitude.valid))
    return judge(health, status, tick, symptoms, compared, failed)


def check_sun_cell(
    health: HealthParams,
    cell: CoarseSunParams,
    sample: hal.CoarseSunSample,
    attitude: AttitudeEstimate,
    consensus: Consensus,
    sun: SunReading,
    almanac: Almanac,
    status: CellStatus,
    tick: Tick,
) -> CellStatus:
    """It can be no brighter than Sun and Earth could make it, nor dark while it faces a visible Sun."""
    status, symptoms = examine(cell, sample, status, tick, cell.noise > 0.0, can_be_blind=True)
    cosine = quaternion.rotate(attitude.at(sample.time_s, tick), cell.normal_body) @ almanac.sun_eci
    slack = MIN_COSINE + SIGMAS * (
        cell.noise + cell.systematic * sample.cosine + norm(attitude.sigma_body_rad)
    )
    too_bright = sample.cosine > maximum(cosine, 0.0) + cell.albedo + slack
    lit = all_of(sun.valid, cosine > maximum(cell.edge_cosine + 0.1, 0.3))
    too_dark = all_of(lit, sample.cosine < 0.5 * cosine - slack)
    stars, field, sunlight = consensus.confirms
    compared = all_of(sound(cell, sample, tick), attitude.valid, any_of(stars, all_of(field, sunlight)))
    status = status.replace(suspect=all_of(status.suspect, attitude.valid))
    # The Sun may never reach its face, so in the end it is judged in the shade.
    overdue = all_of(status.isolated, tick.time_s - status.switched_s > MAX_WAIT_S)
    return judge(
        health,
        status,
        tick,
        symptoms,
        all_of(compared, any_of(lit, too_bright, overdue)),
        any_of(too_bright, too_dark),
    )


def check_gnss(
    health: HealthParams,
    receiver: GnssParams,
    sample: hal.GnssSample,
    gate: GnssGate,
    orbit: OrbitEstimate,
    status: GnssStatus,
    tick: Tick,
) -> GnssStatus:
    """By the orbit filter's gate. A fix that would reset the filter is no fault."""
    noisy = receiver.position_noise_m > 0.0
    status, symptoms = examine(
        receiver, without_false_velocity(sample), status, tick, noisy, can_be_blind=True
    )
    compared = all_of(gate.time_s > status.compared_s, not_(orbit.behind))
    return judge(health, status, tick, symptoms, compared, not_(any_of(gate.accepted, gate.resets)))


def _witness(
    seen_eci: Array,
    model_eci: Array,
    variance: Scalar,
    consensus: Consensus,
    source: Source,
    other: FieldReading | SunReading,
    other_eci: Array,
) -> tuple[Flag, Flag]:
    """Whether anything can testify about a measured vector, and whether it testifies against it.

    A star tracker fixes the whole direction. Another vector fixes only the angle between the two.
    """
    by_stars = consensus.confirms[Source.STARS]
    whole = angle_between(seen_eci, model_eci) > _vector_limit_rad(variance)
    mismatch_rad = abs(angle_between(seen_eci, other_eci) - angle_between(model_eci, other_eci))
    partial = all_of(
        consensus.confirms[source], mismatch_rad > _vector_limit_rad(variance + _variance(other))
    )
    return any_of(by_stars, consensus.confirms[source]), where(by_stars, whole, partial)


def _variance(reading: FieldReading | SunReading) -> Scalar:
    return reading.noise_rad2 + reading.systematic_rad2


def _vector_limit_rad(variance: Scalar) -> Scalar:
    return maximum(MIN_VECTOR_RAD, SIGMAS * np.sqrt(variance))

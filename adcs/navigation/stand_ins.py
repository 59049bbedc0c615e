"""Models in place of sensors that cannot be used."""

import numpy as np

from adcs.executive import Tick
from adcs.hal import GyroSample
from adcs.health.status import GyroStatus, HealthParams, MagnetometerStatus
from adcs.maths import quaternion
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, all_of, any_of, minimum, not_, where
from adcs.navigation.attitude import AttitudeEstimate, Consensus
from adcs.navigation.mekf import Filter, FilterParams, assemble
from adcs.navigation.orbit import ExpectedField
from adcs.navigation.standby import Standby
from adcs.sensors.gyro import GyroParams, RateReading
from adcs.sensors.magnetometer import CoilField, FieldReading
from adcs.sensors.screening import sound

SPIKE_RAD_S = np.radians(0.5)
RELEARN_S = 10.0
RELEARNT_SIGMA_RAD_S = np.radians(0.01)


def stand_in_for_gyro(
    params: FilterParams,
    health: HealthParams,
    standby: Standby,
    mekf: Filter,
    last: AttitudeEstimate,
    gyro: RateReading,
    tick: Tick,
) -> RateReading:
    """While there is no gyro, the MEKF turns at the gyroless filter's rate, and trusts it little.

    A reading that leaps where the dynamics do not is set aside at once, long before a monitor could act.
    """
    sure, rate = standby.undisputed(tick), gyro.body_rad_s - mekf.bias_rad_s
    limit = SPIKE_RAD_S + 8 * np.sqrt(params.angle_walk_rad2_s / tick.period_s + standby.scatter_rad2_s2)
    limit = limit + standby.acceleration_rad_s2 * (tick.time_s - gyro.time_s + tick.dt_s)
    leaps = all_of(norm(rate - last.rate_body_rad_s) > limit, norm(rate - standby.rate_body_rad_s) > limit)
    spike = all_of(sure, leaps, gyro.gyro == mekf.gyro, health.watches("disagrees"))
    valid = all_of(gyro.valid, not_(spike))
    guess = where(sure, standby.rate_body_rad_s, 0.0) + mekf.bias_rad_s
    return where(valid, gyro, gyro.replace(valid=False, time_s=tick.time_s, body_rad_s=guess))


def looks_reversed(raw_rad_s: Array, bias_rad_s: Array, true_rad_s: Array) -> Flag:
    """On a quiet craft a reversed gyro is nearly right, but nearer to the opposite, with either bias."""
    opposite = minimum(norm(raw_rad_s + true_rad_s + bias_rad_s), norm(raw_rad_s + true_rad_s - bias_rad_s))
    return opposite < 0.7 * norm(raw_rad_s - true_rad_s - bias_rad_s)


def relearn_bias(
    gyro: GyroParams, sample: GyroSample, status: GyroStatus, standby: Standby, mekf: Filter, tick: Tick
) -> Filter:
    """So that a gyro whose bias has stepped can return. A reversed one must not pass for that."""
    raw, bias, true = gyro.body_rad_s(sample), mekf.bias_rad_s, standby.rate_body_rad_s
    steady = all_of(
        sound(gyro, sample, tick), not_(status.garbled), not_(looks_reversed(raw, status.bias_rad_s, true))
    )
    relearnt = mekf.replace(
        bias_rad_s=bias + (raw - true - bias) * (tick.period_s / (RELEARN_S + tick.period_s)),
        covariance=assemble(mekf.covariance[:3, :3], np.zeros((3, 3)), RELEARNT_SIGMA_RAD_S**2 * np.eye(3)),
    )
    return where(all_of(steady, standby.undisputed(tick), gyro.number == mekf.gyro), relearnt, mekf)


def stand_in_for_magnetometer(
    expected: ExpectedField,
    attitude: AttitudeEstimate,
    reading: FieldReading,
    for_coils: CoilField,
    tick: Tick,
) -> tuple[FieldReading, CoilField]:
    """The model's field keeps the torquers in use. It is never fresh, so it updates no filter."""
    modelled = reading.replace(
        time_s=tick.time_s,
        received_s=tick.time_s,
        valid=True,
        modelled=True,
        body_t=quaternion.rotate_back(attitude.q_body_to_eci, expected.at(tick.time_s)),
    )
    stands_in = all_of(attitude.valid, not_(reading.valid))
    return where(stands_in, modelled, reading), where(stands_in, CoilField.of(modelled), for_coils)


def discard_false_attitude(
    params: FilterParams,
    magnetometers: list[MagnetometerStatus],
    consensus: Consensus,
    mekf: Filter,
    standby: Standby,
    tick: Tick,
) -> tuple[Filter, Standby]:
    """An attitude that rests on a magnetometer is given up when that one is found to have been wrong.

    Otherwise the model's field, turned by that attitude, would carry the fault on.
    """
    found, in_use = False, True
    for status in magnetometers:
        found = any_of(
            found, all_of(in_use, status.isolated_for("disagrees"), status.switched_s == tick.time_s)
        )
        in_use = all_of(in_use, status.isolated)
    plausible = norm(mekf.bias_rad_s) < 5 * params.bias_sigma_rad_s
    unaligned = mekf.replace(
        bias_rad_s=where(plausible, mekf.bias_rad_s, 0.0),
        covariance=np.diag([np.pi**2] * 3 + [params.bias_sigma_rad_s**2] * 3),
        aligned=False,
        wants_fix=True,
    )
    discards = all_of(found, consensus.rests_on_field)
    return where(discards, unaligned, mekf), standby.replace(
        aligned=all_of(standby.aligned, not_(discards)), wants_fix=all_of(standby.wants_fix, not_(discards))
    )

"""Devices that nothing else on board can contradict. Only their samples' own faults show."""

from adcs import hal
from adcs.control.piezos import PiezoParams
from adcs.executive import Tick
from adcs.health.samples import examine
from adcs.health.status import (
    AccelerometerStatus,
    EarthStatus,
    GimbalStatus,
    HealthParams,
    PiezoStatus,
    S,
    judge,
)
from adcs.maths.primitives import Flag
from adcs.sensors.accelerometer import AccelerometerParams
from adcs.sensors.earth import EarthSensorParams
from adcs.sensors.screening import SensorParams
from adcs.sensors.wheels import GimbalParams


def check_accelerometer(
    health: HealthParams,
    sensor: AccelerometerParams,
    sample: hal.AccelerometerSample,
    status: AccelerometerStatus,
    tick: Tick,
) -> AccelerometerStatus:
    return _check(health, sensor, sample, status, tick, noisy=sensor.noise_m_s2 > 0.0)


def check_earth_sensor(
    health: HealthParams, sensor: EarthSensorParams, sample: hal.EarthSample, status: EarthStatus, tick: Tick
) -> EarthStatus:
    return _check(health, sensor, sample, status, tick, noisy=sensor.noise_rad > 0.0)


def check_gimballed_wheel(
    health: HealthParams, wheel: GimbalParams, sample: hal.GimbalSample, status: GimbalStatus, tick: Tick
) -> GimbalStatus:
    return _check(health, wheel, sample, status, tick, noisy=False)


def check_piezo(
    health: HealthParams, piezo: PiezoParams, sample: hal.PiezoSample, status: PiezoStatus, tick: Tick
) -> PiezoStatus:
    return _check(health, piezo, sample, status, tick, noisy=False)


def _check(
    health: HealthParams, params: SensorParams, sample: hal.Sample, status: S, tick: Tick, noisy: Flag
) -> S:
    status, symptoms = examine(
        params, sample, status, tick, noisy, can_be_blind=isinstance(sample, hal.EarthSample)
    )
    return judge(health, status, tick, symptoms, compared=False, failed=False)

"""Active damping of the structure."""

from adcs.core.message import field
from adcs.executive import Tick
from adcs.hal import PiezoCommand, PiezoSample
from adcs.health.status import PiezoStatus
from adcs.maths.primitives import Flag, Scalar, clip, where
from adcs.sensors.screening import SensorParams, usable


class PiezoParams(SensorParams, device="piezos"):
    gain_v_s: Scalar = field("V s")
    max_voltage_v: Scalar = field("V")

    def in_range(self, sample: PiezoSample) -> Flag:
        return abs(sample.strain_rate_per_s) < 1e6


def damp_structure(piezo: PiezoParams, sample: PiezoSample, status: PiezoStatus, tick: Tick) -> PiezoCommand:
    """Sensor and actuator are at one place, so this takes energy out of every mode that is slow enough."""
    voltage = clip(piezo.gain_v_s * sample.strain_rate_per_s, -piezo.max_voltage_v, piezo.max_voltage_v)
    return PiezoCommand(voltage_v=where(usable(piezo, sample, status, tick), voltage, 0.0))

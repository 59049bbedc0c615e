"""Drivers for serial devices.

The names in `__all__` are public, and are all that a driver in another package needs.
Every submodule is internal.
"""

from adcs.hal import (
    AccelerometerSample,
    CoarseSunSample,
    EarthSample,
    FineSunSample,
    GnssSample,
    GyroSample,
    MagnetometerSample,
    Sample,
    StarTrackerSample,
    WheelSample,
)
from hil.codecs.framing import Decoder, NoFrame
from hil.drivers.base import Driver, Options, ValveDriver, WheelDriver
from hil.drivers.line import DeviceFault, Line, Silence

__all__ = [
    "AccelerometerSample",
    "CoarseSunSample",
    "Decoder",
    "DeviceFault",
    "Driver",
    "EarthSample",
    "FineSunSample",
    "GnssSample",
    "GyroSample",
    "Line",
    "MagnetometerSample",
    "NoFrame",
    "Options",
    "Sample",
    "Silence",
    "StarTrackerSample",
    "ValveDriver",
    "WheelDriver",
    "WheelSample",
]

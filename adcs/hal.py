"""The device abstraction: all that passes between the flight software and the world.

Samples are in SI units and the device's own axes. Nothing here tells whether the world is simulated.
"""

from typing import Protocol

import numpy as np

from adcs.core.bus import Bus, width
from adcs.core.message import Message, field, flag
from adcs.maths.primitives import Array, Flag, Scalar


class Sample(Message):
    """A device's latest measurement. It is held until the next, so stale differs from invalid."""

    time_s: Scalar = field("s")
    """When it was measured, from the epoch; not when it arrived."""
    valid: Flag = flag()


class GyroSample(Sample, device="gyros"):
    """A gyro's rate at that moment. It is invalid beyond the gyro's range."""

    rate_sensor_rad_s: Array = field("rad/s", 3)


class AccelerometerSample(Sample, device="accelerometers"):
    """The acceleration that is not gravity's. On the ground and at rest, it points up."""

    acceleration_sensor_m_s2: Array = field("m/s^2", 3)


class MagnetometerSample(Sample, device="magnetometers"):
    """A magnetometer's field, before calibration."""

    field_sensor_t: Array = field("T", 3)


class CoarseSunSample(Sample, device="coarse_sun_sensors"):
    """One photodiode. It is valid in the dark too."""

    cosine: Scalar = field("1")
    """The cell's current, as a fraction of that with the Sun overhead."""


class FineSunSample(Sample, device="fine_sun_sensors"):
    """A unit vector to the Sun, with the boresight along z. It is invalid while the Sun is out of view."""

    sun_sensor: Array = field("1", 3)


class EarthSample(Sample, device="earth_sensors"):
    """A unit vector to the Earth's centre, with the boresight along z. It is invalid while out of view."""

    nadir_sensor: Array = field("1", 3)


class StarTrackerSample(Sample, device="star_trackers"):
    """A star tracker's attitude. It is invalid while the tracker is blind."""

    q_sensor_to_eci: Array = field("1", 4)
    covariance_sensor_rad2: Array = field("rad^2", 3, 3)
    """The tracker's own figure for its noise, which depends on the heads that see stars."""


class GnssSample(Sample, device="gnss_receivers"):
    """A GNSS fix, in axes that turn with the Earth."""

    position_ecef_m: Array = field("m", 3)
    velocity_ecef_m_s: Array = field("m/s", 3)


class WheelSample(Sample, device="wheels"):
    """A wheel's speed relative to the body, positive about its axis."""

    speed_rad_s: Scalar = field("rad/s")


class GimbalSample(Sample, device="gimballed_wheels"):
    """A gimballed wheel's speed, and the angles of its roll and yaw gimbals."""

    speed_rad_s: Scalar = field("rad/s")
    gimbal_rad: Array = field("rad", 2)


class PiezoSample(Sample, device="piezos"):
    """The rate of the coordinate that a patch acts along."""

    strain_rate_per_s: Scalar = field("1/s")


class Command(Message):
    """What one actuator is to do in this cycle. Zero is always safe."""


class WheelCommand(Command, device="wheels"):
    """The motor's torque. A positive one raises the wheel's speed."""

    torque_nm: Scalar = field("N m")


class TorquerCommand(Command, device="torquers"):
    """Along the torquer's axis."""

    dipole_am2: Scalar = field("A m^2")


class ThrusterCommand(Command, device="thrusters"):
    """Zero leaves the valve as it is."""

    on_time_s: Scalar = field("s")
    """Starts a self-timed pulse, which may outlast the cycle."""


class GimbalCommand(Command, device="gimballed_wheels"):
    """The motor's torque, and the gimbals' rates."""

    torque_nm: Scalar = field("N m")
    gimbal_rate_rad_s: Array = field("rad/s", 2)


class ThrottleCommand(Command, device="proportional_thrusters"):
    """Held until the next."""

    thrust_n: Scalar = field("N")


class PiezoCommand(Command, device="piezos"):
    """A positive one opposes a positive rate of strain."""

    voltage_v: Scalar = field("V")


class LatchCommand(Command, device="latch_valves"):
    """Held until the next."""

    is_open: Flag = flag()


MESSAGES: tuple[type[Message], ...] = (*Sample.__subclasses__(), *Command.__subclasses__())


def pulses(bus: Bus) -> Array:
    """Which of the commands' numbers act once. The rest are held until the next come."""
    slots = bus.slots(Command)
    return np.array(
        [slot.kind is ThrusterCommand for slot in slots for _ in range(width(slot.columns))], bool
    )


class DeviceError(RuntimeError):
    """The devices can no longer be reached."""


class Devices(Protocol):
    """Both arrays are parts of the bus: every Sample, and every Command."""

    def read(self, samples: Array) -> None: ...

    def write(self, commands: Array) -> None: ...

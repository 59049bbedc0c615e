"""What the ground asks of the craft. These are written between cycles, and no task writes them."""

import enum

from adcs.core.message import Message, field, flag
from adcs.maths.primitives import Array, Flag, Scalar


class Toward(enum.IntEnum):
    """What `align` can point an axis at. The numbers are in logs: add to them, and never reuse one."""

    INERTIAL = 0
    SUN = 1
    NADIR = 2
    VELOCITY = 3
    ORBIT_NORMAL = 4
    FIELD = 5
    STATION = 6


class Intent(Message):
    """A mode, and all that goes with it."""

    serial: Scalar = field("count")
    mode: Scalar = field("mode")
    goal: Scalar = field("mode")
    """Where the craft may then go by itself."""
    has_target: Flag = flag()
    """Without one, `inertial` holds the attitude that it finds."""
    q_body_to_eci: Array = field("1", 4)
    axes_body: Array = field("1", 2, 3)
    """For `align`: the primary, then the secondary."""
    toward: Array = field("index", 2)
    """What each of them is to point at."""
    directions_eci: Array = field("1", 2, 3)
    """For an axis that is toward something inertial."""
    station_ecef_m: Array = field("m", 3)
    cone_rad: Scalar = field("rad")
    """For `coning`, about `q_body_to_eci`."""
    cone_rate_rad_s: Scalar = field("rad/s")
    delta_v_m_s: Array = field("m/s", 3)
    """For `burn`: along the velocity, the orbit normal, and outward."""
    ignition_s: Scalar = field("s")
    wheel_torque_nm: Array = field("N m", "wheels")
    """This and the rest are for `manual`, in the order of the devices."""
    dipole_am2: Array = field("A m^2", "torquers")
    thruster_on_time_s: Array = field("s", "thrusters")
    thrust_n: Array = field("N", "proportional_thrusters")


class Directive(Intent):
    """The latest command. It is accepted or refused when its serial number changes."""


class Leg(Message):
    """The piece of an attitude timeline that is being flown. The ground replaces it as time passes.

    With s running from 0 to 1, the attitude is `q_body_to_eci` turned by [s, s², s³] @ `turn_body_rad`.
    Outside its span it is held at the nearer end.
    """

    from_s: Scalar = field("s")
    until_s: Scalar = field("s")
    q_body_to_eci: Array = field("1", 4)
    turn_body_rad: Array = field("rad", 3, 3)
    frame_rate_eci_rad_s: Array = field("rad/s", 3)
    """For a timeline in a frame that turns, such as the Earth's."""


class Arming(Message):
    """For a bench."""

    disarmed: Flag = flag()
    """Some actuators are known not to heed their commands, so that is no fault."""

    @property
    def armed(self) -> Flag:
        """A corrupt flag does not switch the monitors off."""
        return self.disarmed != 1.0

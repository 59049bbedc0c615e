"""What the ground asks of the craft."""

from adcs.core.message import Message, field, flag
from adcs.maths.primitives import Array, Flag, Scalar


class Directive(Message):
    """The latest command. It is written between cycles, and taken up when its serial number changes."""

    serial: Scalar = field("count")
    mode: Scalar = field("mode")
    goal: Scalar = field("mode")
    """Where the craft may then go by itself."""
    has_target: Flag = flag()
    """Without one, `inertial` holds the attitude that it finds."""
    q_body_to_eci: Array = field("1", 4)
    wheel_torque_nm: Array = field("N m", "wheels")
    dipole_am2: Array = field("A m^2", "torquers")
    thruster_on_time_s: Array = field("s", "thrusters")

"""The true state, which every part of the simulator reads."""

from adcs.core.message import Message, field, flag
from adcs.maths.primitives import Array, Flag, Scalar


class Input(Message):
    """Known before the step runs, and so made ready many steps at a time."""


class Step(Input):
    """One integration step. A flight cycle has one or more."""

    time_s: Scalar = field("s")
    """At its end."""
    dt_s: Scalar = field("s")
    commanded_s: Scalar = field("s")
    """When the commands in force arrived."""
    ends_cycle: Flag = flag()
    sounds_field: Flag = flag()


class Draw(Input):
    """Whether a sensor samples in this step. Its other fields are standard normal numbers."""

    due: Flag = flag()


class Body(Message):
    q_body_to_eci: Array = field("1", 4)
    rate_body_rad_s: Array = field("rad/s", 3)
    wheel_speed_rad_s: Array = field("rad/s", "wheels")
    position_eci_m: Array = field("m", 3)
    velocity_eci_m_s: Array = field("m/s", 3)
    modal_displacement: Array = field("kg^0.5 m", "elastic_modes")
    modal_rate: Array = field("kg^0.5 m/s", "elastic_modes")

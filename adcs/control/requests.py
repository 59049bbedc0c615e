"""What the control laws ask of each kind of actuator."""

from adcs.core.message import Message, field
from adcs.maths.primitives import Array


class WheelRequest(Message):
    torque_body_nm: Array = field("N m", 3)
    """On the body."""


class ThrustRequest(Message):
    torque_body_nm: Array = field("N m", 3)


class DipoleRequest(Message):
    body_am2: Array = field("A m^2", 3)

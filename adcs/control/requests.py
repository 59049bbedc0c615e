"""What the control laws ask of each kind of actuator."""

from adcs.core.message import Message, field, flag
from adcs.maths.primitives import Array, Flag, Scalar, all_of, not_


class Demand(Message):
    """The pointing law's torque, before it is given to any actuator."""

    torque_body_nm: Array = field("N m", 3)


class WheelRequest(Message):
    torque_body_nm: Array = field("N m", 3)
    """On the body."""


class ThrustRequest(Message):
    torque_body_nm: Array = field("N m", 3)


class DipoleRequest(Message):
    body_am2: Array = field("A m^2", 3)


class GimbalRequest(Message):
    torque_body_nm: Array = field("N m", 3)
    """Minus the rate of change of the stored momentum, in body axes."""


class ForceRequest(Message):
    body_n: Array = field("N", 3)


class Burn(Message):
    thrust_n: Scalar = field("N")
    gained_m_s: Scalar = field("m/s")
    """Along the burn's direction."""
    expected_m_s: Scalar = field("m/s")
    """The same, going by the thrust that was asked for."""
    done: Flag = flag()
    cut_short: Flag = flag()
    """It is done, but the velocity is not known to have been gained."""
    gaps: Scalar = field("count")
    """In the cycles, with no accelerometer to show that the engine ran on."""

    @property
    def complete(self) -> Flag:
        return all_of(self.done, not_(self.cut_short))

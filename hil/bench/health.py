"""What the I/O process hands over: each device's latest sample, and counts of how its line is doing."""

from adcs import hal
from adcs.core.bus import Bus
from adcs.core.message import Message, field, flag
from adcs.maths.primitives import Flag, Scalar
from hil.bench.plan import Plan


class DeviceHealth(Message, device="bench"):
    """Devices that are one box, such as the thrusters on a board, share all but the last three."""

    connected: Flag = flag()
    unconfirmed: Flag = flag()
    """It is an actuator that should be stopped, and it has not confirmed that it is."""
    polls: Scalar = field("count")
    round_trip_s: Scalar = field("s")
    bad_frames: Scalar = field("count")
    """Runs of bytes that were no frame, or failed their check."""
    timeouts: Scalar = field("count")
    lost: Scalar = field("count")
    """Samples that a counter shows to be missing, or that the driver threw away."""
    faults: Scalar = field("count")
    """Times that it was lost, having been connected."""
    limited: Scalar = field("count")
    """Commands that were cut back or dropped."""
    pulses: Scalar = field("count")
    open_s: Scalar = field("s")
    """The confirmed pulses' total length."""


class InterlockState(Message):
    """What the loop needs to know of the I/O process."""

    written_s: Scalar = field("s")
    """On the monotonic clock."""
    arming: Scalar = field("count")
    """Zero while disarmed. Otherwise it is different after each `arm`."""
    lapses: Scalar = field("count")
    """Of the heartbeat."""


def handover_bus(plan: Plan) -> Bus:
    """Its samples' times are on the monotonic clock."""
    kinds = [kind for kind in hal.MESSAGES if issubclass(kind, hal.Sample)]
    devices = {
        str(k.device_kind): [role.name for role in plan.roles if role.kind == k.device_kind] for k in kinds
    }
    return Bus(
        [DeviceHealth, InterlockState, *kinds],
        devices | {"bench": [role.name for role in plan.roles]},
        {},
        [DeviceHealth],
    )

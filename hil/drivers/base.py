"""What a driver is. It runs in its port's own thread, in the I/O process, so it may block on its line."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from adcs.config.types import Positive, Settings
from adcs.hal import Sample
from hil.codecs.framing import Decoder
from hil.drivers.line import BITS_PER_BYTE, Line

Byte = Annotated[int, Field(strict=True, ge=0, le=255)]
Sign = Literal[1, -1]


class Options(Settings):
    """The keys that a driver takes in a bench file. Devices on one port are told apart by `address`."""

    address: Byte = 0


class Driver(ABC):
    kinds: ClassVar[tuple[str, ...]]
    """The scenario's tables that it can stand for, such as "gyros"."""
    decoder: ClassVar[type[Decoder]]
    """Of what the device sends."""
    options_type: ClassVar[type[Options]] = Options
    bauds: ClassVar[tuple[int, ...]]
    """The default first, then others that `adcs doctor` may try."""
    poll_bytes: ClassVar[int]
    """On the wire for one poll, both ways together."""
    poll_pause_s: ClassVar[float] = 0.0
    """How long the line stands idle in one poll."""
    max_rate_hz: ClassVar[float] = 1000.0
    streams: ClassVar[bool] = False
    """It talks unasked. It then cannot share a line, and `poll` is called again as soon as it returns."""
    shares_with: ClassVar[str | None] = None
    """The name of its protocol, if devices that speak it can share a line."""

    def __init__(self, line: Line, options: Any, rate_hz: float) -> None:
        self.line, self.options, self.rate_hz = line, options, rate_hz
        self.lost = 0
        """Samples that the driver knows to be missing, or has thrown away."""

    @classmethod
    def actual_rate_hz(cls, wanted_hz: float) -> float:
        """The rate at which the device will run, when asked for this."""
        return min(wanted_hz, cls.max_rate_hz)

    @classmethod
    def poll_s(cls, baud: int) -> float:
        return cls.poll_bytes * BITS_PER_BYTE / baud + cls.poll_pause_s

    @abstractmethod
    def start(self) -> str:
        """Identifies and configures the device, and describes it. It is retried until it succeeds."""

    @abstractmethod
    def poll(self) -> list[Sample]:
        """The latest sample of each kind, in SI, with its time on the monotonic clock."""


class ActuatorDriver(Driver):
    """The bench calls `make_safe` and then `poll`, again and again, until the device confirms the stop."""

    reads_back = False
    """`make_safe` returns only if the device then reports its outputs as off. Otherwise a poll must pass."""

    @abstractmethod
    def make_safe(self) -> None:
        """Cuts every output. It must send before it waits for anything, since the device may be mute.

        Before a read-back it may clear `line.urgent`, so that the line's other units are stopped first.
        """


class WheelOptions(Options):
    max_torque_nm: Positive
    max_speed_rad_s: Positive
    sign: Sign = 1
    """-1 if the wheel's positive speed is against its `axis_body`."""


class WheelDriver(ActuatorDriver):
    """The bench applies the limits and the sign, so a driver works in the device's own sense."""

    kinds = ("wheels",)
    options_type: ClassVar[type[Options]] = WheelOptions

    @abstractmethod
    def set_torque(self, torque_nm: float) -> None: ...


class ValveDriver(ActuatorDriver):
    kinds = ("thrusters",)
    channels: ClassVar[int]
    step_s: ClassVar[float]
    """The board times its pulses in whole multiples of this."""

    @abstractmethod
    def pulse(self, channel: int, steps: int) -> None:
        """Sends one self-timed pulse, once. Returns only if the board has confirmed it."""

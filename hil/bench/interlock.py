"""Whether the actuators may move. The I/O process decides it, so that a stop never depends on the loop."""

import contextlib
import dataclasses
import math
import pickle
import socket
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

HEARTBEAT_S = 0.25
"""Half of the time in which actuators must be safe. The other half is for the lines."""
SAFING_TIMEOUT_S = 2.0
"""How long a disarm, or the end of a run, waits for the confirmations."""
STATUS_PERIOD_S = 0.05
STATUS_STALE_S = 1.0
"""With no status for this long, nothing is known of the actuators. With no answer to one, the bench trips."""


class Request(NamedTuple):
    """From the command server."""

    number: int
    arm: bool
    expires_s: float
    """On the monotonic clock. An `arm` waits until then for a heartbeat; a disarm never expires."""


class Confirmation(NamedTuple):
    confirmed_s: float
    """On the monotonic clock: the actuator has said since then that it is stopped."""
    overdue: bool
    """It should be stopped now, and has no confirmation."""
    cause: str


@dataclasses.dataclass(frozen=True)
class Status:
    """To the command server."""

    written_s: float
    actuators: dict[str, Confirmation]
    time_s: float = 0.0
    """The run's."""
    armed: bool = False
    applied: int = 0
    """The number of the last request that took effect."""
    trips: Counter[str] = dataclasses.field(default_factory=Counter)
    ended: bool = False


def post(end: socket.socket, message: Request | Status | None) -> None:
    """Never waits. A status is soon repeated, and an I/O process too far behind to take a disarm trips.

    None is the command server's answer to a status.
    """
    with contextlib.suppress(OSError):
        end.send(pickle.dumps(message), socket.MSG_DONTWAIT)


def datagrams(end: socket.socket) -> Iterator[bytes]:
    """All that have come."""
    with contextlib.suppress(OSError):
        while True:
            yield end.recv(1 << 16, socket.MSG_DONTWAIT)


def collect(end: socket.socket) -> Iterator[Any]:
    return map(pickle.loads, datagrams(end))


def with_unconfirmed(reason: str | None, names: list[str]) -> str | None:
    """Why a run broke off, with the actuators that did not confirm the last stop."""
    warning = f"NOT CONFIRMED SAFE, so stop them by hand: {', '.join(names)}" if names else None
    return "; ".join(filter(None, [reason, warning])) or None


class Interlock:
    """It trips, and so disarms the bench until the next `arm`, if the loop or the command server stalls."""

    def __init__(self, armed: bool) -> None:
        self.arming = int(armed)
        """Zero while disarmed. The loop repeats it, so a heartbeat from before an `arm` is not obeyed."""
        self.applied = self.lapses = 0
        self.trips: Counter[str] = Counter()
        """By cause."""
        self.beating = False
        self._beat_s = self._server_heard_s = -math.inf
        self._waiting: Request | None = None

    @property
    def live(self) -> bool:
        return self.beating and bool(self.arming)

    def hear_server(self, request: Request | None) -> None:
        self._server_heard_s = time.monotonic()
        if request:
            self._waiting = request if request.arm else None
            if not request.arm:
                self.arming, self.applied = 0, request.number

    def beat(self, sent_s: float) -> None:
        """A gap counts even if this process was held up too, and finds it only afterwards."""
        fresh = time.monotonic() - sent_s < HEARTBEAT_S
        if not fresh or sent_s - self._beat_s >= HEARTBEAT_S:
            self._lapse()
        if self._beat_s == -math.inf:  # the server may have been starting until now
            self._server_heard_s = time.monotonic()
        self._beat_s, self.beating = sent_s, fresh

    def check(self, now_s: float) -> None:
        """After every heartbeat that had come by `now_s`."""
        if now_s - self._beat_s >= HEARTBEAT_S:
            self._lapse()
        if self.beating and now_s - self._server_heard_s > STATUS_STALE_S:  # no disarm could get through
            self._trip("the command server stalled")

    def take_waiting_arm(self, now_s: float) -> None:
        if self.beating and self._waiting:
            if now_s < self._waiting.expires_s:
                self.applied = self._waiting.number
                self.arming = self.arming or self.applied + 1
            self._waiting = None

    def _lapse(self) -> None:
        if self.beating:
            self.lapses, self.beating = self.lapses + 1, False
            self._trip("the heartbeat lapsed")

    def _trip(self, cause: str) -> None:
        if self.arming:
            self.arming = 0
            self.trips[cause] += 1

"""One device's view of its port: requests out, frames in, and a limit on every wait."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol

from hil.codecs.framing import Decoder, Frame

BITS_PER_BYTE = 10
"""8N1."""
PATIENCE_S = 0.05
"""For a reply, beyond its time on the wire. It allows for a USB adapter's 16 ms each way."""


class DeviceFault(Exception):
    """The device is not as it should be. It is made safe, and started again."""


class Silence(DeviceFault):
    """No answer came. Only three in a row count as a fault."""


class NotStopped(DeviceFault):
    """It answers, and says that it is still driving."""


class Preempted(Exception):
    """The line is needed for a stop. It is no fault of the device."""


class Wire(Protocol):
    baud: int
    heard_s: float
    """When the last byte came, on the monotonic clock."""

    def write(self, data: bytes) -> None: ...

    def read(self, wait: bool) -> bytes:
        """What has arrived; if `wait`, after a few milliseconds at most."""


class Line:
    def __init__(self, wire: Wire, decoder: Decoder, stop_waiting: Callable[[], bool] = bool) -> None:
        """`stop_waiting` tells whether any unit on the port has yet to be told of a stop."""
        self.decoder = decoder
        self.baud = wire.baud
        self.round_trip_s = 0.0
        """Of the last request that was answered."""
        self.bytes_in = 0
        self.echoes: bool | None = None
        """Whether requests come back, as through some RS-485 adapters. None until an exchange shows it."""
        self.urgent = False
        """It carries a stop. Otherwise it sends nothing, and cuts a long wait short, while a stop waits."""
        self._wire, self._stop_waiting = wire, stop_waiting
        self._frames: deque[Frame] = deque(maxlen=4096)
        self._requests: deque[bytes] = deque(maxlen=8)
        self._replies: deque[Frame] = deque(maxlen=8)
        self._first_bytes = b""  # of all that has come since the last request

    def wire_s(self, byte_count: int) -> float:
        """How long this many bytes take."""
        return byte_count * BITS_PER_BYTE / self.baud

    def sent_s(self, byte_count: int) -> float:
        """When a frame of this length, just received, began to be sent: a good time for its sample."""
        return self._wire.heard_s - self.wire_s(byte_count)

    def send(self, request: bytes, gap_s: float = 0.0) -> None:
        """Waits until the line has been quiet for `gap_s`, then writes. What came before is dropped."""
        if (remaining_s := self._wire.heard_s + gap_s - time.monotonic()) > 0:
            time.sleep(remaining_s)
        self._decode(self._wire.read(wait=False))  # so that noise is counted
        self._frames.clear()
        self.decoder.clear()
        if self._preempted():
            raise Preempted
        self._requests.append(request)
        self._first_bytes = b""
        self._wire.write(request)

    def ask(
        self,
        request: bytes,
        is_reply: Callable[[Frame], object],
        gap_s: float = 0.0,
        timeout_s: float = PATIENCE_S,
    ) -> Frame:
        """Sends once, and returns the first frame that `is_reply` accepts. Raises Silence."""
        self.send(request, gap_s)
        started_s, errors = time.monotonic(), self.decoder.errors
        try:
            reply = self.expect(is_reply, timeout_s + self.wire_s(len(request) + 80))
        except Silence as silence:
            if not self._came_back(request):
                raise
            self.echoes = True
            raise Silence(f"{silence}, only the adapter's echo") from None
        self.round_trip_s = time.monotonic() - started_s
        if not self._came_back(request):
            self.echoes = False
        elif not self._is_copy(reply):  # a copy may be an echo, or the device's way to acknowledge
            self.echoes, self.decoder.errors = True, errors
        return reply

    def expect(self, is_wanted: Callable[[Frame], object], timeout_s: float) -> Frame:
        """The next frame that `is_wanted` accepts. Raises Silence."""
        started_s, expired = time.monotonic(), False
        while True:
            while self._frames:
                if is_wanted(frame := self._frames.popleft()):
                    self._replies.append(frame)
                    return frame
            if expired:
                raise Silence(f"no answer within {timeout_s * 1000:.0f} ms")
            waited_s = time.monotonic() - started_s
            # Not sooner, since a request sent over a reply is lost on a half-duplex line.
            if waited_s > PATIENCE_S + self.wire_s(16) and self._preempted():
                raise Preempted
            # One more read after the deadline, since it may be this process that was held up.
            expired = waited_s > timeout_s
            self._decode(self._wire.read(wait=not expired))

    def backlog(self) -> Iterator[Frame]:
        """Takes the frames that have come and not been looked at."""
        while self._frames:
            self._replies.append(frame := self._frames.popleft())
            yield frame

    def forget_replies(self) -> None:
        self._replies.clear()

    def has_replied(self, copies_count: bool) -> bool:
        """Whether the driver has taken a frame since `forget_replies`. A copy of a request may be an echo."""
        return any(copies_count or not self._is_copy(frame) for frame in reversed(self._replies))

    def _preempted(self) -> bool:
        return not self.urgent and self._stop_waiting()

    def _came_back(self, request: bytes) -> bool:
        """A request of a few bytes may be part of a reply by chance, so it counts only at the start."""
        return request in self._first_bytes if len(request) > 4 else self._first_bytes.startswith(request)

    def _is_copy(self, frame: Frame) -> bool:
        return any(frame in type(self.decoder)().feed(request) for request in self._requests)

    def _decode(self, data: bytes) -> None:
        if data:
            self.bytes_in += len(data)
            self._first_bytes += data[: 512 - len(self._first_bytes)]
            self._frames.extend(self.decoder.feed(data))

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


class Wire(Protocol):
    baud: int
    heard_s: float
    """When the last byte came, on the monotonic clock."""

    def write(self, data: bytes) -> None: ...

    def read(self, wait: bool) -> bytes:
        """What has arrived; if `wait`, after a few milliseconds at most."""


class Line:
    def __init__(self, wire: Wire, decoder: Decoder) -> None:
        self.decoder = decoder
        self.baud = wire.baud
        self.round_trip_s = 0.0
        """Of the last request that was answered."""
        self.bytes_in = 0
        self._wire = wire
        self._frames: deque[Frame] = deque(maxlen=4096)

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
        started_s = time.monotonic()
        reply = self.expect(is_reply, timeout_s + self.wire_s(len(request) + 80))
        self.round_trip_s = time.monotonic() - started_s
        return reply

    def expect(self, is_wanted: Callable[[Frame], object], timeout_s: float) -> Frame:
        """The next frame that `is_wanted` accepts. Raises Silence."""
        deadline_s, expired = time.monotonic() + timeout_s, False
        while True:
            for frame in self.backlog():
                if is_wanted(frame):
                    return frame
            if expired:
                raise Silence(f"no answer within {timeout_s * 1000:.0f} ms")
            # One more read after the deadline, since it may be this process that was held up.
            expired = time.monotonic() > deadline_s
            self._decode(self._wire.read(wait=not expired))

    def backlog(self) -> Iterator[Frame]:
        """Takes the frames that have come and not been looked at."""
        while self._frames:
            yield self._frames.popleft()

    def _decode(self, data: bytes) -> None:
        if data:
            self.bytes_in += len(data)
            self._frames.extend(self.decoder.feed(data))

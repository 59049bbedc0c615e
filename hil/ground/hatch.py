"""Passes objects between the loop and the ground, in one process or two. The loop's end never waits."""

import contextlib
import pickle
import select
import socket
from typing import Any

_PREFIX_BYTES = 4


class Hatch:
    def __init__(self, end: socket.socket) -> None:
        self._socket, self._received, self._unsent = end, bytearray(), bytearray()
        self.hung_up = False
        end.setblocking(False)
        self._poll = select.poll()
        self._poll.register(end, select.POLLIN)

    def put(self, item: object) -> None:
        """What does not fit now goes during later calls of `get`."""
        data = pickle.dumps(item)
        self._unsent += len(data).to_bytes(_PREFIX_BYTES) + data
        self._push()

    def get(self, timeout_s: float = 0.0) -> Any:
        """The next whole item, or None. It reads only so much in one call."""
        if self._unsent:
            self._push()
        if not self._has_item() and self._poll.poll(timeout_s * 1000):
            with contextlib.suppress(OSError):
                self._received += (data := self._socket.recv(1 << 16))
                self.hung_up = not data
        if not self._has_item():
            return None
        end = _PREFIX_BYTES + int.from_bytes(self._received[:_PREFIX_BYTES])
        item = pickle.loads(self._received[_PREFIX_BYTES:end])
        del self._received[:end]
        return item

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def _has_item(self) -> bool:
        return len(self._received) >= _PREFIX_BYTES + int.from_bytes(self._received[:_PREFIX_BYTES])

    def _push(self) -> None:
        with contextlib.suppress(OSError):  # full for now, or the other end has gone
            del self._unsent[: self._socket.send(self._unsent[: 1 << 20])]

"""Finding frames in a stream of bytes that may be split, joined, garbled or mixed with noise."""

import enum
import re
from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeAlias

Frame: TypeAlias = dict[str, Any]
"""A decoded frame, made of what JSON can hold."""


class NoFrame(enum.Enum):
    INCOMPLETE = enum.auto()
    """These bytes could be the beginning of a frame."""
    INVALID = enum.auto()


Parsed: TypeAlias = tuple[int, Frame | None] | NoFrame
"""The bytes to consume, and their frame; None is padding that belongs between frames."""


class Decoder(ABC):
    """A subclass says only whether a frame starts at the first byte that it is shown."""

    first_bytes: ClassVar[re.Pattern[bytes]] = re.compile(b".", re.DOTALL)
    """Matches a byte that can start a frame."""
    max_bytes: ClassVar[int] = 256
    """The longest frame, and so the most that is ever held."""
    boundary: ClassVar[bytes] = b""
    """A delimiter that frames are parsed from, and that the start of a stream stands for."""

    def __init__(self) -> None:
        self.errors = 0
        """Runs of bytes that were thrown away."""
        self.clear()

    @abstractmethod
    def parse(self, data: bytes) -> Parsed: ...

    def clear(self) -> None:
        self.held = self.boundary
        self._discarding = False

    def feed(self, chunk: bytes) -> list[Frame]:
        """The frames that this chunk completes.

        The search goes on past an incomplete frame, so that noise which looks like the start of a long one
        cannot hide a good one behind it.
        """
        data, frames = self.held + chunk, []
        consumed = position = 0
        incomplete: int | None = None
        while found := self.first_bytes.search(data, position):
            start, position = found.start(), found.start() + 1
            window = data[start : start + self.max_bytes]
            parsed = self.parse(window)
            if isinstance(parsed, NoFrame):
                if parsed is NoFrame.INCOMPLETE and incomplete is None and len(window) < self.max_bytes:
                    incomplete = start
            elif parsed[1] is not None or incomplete is None:
                self._discard(start - consumed)
                consumed = position = start + parsed[0]
                incomplete = None
                if parsed[1] is not None:
                    frames.append(parsed[1])
                    self._discarding = False
        kept = len(data) if incomplete is None else incomplete
        self._discard(kept - consumed)
        self.held = data[kept:]
        return frames

    def _discard(self, count: int) -> None:
        if count and not self._discarding:
            self.errors += 1
            self._discarding = True


_PRINTABLE = re.compile(rb"[ -~]*\r?")


def unless_text_so_far(data: bytes) -> NoFrame:
    """For a line that did not match: it still may, if it has not ended."""
    return NoFrame.INCOMPLETE if _PRINTABLE.fullmatch(data) else NoFrame.INVALID

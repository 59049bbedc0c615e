"""Writing results, so that a reader who has gone away does not change the exit status."""

import errno
import os
import signal
import sys
from typing import TextIO

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def emit(text: str, file: TextIO | None = None) -> None:
    """Raises ConnectionError if the text is lost for any reason but a closed pipe or terminal."""
    file = file or sys.stdout
    try:
        file.write(text)
        file.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())  # or Python would try again as it exits
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise ConnectionError(f"cannot write the output: {error.strerror}") from None

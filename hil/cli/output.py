"""Writing results and errors, and the exit status that goes with them."""

import contextlib
import errno
import json
import os
import signal
import sys
from collections.abc import Iterator
from typing import TextIO

import typer

from hil.errors import InputError
from hil.realtime.interrupts import STOP_SIGNALS as STOP_SIGNALS

EXIT_STATUS = {"pass": 0, "fail": 1, "error": 2, "aborted": 3}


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


def _interrupt(number: int, _: object) -> None:
    raise KeyboardInterrupt(f"stopped by {signal.Signals(number).name}")


@contextlib.contextmanager
def plain_errors(as_json: bool = False) -> Iterator[None]:
    """Ends with a message and a status, and no traceback."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    try:
        yield
    except InputError as error:
        verdict, reason = "error", str(error)
    except (KeyboardInterrupt, ConnectionError) as error:
        verdict, reason = "aborted", str(error) or "interrupted"
    else:
        return
    print(f"{verdict}: {reason}", file=sys.stderr)
    if as_json:
        print(json.dumps({"verdict": verdict, "reason": reason}))
    raise typer.Exit(EXIT_STATUS[verdict])

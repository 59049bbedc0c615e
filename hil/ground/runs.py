"""The runs that wanted the default command port, and had to take another.

Each holds an abstract socket name, which on Linux any user can list, and which ends with its process.
"""

import contextlib
import re
import socket
from pathlib import Path

from hil.ground.options import COMMANDS, on_loopback


def register(pid: int, endpoint: str) -> socket.socket:
    """It is listed until the socket is closed."""
    name = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    with contextlib.suppress(OSError):  # on another system
        name.bind(f"\0adcs-hil/{COMMANDS}/{pid}/{endpoint.rpartition(':')[2]}")
    return name


def displaced() -> dict[int, str]:
    """Each one's command endpoint, by the process number of its run."""
    try:
        table = Path("/proc/net/unix").read_text(encoding="ascii", errors="replace")
    except OSError:
        return {}
    found = re.findall(rf" @adcs-hil/{re.escape(COMMANDS)}/(\d+)/(\d+)$", table, re.MULTILINE)
    return {int(pid): on_loopback(port) for pid, port in found}


def in_words(runs: dict[int, str]) -> str:
    return ", ".join(f"run {pid} is at {endpoint}" for pid, endpoint in runs.items())

"""What passes between the command server and the desk, and what both read from a request."""

import json
import time
from typing import Any, NamedTuple

APPLY_WITHIN_S = 3.0
"""An order that has not been taken by then is dropped, so none lands after its sender gave up."""


class RunName(NamedTuple):
    pid: int
    """Of the flight process. It tells the runs on a machine apart."""
    scenario: str


class Forwarded(NamedTuple):
    number: int
    frame: bytes
    refusal: str | None
    """The server's own, for the desk to log and to put a time on."""


class Reply(NamedTuple):
    number: int
    message: dict[str, Any]


class Notice(NamedTuple):
    """An event, for the log and the telemetry."""

    time_s: float
    source: str
    what: str
    reason: str


class Ended(NamedTuple):
    """The server's last message, on a bench with actuators."""

    unconfirmed: list[str]


def reply(time_s: float, refusal: str | None = None) -> dict[str, Any]:
    return {"type": "refused" if refusal else "accepted", "time_s": time_s, "reason": refusal}


def has_expired(request: dict[str, Any]) -> bool:
    deadline = request.get("expires_unix_s")
    return isinstance(deadline, int | float) and not time.time() < deadline


def in_words(request: dict[str, Any]) -> str:
    """As it would be typed after `adcs send`."""
    settings = request.get("settings")
    words = [request["type"]]
    for key, value in settings.items() if isinstance(settings, dict) else ():
        text = (
            value
            if isinstance(value, str)
            else json.dumps(value, default=repr, skipkeys=True, separators=(",", ":"))
        )
        words.append(
            text if key in ("mode", "device", "kind") else f"{key}={'...' if key == 'aem' else text}"
        )
    return "".join(filter(str.isprintable, " ".join(words)[:500]))

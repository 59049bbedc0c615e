"""`adcs send`: one command to a running bench, and its answer."""

import time
from pathlib import Path
from typing import Any

import zmq

from hil.errors import InputError, suggest
from hil.ground import keys
from hil.ground.options import VERSION, is_local
from hil.scenario.assignments import key_values
from hil.text import read_text
from sim import protocol

CONNECT_S = 3.0
ANSWER_S = 15.0
_POSITIONAL = {
    "mode": ["mode"],
    "set": [],
    "fault": ["device", "kind"],
    "clear": ["device"],
    "arm": [],
    "disarm": [],
}


def parse(words: list[str]) -> tuple[str, dict[str, Any]]:
    """A command as it is typed."""
    verb, *rest = words
    if verb not in _POSITIONAL:
        raise InputError(f"there is no command {verb}; {suggest(verb, _POSITIONAL)}")
    names = _POSITIONAL[verb]
    if len(rest) < len(names) or any("=" in word for word in rest[: len(names)]):
        raise InputError(f"{verb} needs {' '.join(names).upper()} first")
    given = key_values(rest[len(names) :])
    for name in given.keys() & names:
        raise InputError(f"{name} is given twice")
    settings = dict(zip(names, rest, strict=False)) | given
    if verb == "mode" and "aem_file" in settings:  # the bench may be on another machine
        settings["aem"] = read_text(Path(str(settings.pop("aem_file"))).expanduser())
    return verb, settings


def in_words(reply: dict[str, Any]) -> str:
    return f"accepted at {reply['time_s']:.2f} s" if reply["accepted"] else f"refused: {reply['reason']}"


def send(endpoint: str, verb: str, settings: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    """Raises ConnectionError if no answer comes."""
    is_local(endpoint)
    request = {"type": verb, "version": VERSION, "settings": settings}
    try:
        protocol.encode(request)
    except (TypeError, OverflowError, UnicodeError) as error:
        raise InputError(f"a value cannot be sent: {error}") from None
    with zmq.Context() as context, protocol.open_socket(context, zmq.DEALER) as socket:
        # Nothing is queued for a bench that is not there, so nothing can arrive later by surprise.
        socket.immediate, socket.linger, socket.ipv6 = True, 0, "[" in endpoint
        socket.sndtimeo, socket.rcvtimeo = round(CONNECT_S * 1000), round(ANSWER_S * 1000)
        if folder:
            keys.present(socket, folder)
        try:
            socket.connect(endpoint)
            socket.send(protocol.encode(request | {"expires_unix_s": time.time() + CONNECT_S + ANSWER_S / 2}))
        except zmq.Again:
            hint = "with these keys" if folder else "(one that has --keys needs them here too)"
            raise ConnectionError(f"no bench answers at {endpoint} {hint}; nothing was sent") from None
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None
        try:
            reply = protocol.decode(socket.recv())
        except (zmq.Again, protocol.LinkError):
            raise ConnectionError(
                f"{endpoint} gave no answer; the command may or may not have been applied"
            ) from None
    if reply["type"] not in ("accepted", "refused"):
        raise ConnectionError(f"{endpoint} is not a run's command endpoint")
    return {
        "accepted": reply["type"] == "accepted",
        "time_s": reply.get("time_s"),
        "reason": reply.get("reason"),
    }

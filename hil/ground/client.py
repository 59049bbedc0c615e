"""`adcs send`: one command to a running bench, and its answer."""

import time
from pathlib import Path
from typing import Any

import zmq

from hil.errors import InputError
from hil.ground import keys
from hil.ground.options import VERSION, is_local
from sim import protocol

CONNECT_S = 3.0
ANSWER_S = 15.0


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

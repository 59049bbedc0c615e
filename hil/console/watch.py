"""What the console knows of a run, from its telemetry alone."""

import math
import time
from collections import deque
from pathlib import Path
from typing import Any

import msgpack
import zmq

from hil.errors import InputError
from hil.ground import client, keys
from hil.ground.options import VERSION, is_local
from sim import protocol

STALE_S = 2.0
TREND_S = 60.0


class Watch:
    def __init__(self, telemetry: str, commands: str, folder: Path | None) -> None:
        self.endpoint, self._commands, self._keys = telemetry, commands, folder
        self.frames: deque[dict[str, Any]] = deque(maxlen=round(10 * TREND_S))
        self._heard_s = -math.inf
        is_local(commands)
        local = is_local(telemetry)
        self._context = zmq.Context()
        self._socket = protocol.open_socket(self._context, zmq.SUB)
        self._socket.linger, self._socket.ipv6 = 0, "[" in telemetry
        try:
            if folder and not local:  # on its own machine, a run publishes in the clear
                keys.present(self._socket, folder)
            self._socket.subscribe(b"")
            self._socket.connect(telemetry)
        except (zmq.ZMQError, InputError) as error:
            self.close()
            raise InputError(f"cannot connect to {telemetry}: {error}") from None

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._heard_s

    @property
    def stale(self) -> bool:
        """A slow run has a frame only each cycle."""
        step_s = self.frames[-1]["time_s"] - self.frames[-2]["time_s"] if len(self.frames) > 1 else 0.0
        return self.age_s > STALE_S + min(step_s, 1.0)

    def poll(self) -> list[dict[str, Any]]:
        """Takes what has come, and returns its events."""
        events = []
        for _ in range(2000):
            if not self._socket.poll(0):
                break
            try:
                frame = msgpack.unpackb(self._socket.recv())
                if frame["version"] != VERSION or not math.isfinite(frame["time_s"]):
                    continue
            except (ValueError, TypeError, KeyError, msgpack.UnpackException):
                continue
            if self.frames and frame["time_s"] < self.frames[-1]["time_s"]:  # another run has the port now
                self.frames.clear()
            self.frames.append(frame)
            self._heard_s = time.monotonic()
            events += frame.get("events", [])
        return events

    def value(self, message: str, field: str, frame: int = -1) -> Any:
        return self.frames[frame].get(message, {}).get(field, math.nan) if self.frames else math.nan

    def trend(self, signal: str) -> list[float]:
        recent = (frame for frame in self.frames if frame["time_s"] > self.frames[-1]["time_s"] - TREND_S)
        return [frame.get("signals", {}).get(signal, math.nan) for frame in recent]

    def send(self, words: list[str]) -> tuple[bool, str]:
        """Whether it was accepted, and what to say. It may wait for seconds."""
        try:
            reply = client.send(self._commands, *client.parse(words), self._keys)
        except (InputError, ConnectionError) as error:
            return False, str(error)
        return reply["accepted"], client.in_words(reply)

    def make_safe(self) -> tuple[bool, str]:
        """Disarms first, since that reaches the hardware whatever the flight software then does."""
        disarmed, said = self.send(["disarm"])
        if not disarmed and not said.startswith("refused"):
            return False, f"NOT MADE SAFE: {said}"
        idle, said_of_idle = self.send(["mode", "idle"])
        if idle and (disarmed or "no serial actuators" in said):
            return True, "SAFE: the mode is idle" + ", and the bench is disarmed" * disarmed
        return False, f"NOT CONFIRMED SAFE: disarm {said}; idle {said_of_idle}"

    def close(self) -> None:
        self._context.destroy()

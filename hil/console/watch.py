"""What the console knows of a run, from its telemetry and its answers."""

import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgpack
import zmq

from hil.bench.interlock import HEARTBEAT_S, SAFING_TIMEOUT_S
from hil.errors import InputError
from hil.ground import client, keys, runs
from hil.ground.options import COMMANDS, TELEMETRY, VERSION, is_local
from sim import protocol

STALE_S = 2.0
TREND_S = 60.0


class Watch:
    def __init__(
        self, telemetry: str | None, commands: str | None, folder: Path | None, chosen: bool = False
    ) -> None:
        """An endpoint that is None has its default. `chosen` says that the user gave one."""
        self.endpoint = telemetry = telemetry or TELEMETRY
        self._commands, self._keys, self._chosen = commands, folder, chosen
        self._failed_stop: tuple[float, str] | None = None
        self.frames: deque[dict[str, Any]] = deque(maxlen=round(10 * TREND_S))
        self.run: int | None = None
        """The one that is shown. Commands name it, so that no other takes them."""
        self._heard_s = -math.inf
        is_local(commands or COMMANDS)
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

    @property
    def alarm(self) -> str | None:
        """What has not confirmed a stop. An answer counts until the telemetry is later than it."""
        frame = self.frames[-1] if self.frames else {}
        names = [
            k.removesuffix("_health")
            for k, v in frame.items()
            if k.endswith("_health") and v.get("unconfirmed")
        ]
        if names:
            return ", ".join(names)
        if failed := self._failed_stop:
            if not (frame and frame["time_s"] > failed[0] and self.value("arming", "disarmed") == 1):
                return failed[1]
            self._failed_stop = None
        return None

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
            if self.frames and (frame.get("run") != self.run or frame["time_s"] < self.frames[-1]["time_s"]):
                self.frames.clear()
                words = {
                    "source": "run",
                    "what": frame.get("run", "?"),
                    "reason": "ANOTHER RUN has the port now",
                }
                events.append({"time_s": frame["time_s"]} | words)
            self.run = frame.get("run")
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
            reply = self._ask(words)
        except (InputError, ConnectionError) as error:
            return False, str(error)
        return reply["accepted"], client.in_words(reply)

    def make_safe(self, meanwhile: Callable[[bool, str], None] = lambda safe, said: None) -> tuple[bool, str]:
        """Disarms, then idles. `meanwhile` gets the disarm's outcome, as a stalled loop delays the idle."""
        try:
            disarm = self._ask(["disarm"])
        except (InputError, ConnectionError) as error:
            return False, f"NOT MADE SAFE: {str(error).removeprefix('NOT CONFIRMED SAFE: ')}"
        said = client.in_words(disarm)
        simulated = "no serial actuators" in said
        if not simulated:
            if "unconfirmed" not in disarm:
                return False, f"NOT MADE SAFE: {disarm['reason']}"
            meanwhile(disarm["accepted"], f"disarm {said}" if disarm["accepted"] else said)
        asked_s = time.monotonic()
        idle, said_of_idle = self.send(["mode", "idle"])
        if (
            disarm["accepted"] and time.monotonic() - asked_s > HEARTBEAT_S
        ):  # somebody may have armed it since
            disarmed, said = self.send(["disarm"])
            if not disarmed:
                return False, said
        if disarm["accepted"]:
            mode = "the mode is idle, and" if idle else f"idle was not taken ({said_of_idle}), but"
            return True, f"SAFE: {mode} the bench is disarmed"
        if simulated:
            self._failed_stop = None
            return idle, "SAFE: the mode is idle" if idle else f"NOT MADE SAFE: idle {said_of_idle}"
        names = ", ".join(disarm["unconfirmed"]) or "another run"
        return False, f"NOT CONFIRMED SAFE: {names}; use the hardware stop"

    def _ask(self, words: list[str]) -> dict[str, Any]:
        verb, settings = client.parse(words)
        endpoint = self._commands or runs.displaced().get(self.run or 0, COMMANDS)
        last_s = self.frames[-1]["time_s"] if self.frames else 0.0
        chosen = self._chosen and bool(self._commands or self.run)
        try:
            reply = client.send(endpoint, verb, settings, self._keys, chosen, self.run)
        except ConnectionError:
            if verb == "disarm":
                self._failed_stop = last_s, "the run did not answer"
            raise
        if "unconfirmed" in reply:
            names = ", ".join(reply["unconfirmed"])
            self._failed_stop = (reply["time_s"] + SAFING_TIMEOUT_S, names) if names else None
        elif verb == "arm" and reply["accepted"]:
            self._failed_stop = None
        return reply

    def close(self) -> None:
        self._context.destroy()

"""The protocol's rules. A request that breaks one is refused, and changes nothing."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from adcs import hal
from adcs.maths.primitives import Array
from sim import protocol
from sim.free_run import FreeRun
from sim.protocol import LinkError
from sim.truth import Truth

Reply = dict[str, Any]


class Session:
    def __init__(self, world: FreeRun) -> None:
        self.world = world
        self.pilot: bytes | None = None
        self.free_running = self.ended = False
        self._simulator = world.simulator
        self._command_bytes = self._simulator.bus.view(hal.Command).nbytes

    def answer(self, sender: bytes, request: dict[str, Any]) -> Reply | None:
        handlers: dict[str, Callable[[dict[str, Any]], Reply | None]]
        if sender != self.pilot:
            handlers = {"hello": functools.partial(self._hello, sender), "truth": self._truth}
        elif self.free_running:
            handlers = {"commands": self._command, "bye": self._bye}
        else:
            handlers = {"step": self._step, "start": self._start, "bye": self._bye}
        if request["type"] not in handlers:
            raise LinkError(f"this connection may send {' or '.join(handlers)}, not {request['type'][:40]!r}")
        return handlers[request["type"]](request)

    def samples(self, kind: str = "samples") -> Reply:
        return {
            "type": kind,
            "seq": self.world.cycle,
            "samples": self.world.samples.astype(protocol.FLOAT).tobytes(),
        }

    def _hello(self, sender: bytes, request: dict[str, Any]) -> Reply:
        config, bus = self._simulator.config, self._simulator.bus
        if request.get("version") != protocol.VERSION:
            raise LinkError(f"the simulator speaks version {protocol.VERSION} of the protocol")
        if self.pilot:
            raise LinkError("the simulator already has a flight program")
        if request.get("fingerprint") not in (None, protocol.fingerprint(config)):
            raise LinkError(
                "the simulator has another scenario, seed or --set; start both ends with the same"
            )
        self.pilot = sender
        return self.samples("welcome") | {
            "version": protocol.VERSION,
            "rate_hz": config.rate_hz,
            "epoch": config.epoch.isoformat(),
            "sample_columns": protocol.describe(bus.columns(hal.Sample)),
            "command_columns": protocol.describe(bus.columns(hal.Command)),
        }

    def _step(self, request: dict[str, Any]) -> Reply:
        if request.get("seq") != self.world.cycle:
            raise LinkError(f"seq should be {self.world.cycle}")
        self._simulator.write(self._commands_of(request))
        self._simulator.read(self.world.samples)
        self.world.cycle += 1
        return self.samples()

    def _start(self, request: dict[str, Any]) -> Reply:
        at_s = request.get("unix_s")
        if self.world.cycle or not isinstance(at_s, int | float) or not abs(at_s - time.time()) < 2:
            raise LinkError(
                "start comes before any step, with a unix_s within 2 s of now; do the two clocks agree?"
            )
        self.world.start(time.monotonic() + at_s - time.time())
        self.free_running = True
        return {"type": "started"}

    def _command(self, request: dict[str, Any]) -> None:
        commands, speeds = self._commands_of(request), request.get("wheel_speeds", {})
        if not isinstance(speeds, dict) or not all(
            name in self._simulator.config.wheels and isinstance(speed, int | float) and math.isfinite(speed)
            for name, speed in speeds.items()
        ):
            raise LinkError("wheel_speeds should map wheels' names to finite numbers")
        self.world.command(commands)
        for name, speed in speeds.items():
            self.world.follow(name, speed)

    def _truth(self, _: dict[str, Any]) -> Reply:
        columns = protocol.describe(self._simulator.bus.columns(Truth))
        return {"type": "truth", "columns": columns, "rows": self._simulator.take_truth()}

    def _bye(self, _: dict[str, Any]) -> Reply:
        self.ended = True
        return {"type": "bye"}

    def _commands_of(self, request: dict[str, Any]) -> Array:
        commands = request.get("commands")
        if not isinstance(commands, bytes) or len(commands) != self._command_bytes:
            raise LinkError(f"commands should be {self._command_bytes} bytes")
        values = np.frombuffer(commands, protocol.FLOAT)
        if not np.isfinite(values).all():
            raise LinkError("commands should be finite")
        return values

"""Serves one simulator to one flight program, in lockstep."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import zmq

from adcs import hal
from adcs.core.bus import width
from sim import protocol
from sim.protocol import LinkError
from sim.simulator import SimulationError, Simulator
from sim.truth import Truth


class Server:
    def __init__(self, endpoint: str) -> None:
        """Binds at once, so that a taken port is known before the simulator is built."""
        self._context = zmq.Context()
        self._socket = protocol.open_socket(self._context, zmq.ROUTER)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise ValueError(
                f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}"
                + ("" if "://" in endpoint else f"; it looks like {protocol.DEFAULT_ENDPOINT}")
            ) from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def serve(
        self, simulator: Simulator, wait_s: float, check_peer: Callable[[], None] = lambda: None
    ) -> int:
        """Returns the number of cycles flown, once the flight program has said goodbye."""
        session, socket = _Session(simulator), self._socket
        with contextlib.closing(self):
            while not session.ended:
                timeout_s = protocol.SILENCE_TIMEOUT_S if session.pilot else wait_s
                sender = protocol.receive(socket, timeout_s, check_peer)
                if sender is None and session.pilot:
                    raise LinkError(
                        f"the flight program has been silent for {timeout_s:g} s, at cycle {session.cycle}"
                    )
                if sender is None:
                    raise LinkError(f"no flight program came to {self.endpoint} within {timeout_s:g} s")
                # A REQ socket puts an empty frame first, and wants it back.
                *envelope, frame = socket.recv_multipart()
                try:
                    reply = session.answer(sender, protocol.decode(frame))
                except (LinkError, SimulationError) as error:
                    reply = {"type": "error", "reason": str(error)}
                    session.failure = error if isinstance(error, SimulationError) else None
                for part in (sender, *envelope):
                    socket.send(part, zmq.SNDMORE)
                socket.send(protocol.encode(reply))
                if session.failure:
                    raise session.failure
        return session.cycle

    def close(self) -> None:
        self._context.destroy()


class _Session:
    """The protocol's rules. A request that breaks one is refused, and changes nothing."""

    def __init__(self, simulator: Simulator) -> None:
        self.pilot: bytes | None = None
        self.cycle = 0
        self.ended = False
        self.failure: SimulationError | None = None
        self._simulator = simulator
        self._samples = np.zeros(width(simulator.bus.columns(hal.Sample)), protocol.FLOAT)
        self._command_bytes = 8 * width(simulator.bus.columns(hal.Command))

    def answer(self, sender: bytes, request: dict[str, Any]) -> dict[str, Any]:
        kind = request["type"]
        if kind == "step" and sender == self.pilot:
            return self._step(request)
        if kind == "hello":
            return self._hello(sender, request)
        if kind == "truth" and sender != self.pilot:
            columns = protocol.describe(self._simulator.bus.columns(Truth))
            return {"type": "truth", "columns": columns, "rows": self._simulator.take_truth()}
        if kind == "bye" and sender == self.pilot:
            self.ended = True
            return {"type": "bye"}
        allowed = "step or bye" if sender == self.pilot else "hello or truth"
        raise LinkError(f"this connection may send {allowed}, not {kind[:40]!r}")

    def _hello(self, sender: bytes, request: dict[str, Any]) -> dict[str, Any]:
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
        return self._with_samples("welcome") | {
            "version": protocol.VERSION,
            "rate_hz": config.rate_hz,
            "epoch": config.epoch.isoformat(),
            "sample_columns": protocol.describe(bus.columns(hal.Sample)),
            "command_columns": protocol.describe(bus.columns(hal.Command)),
        }

    def _step(self, request: dict[str, Any]) -> dict[str, Any]:
        commands = request.get("commands")
        if request.get("seq") != self.cycle:
            raise LinkError(f"seq should be {self.cycle}")
        if not isinstance(commands, bytes) or len(commands) != self._command_bytes:
            raise LinkError(f"commands should be {self._command_bytes} bytes")
        values = np.frombuffer(commands, protocol.FLOAT)
        if not np.isfinite(values).all():
            raise LinkError("commands should be finite")
        self._simulator.write(values)
        self.cycle += 1
        return self._with_samples("samples")

    def _with_samples(self, kind: str) -> dict[str, Any]:
        self._simulator.read(self._samples)
        return {"type": kind, "seq": self.cycle, "samples": self._samples.tobytes()}

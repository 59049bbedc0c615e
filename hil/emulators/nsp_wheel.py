"""Rocket Lab RW4-12. It starts in its bootloader, coasts when idle, and has no watchdog."""

import struct
import time

from hil.codecs import nsp
from hil.codecs.framing import Frame
from hil.emulators.base import WheelEmulator

_BOOT_S = 0.3


class NspWheel(WheelEmulator):
    requests = nsp.Packets

    def power_on(self) -> None:
        super().power_on()
        self._running_from_s: float | None = None
        self._mode = nsp.mode(nsp.IDLE, 0.0)

    def answer(self, request: Frame) -> bytes:
        booting = self._running_from_s is not None and time.monotonic() < self._running_from_s
        if request["destination"] != self.options.address or booting:
            return b""
        data = self._obey(request)
        control = nsp.POLL | request["command"] | (0 if data is None else nsp.ACK)
        return (
            nsp.packet(request["source"], self.options.address, control, data or b"")
            if request["poll"]
            else b""
        )

    def _obey(self, request: Frame) -> bytes | None:
        """The reply's data, or None to refuse."""
        command, running = request["command"], self._running_from_s is not None
        if command == nsp.PING:
            return f"Emulated {'Application' if running else 'Bootloader'} RW4-12 Reaction Wheel".encode()
        if command == nsp.INIT and not running and request.get("start_address") == nsp.APPLICATION_ADDRESS:
            self._running_from_s = time.monotonic() + _BOOT_S
            return b""
        files = {nsp.SPEED_FILE: self.speed_rad_s, nsp.VOLTS_FILE: 28.0}
        if running and command == nsp.READ_FILE and request.get("file") in files:
            return struct.pack("<Bf", request["file"], files[request["file"]])
        if running and command == nsp.READ_FILE and request.get("file") == nsp.MODE_FILE:
            return self._mode
        mode = request.get("mode") if request.get("file") == nsp.MODE_FILE else None
        if running and command == nsp.WRITE_FILE and mode in (nsp.IDLE, nsp.SPEED, nsp.TORQUE):
            value = request["value"]
            self.hold(value if mode == nsp.TORQUE else 0.0, value if mode == nsp.SPEED else None)
            self._mode = nsp.mode(mode, value)
            return self._mode
        return None

"""Rocket Lab RW4-12 reaction wheel. It has no known watchdog: a torque holds until another command comes."""

import struct

from adcs.hal import Sample, WheelSample
from hil.codecs import nsp
from hil.codecs.framing import Frame
from hil.drivers.base import Byte, WheelDriver, WheelOptions
from hil.drivers.line import DeviceFault, NotStopped, Silence


class NspWheelOptions(WheelOptions):
    address: Byte = 0x20
    host_address: Byte = 0x11
    identity: str = "RW4"
    """What its PING must contain. Other generations give the same mode numbers other meanings."""


class NspWheel(WheelDriver):
    decoder = nsp.Packets
    options_type = NspWheelOptions
    bauds = (115200, 57600)
    poll_bytes = 46  # a torque and a speed, each asked and answered
    poll_pause_s = 0.002
    shares_with = "nsp"

    def start(self) -> str:
        identity: str = self._ask(nsp.PING).get("identity", "")
        if self.options.identity not in identity:
            raise DeviceFault(f"it calls itself {identity!r}, with no {self.options.identity!r}")
        if "Bootloader" in identity:
            # Starting takes seconds. Trying again later keeps a shared line free meanwhile.
            self._ask(nsp.INIT, struct.pack("<I", nsp.APPLICATION_ADDRESS))
            raise DeviceFault("it was in its bootloader, and has been told to start")
        self.make_safe()
        return identity

    def poll(self) -> list[Sample]:
        reply = self._ask(nsp.READ_FILE, bytes([nsp.SPEED_FILE]))
        if "value" not in reply:
            raise DeviceFault("it gave no speed")
        return [WheelSample(time_s=self.line.sent_s(12), valid=True, speed_rad_s=reply["value"])]

    def set_torque(self, torque_nm: float) -> None:
        self._ask(nsp.WRITE_FILE, nsp.mode(nsp.TORQUE, torque_nm))

    def make_safe(self) -> None:
        """An acknowledgement need not say what it is for, so the mode is read back."""
        self._ask(nsp.WRITE_FILE, nsp.mode(nsp.IDLE, 0.0))
        self.line.urgent = False
        try:
            mode = self._exchange(nsp.READ_FILE, bytes([nsp.MODE_FILE])).get("mode")
        except Silence:
            mode = None
        if mode is None:
            # Only one source shows this read, so it is required only of a wheel that has answered it before.
            if self.reads_back:
                raise Silence("no answer when asked for its mode")
            return
        self.reads_back = True
        if mode != nsp.IDLE:
            raise NotStopped(f"it is still in mode {mode:#04x}")

    def _ask(self, command: int, data: bytes = b"") -> Frame:
        reply = self._exchange(command, data)
        if not reply["ack"]:
            raise DeviceFault(f"it refused command {command}, so it may have reset to its bootloader")
        return reply

    def _exchange(self, command: int, data: bytes) -> Frame:
        wheel, host = self.options.address, self.options.host_address

        def is_reply(frame: Frame) -> bool:
            """A late reply for another file, or for a torque when idle was asked, is passed by."""
            if (frame["source"], frame["destination"], frame["command"]) != (wheel, host, command):
                return False
            if command == nsp.READ_FILE:
                return frame.get("file", data[0]) == data[0]
            return data != nsp.mode(nsp.IDLE, 0.0) or frame.get("mode", nsp.IDLE) == nsp.IDLE

        return self.line.ask(nsp.packet(wheel, host, nsp.POLL | command, data), is_reply)

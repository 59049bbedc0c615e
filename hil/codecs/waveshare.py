"""Waveshare's eight-channel Modbus output boards: their addresses."""

from hil.codecs import modbus
from hil.codecs.framing import Frame

CHANNELS = 8
STEP_S = 0.1
PULSE, ALL_CHANNELS, MODES, VERSION = 0x0200, 0x00FF, 0x1000, 0x8000
ON, OFF = 0xFF00, 0x0000


class Replies(modbus.Replies):
    def interpret(self, found: Frame) -> Frame:
        if found["function"] != modbus.WRITE_COIL or "exception" in found:
            return {}
        address, value = found["address"], found["value"]
        if PULSE <= address < PULSE + ALL_CHANNELS:
            return {"channel": address - PULSE, "pulse_ms": 100 * value}
        if address <= ALL_CHANNELS and value in (ON, OFF):
            return {"channel": "all" if address == ALL_CHANNELS else address, "on": value == ON}
        return {}

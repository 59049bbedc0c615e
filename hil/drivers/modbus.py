"""One Modbus exchange, for the drivers that speak it."""

from typing import Annotated

from pydantic import Field

from hil.codecs import modbus
from hil.codecs.framing import Frame
from hil.drivers.base import Options
from hil.drivers.line import DeviceFault, Line


class ModbusOptions(Options):
    address: Annotated[int, Field(strict=True, ge=1, le=255)] = 1


def transact(line: Line, unit: int, function: int, address: int, value: int) -> Frame:
    def is_reply(frame: Frame) -> bool:
        if (frame["unit"], frame["function"]) != (unit, function):
            return False
        if "registers" in frame:
            return len(frame["registers"]) == value
        return "address" not in frame or (frame["address"], frame["value"]) == (address, value)

    reply = line.ask(modbus.request(unit, function, address, value), is_reply, modbus.silence_s(line.baud))
    if "exception" in reply:
        raise DeviceFault(f"it refused function {function} at {address:#06x} with code {reply['exception']}")
    return reply

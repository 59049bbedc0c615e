"""All of a bench's emulators, each line played by a thread at its real byte rate."""

import threading
import time

from hil.bench.plan import LinePlan, Plan
from hil.bench.port import PORT_ERRORS
from hil.codecs.framing import Frame
from hil.drivers.line import BITS_PER_BYTE
from hil.emulators import hmr2300, nsp_wheel, odrive, stim300, sun_sensors, vn100, waveshare
from hil.emulators.base import Emulator, World
from hil.emulators.ends import RealPort, Terminal
from hil.errors import InputError

EMULATORS: dict[str, type[Emulator]] = {
    "hmr2300": hmr2300.Hmr2300,
    "vn100": vn100.Vn100,
    "stim300": stim300.Stim300,
    "nanossoc-d60": sun_sensors.NanoSsocD60,
    "iss-dx": sun_sensors.IssDx,
    "rocketlab-nsp-wheel": nsp_wheel.NspWheel,
    "odrive": odrive.ODrive,
    "waveshare-modbus-valves": waveshare.WaveshareValves,
}


class EmulatedLine:
    def __init__(self, line: LinePlan, world: World, end: Terminal | RealPort) -> None:
        self.end = end
        self.failure: str | None = None
        self.emulators = [EMULATORS[unit.driver_name](unit, world, line.baud) for unit in line.units]
        self._byte_s = 0.0 if end.paces_itself else BITS_PER_BYTE / line.baud
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)
        self.end.close()

    def _serve(self) -> None:
        decoder = self.emulators[0].requests()  # units that share a line share a protocol
        try:
            while not self._closing.is_set():
                due_s = min(emulator.due_s for emulator in self.emulators)
                if data := self.end.read(min(max(due_s - time.monotonic(), 0.0), 0.05)):
                    time.sleep(len(data) * self._byte_s)
                    for request in decoder.feed(data):
                        self._answer(request)
                for emulator in self.emulators:
                    if time.monotonic() >= emulator.due_s:
                        data = emulator.tick()
                        self._send(b"" if emulator.is_off else data, after_s=0.0)
        except PORT_ERRORS as error:
            self.failure = f"{self.end.url}: {error}"

    def _answer(self, request: Frame) -> None:
        # Both axes of an ODrive would answer for the board; it has one voice.
        replies = [(each.answer(request), each.turnaround_s) for each in self.emulators if not each.is_off]
        self._send(*next((reply for reply in replies if reply[0]), (b"", 0.0)))

    def _send(self, data: bytes, after_s: float) -> None:
        """A frame arrives whole, when its last byte would have."""
        if data:
            time.sleep(after_s + len(data) * self._byte_s)
            self.end.write(data)


class Rack:
    """`plan` is the given one, with the ports that a host should open."""

    def __init__(self, plan: Plan, world: World, on_terminals: bool = True) -> None:
        if strangers := [unit.driver_name for unit in plan.units if unit.driver_name not in EMULATORS]:
            raise InputError(f"there is no emulator for the driver {strangers[0]}")
        self.lines: dict[str, EmulatedLine] = {}
        try:
            for line in plan.lines:
                end = Terminal(line.baud) if on_terminals else RealPort(line.port, line.baud)
                self.lines[line.name] = EmulatedLine(line, world, end)
        except OSError as error:
            self.close()
            raise InputError(str(error)) from None
        self.plan = plan.moved({name: line.end.url for name, line in self.lines.items()})

    def close(self) -> None:
        for line in self.lines.values():
            line.close()

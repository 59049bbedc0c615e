"""Models of the three actuator boards, from their protocol sheets. They share no code with `hil`.

They run in a process of their own, off the core that a real-time loop takes, and note when each output goes
on and off. So a stop is timed from the device's side.
"""

import contextlib
import heapq
import math
import os
import pty
import select
import struct
import subprocess
import sys
import tempfile
import time
import tty
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

NSP, ODRIVE, VALVES = "rocketlab-nsp-wheel", "odrive", "waveshare-modbus-valves"
ROTOR_KG_M2 = 1e-4
TICK_S = 0.005
STALL_S = 0.01
"""The boards' process takes a longer delay than this for a stall of the whole core."""


def crc16(data: bytes, polynomial: int) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ polynomial * (value & 1)
    return value.to_bytes(2, "little")


class Board:
    """A test may set any attribute. `changes` holds the time of each change of the output, and its value."""

    baud = 115200

    def __init__(self, address: int) -> None:
        self.address, self.output, self.speed = address, 0.0, 0.0
        self.changes: list[tuple[float, float]] = []
        self.driven_s = self.told_to_stop_s = -math.inf
        self.stops_heard = 0
        self.cut = self.mute = False
        """It neither hears nor answers; it only does not answer."""
        self.stops_to_miss: float = 0
        """As if each were lost on the line."""
        self.ignores_stops = False
        """It acknowledges them as usual."""
        self.holds_a_reply, self.held = False, b""
        """The next reply that could pass for a confirmation is sent only after the next order to stop."""
        self._moved_s = time.monotonic()

    def advance(self) -> None:
        now_s = time.monotonic()
        self.speed += self.output / ROTOR_KG_M2 * (now_s - self._moved_s)
        self._moved_s = now_s

    def put_out(self, value: float) -> None:
        if value != self.output:
            self.changes.append((time.monotonic(), value))
        self.output = value

    def hears_stop(self) -> bool:
        self.stops_to_miss -= 1
        if self.stops_to_miss < 0:
            self.told_to_stop_s, self.stops_heard = time.monotonic(), self.stops_heard + 1
        return self.stops_to_miss < 0

    def hold(self, reply: bytes) -> bytes:
        if not self.holds_a_reply:
            return reply
        self.holds_a_reply, self.held = False, reply
        return b""

    def release(self) -> bytes:
        held, self.held = self.held, b""
        return held

    @staticmethod
    def split(data: bytes) -> list[bytes]:
        """The whole requests, then what is left."""
        raise NotImplementedError

    def answer(self, request: bytes) -> bytes:
        raise NotImplementedError


class NspWheel(Board):
    mode = 0
    has_mode_file = True
    acks_carry_data = True

    @staticmethod
    def split(data: bytes) -> list[bytes]:
        return data.split(b"\xc0")

    def answer(self, request: bytes) -> bytes:
        packet = request.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
        if len(packet) < 5 or packet[0] != self.address or crc16(packet[:-2], 0x8408) != packet[-2:]:
            return b""
        command, data = packet[2] & 0x1F, packet[3:-2]

        def reply(contents: bytes, ack: int = 0x20) -> bytes:
            body = bytes([packet[1], self.address, 0x80 | ack | command]) + contents
            body += crc16(body, 0x8408)
            return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"

        if command == 0:
            return reply(b"Sinclair Interplanetary RW4-12 Reaction Wheel")
        if (command, data) == (7, b"\x15"):
            return reply(struct.pack("<Bf", 0x15, self.speed))
        if (command, data) == (7, b"\x00") and self.has_mode_file:
            return reply(struct.pack("<BBf", 0, self.mode, self.output))
        if command != 8:
            return reply(data, ack=0)
        _, mode, value = struct.unpack("<BBf", data)
        ack = reply(data * self.acks_carry_data)
        if mode:
            self.mode, self.driven_s = mode, time.monotonic()
            self.put_out(value)
            return self.hold(ack)
        if not self.hears_stop():
            return self.release()
        if not self.ignores_stops:
            self.mode = 0
            self.put_out(0.0)
        return self.release() + ack


class ODrive(Board):
    def __init__(self, address: int) -> None:
        super().__init__(address)
        self.axis = {"current_state": 1.0, "error": 0.0, "config.enable_watchdog": 0.0}
        self.setpoint, self._fed_s, self._stopping = 0.0, 0.0, False

    def advance(self) -> None:
        super().advance()
        unfed_s = time.monotonic() - self._fed_s
        if self.axis["config.enable_watchdog"] and unfed_s > self.axis["config.watchdog_timeout"]:
            self.axis |= {"error": int(self.axis["error"]) | 0x800, "current_state": 1}
            self.put_out(0.0)

    @staticmethod
    def split(data: bytes) -> list[bytes]:
        return data.split(b"\n")

    def answer(self, request: bytes) -> bytes:
        text, _, check = request.decode("latin-1").partition("*")
        if int(check) != self._checksum(text):
            return b""
        command, *words = text.split()
        name = words[0].removeprefix(f"axis{self.address}.") if words else ""
        reply = b"".join(
            f"{line}*{self._checksum(line)}\r\n".encode() for line in self._obey(command, name, words[1:])
        )
        self.put_out(self.setpoint * (self.axis["current_state"] == 8))
        if (command, name) == ("r", "config.enable_watchdog") and self.holds_a_reply:
            self._stopping = False
            return self.hold(reply)  # a 1, as the idle state is
        return self.release() + reply if reply and self._stopping else reply

    def _obey(self, command: str, name: str, values: list[str]) -> list[str]:
        if command == "i":
            return ["Hardware version: 3.6-56V", "Firmware version: 0.5.6", "Serial number: 2061377C3548"]
        if command == "f":
            return [f"0.000000 {self.speed / math.tau:f}"]
        if command == "r":
            return [f"{self.axis[name]:g}" if name in self.axis else "invalid property"]
        if command in "cu":
            self._fed_s = time.monotonic()
        if command == "c" and float(values[0]):
            self.setpoint, self.driven_s = float(values[0]), time.monotonic()
        elif command == "c" and not self.ignores_stops and self.stops_to_miss <= 0:
            self.setpoint = 0.0
        elif command == "sc":
            self.axis["error"] = 0
        elif (command, name, values) == ("w", "requested_state", ["1"]):
            self._stopping = True
            if self.hears_stop() and not self.ignores_stops:
                self.axis["current_state"] = 1
        elif (command, name) == ("w", "requested_state"):
            self.axis["current_state"] = 1 if self.axis["error"] else float(values[0])
        elif command == "w":
            self.axis[name] = float(values[0])
        return []

    @staticmethod
    def _checksum(text: str) -> int:
        value = 0
        for byte in text.encode():
            value ^= byte
        return value


class Valves(Board):
    """Channel 0 alone is wired. The output is the length of the pulse in force."""

    baud = 9600
    closes_s = 0.0

    def advance(self) -> None:
        if time.monotonic() > self.closes_s:
            self.put_out(0.0)

    @staticmethod
    def split(data: bytes) -> list[bytes]:
        return [data[i : i + 8] for i in range(0, len(data) + 1, 8)]

    def answer(self, request: bytes) -> bytes:
        unit, function, address, value = struct.unpack(">BBHH", request[:6])
        if unit != self.address or crc16(request[:6], 0xA001) != request[6:]:
            return b""
        body = request[:6]
        if (function, address, value) == (5, 0xFF, 0):
            if not self.hears_stop():
                return b""
            if not self.ignores_stops:
                self.put_out(0.0)
        elif (function, address) == (5, 0x200):
            self.driven_s, self.closes_s = time.monotonic(), time.monotonic() + value / 10
            self.put_out(value / 10)
        elif function == 1:
            body = bytes([unit, 1, 1, bool(self.output)])
        elif function == 3:
            body = bytes([unit, 3, 2 * value]) + (b"\x01\x2c" if address == 0x8000 else bytes(2 * value))
        else:
            body = bytes([unit, function | 0x80, 2])
        return body + crc16(body, 0xA001)


class Adapter:
    """A pseudo-terminal, with the time that bytes take on the wire."""

    def __init__(self, boards: list[Board]) -> None:
        self.boards, self.echoes = boards, False
        self.requests: list[bytes] = []
        self.descriptor, host = pty.openpty()
        tty.setraw(host)
        os.set_blocking(self.descriptor, False)
        self.url, self._rest = os.ttyname(host), b""
        self._due: list[tuple[float, bool, bytes]] = []
        self._free_s = {True: 0.0, False: 0.0}

    @property
    def due_s(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def receive(self) -> None:
        self._carry(os.read(self.descriptor, 4096), to_boards=True)

    def advance(self) -> None:
        for board in self.boards:
            board.advance()
        while self.due_s <= time.monotonic():
            _, to_boards, data = heapq.heappop(self._due)
            if self.echoes or not to_boards:
                with contextlib.suppress(BlockingIOError):
                    os.write(self.descriptor, data)
            if to_boards:
                *requests, self._rest = self.boards[0].split(self._rest + data)
                self.requests += filter(None, requests)
                for request, board in ((r, b) for r in requests for b in self.boards if not b.cut):
                    if (reply := board.answer(request)) and not board.mute:
                        self._carry(reply, to_boards=False)

    def _carry(self, data: bytes, to_boards: bool) -> None:
        self._free_s[to_boards] = (
            max(self._free_s[to_boards], time.monotonic()) + 10 * len(data) / self.boards[0].baud
        )
        heapq.heappush(self._due, (self._free_s[to_boards], to_boards, data))


class Machine:
    """A virtual machine's host can take a core away. The I/O process shares this one, and stalls with it."""

    def __init__(self) -> None:
        self.stalls: list[tuple[float, float]] = []
        """When each began and ended."""
        self._ticked_s = time.monotonic()

    def tick(self) -> None:
        due_s, self._ticked_s = self._ticked_s + TICK_S, time.monotonic()
        if self._ticked_s - due_s > STALL_S:
            self.stalls.append((due_s, self._ticked_s))


Wiring = dict[str, tuple[str, str, int]]
"""Each device's port, driver and address."""


def _serve(control: Connection) -> None:
    *others, _loops = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, others or [_loops])
    with contextlib.suppress(PermissionError):  # a real board does not wait for the host's other work
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
    wiring: Wiring = control.recv()
    models = {NSP: NspWheel, ODRIVE: ODrive, VALVES: Valves}
    boards = {name: models[driver](address) for name, (_, driver, address) in wiring.items()}
    ports = dict.fromkeys(port for port, _, _ in wiring.values())
    adapters = {port: Adapter([boards[n] for n in boards if wiring[n][0] == port]) for port in ports}
    control.send({port: adapter.url for port, adapter in adapters.items()})
    machine, sources = Machine(), [control.fileno(), *(each.descriptor for each in adapters.values())]
    things = {"machine": machine, **boards, **adapters}
    while True:
        wait_s = min(TICK_S, min(each.due_s for each in adapters.values()) - time.monotonic())
        ready, _, _ = select.select(sources, [], [], max(wait_s, 0))
        machine.tick()
        for adapter in adapters.values():
            if adapter.descriptor in ready:
                adapter.receive()
            adapter.advance()
        if control.fileno() in ready:
            name, changes, wanted = control.recv()
            thing = things[name]
            for key, value in changes.items():
                getattr(thing, key)  # a misspelt fault must not pass for one that was survived
                setattr(thing, key, value)
            control.send(wanted and getattr(thing, wanted))


class Boards:
    """The boards' process, seen from outside. A name is a device's, a port's, or `machine`."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, (self._control, theirs) = wiring, Pipe()
        with theirs:
            command = [sys.executable, "-P", __file__, str(theirs.fileno())]
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()], start_new_session=True)
        # By links that go with the boards. A terminal's own name is soon given to somebody else's boards, and
        # a run that is still closing would open it again.
        self._folder, self.urls = tempfile.TemporaryDirectory(), dict[str, str]()
        for port, terminal in self._ask(wiring).items():
            self.urls[port] = f"{self._folder.name}/{port}"
            Path(self.urls[port]).symlink_to(terminal)

    def bench_text(self) -> str:
        limits = "max_torque_nm = 0.002\nmax_speed_rad_s = 300"
        tables = [f'[ports.{port}]\nurl = "{url}"' for port, url in self.urls.items()]
        for name, (port, driver, address) in self.wiring.items():
            keys = f"address = {address}\n{'channel = 0' if driver == VALVES else limits}"
            tables.append(f'[devices.{name}]\nport = "{port}"\ndriver = "{driver}"\n{keys}')
        return "\n".join(tables)

    def set(self, name: str, **changes: Any) -> None:
        self._ask((name, changes, None))

    def get(self, name: str, attribute: str) -> Any:
        return self._ask((name, {}, attribute))

    def driving(self) -> list[str]:
        return [name for name in self.wiring if self.get(name, "output")]

    def last_change_s(self) -> float:
        """If nothing is driving, this is when the bench became safe. A repeated all-off changes nothing."""
        return max((at_s for name in self.wiring for at_s, _ in self.get(name, "changes")), default=-math.inf)

    def stalled_s(self, since_s: float, until_s: float) -> float:
        stalls = self.get("machine", "stalls")
        return sum(max(0.0, min(ended_s, until_s) - max(began_s, since_s)) for began_s, ended_s in stalls)

    def close(self) -> None:
        self._folder.cleanup()
        self._control.close()
        self._process.wait(10)

    def _ask(self, request: object) -> Any:
        self._control.send(request)
        if not self._control.poll(20):
            raise TimeoutError("the boards' process does not answer")
        return self._control.recv()


if __name__ == "__main__":
    with contextlib.suppress(EOFError):
        _serve(Connection(int(sys.argv[1])))

"""Checks a bench's wiring, and says what is likely to be wrong. It never arms anything."""

import contextlib
import dataclasses
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from serial.tools import list_ports

from adcs.hal import Sample
from hil.bench.health import DeviceHealth
from hil.bench.lines import Lines
from hil.bench.plan import LinePlan, Plan, Unit
from hil.bench.port import Port, locate
from hil.bench.station import Station
from hil.drivers.line import DeviceFault, Line, Silence

CONNECT_TIMEOUT_S = 4.5
"""A wheel may take 3 s to leave its bootloader."""
SETTLE_S = 1.0
"""A gyro flags its samples for this long after power-on."""
MIN_RATE_SHARE = 0.7
MAX_LATENCY_TIMER_MS = 2


@dataclasses.dataclass(frozen=True)
class Finding:
    name: str
    driver: str
    port: str
    identity: str | None
    reading: dict[str, Any] | None
    """The latest sample's fields, in SI."""
    rate_hz: float
    planned_hz: float
    round_trip_s: float | None
    errors: int
    problem: str | None


@dataclasses.dataclass(frozen=True)
class LineFinding:
    name: str
    url: str
    baud: int
    load: float
    problems: list[str]
    echoes: bool
    """Its adapter returns what is sent."""


@dataclasses.dataclass(frozen=True)
class Report:
    ports: list[dict[str, str | None]]
    lines: list[LineFinding]
    devices: list[Finding]

    @property
    def passed(self) -> bool:
        return not any(line.problems for line in self.lines) and not any(
            device.problem for device in self.devices
        )


def examine(plan: Plan, seconds: float, capture: Path | None) -> Report:
    ports = [
        {"url": port.device, "description": port.description, "usb_serial": port.serial_number}
        for port in sorted(list_ports.comports())
    ]
    if not plan.lines:
        return Report(ports, [], [])
    with contextlib.closing(Lines(plan, capture)) as lines:
        lines.wait_until_connected(CONNECT_TIMEOUT_S)
        time.sleep(SETTLE_S)
        before, started_s = (
            {r.name: lines.bus.read(DeviceHealth, r.name) for r in plan.roles},
            time.monotonic(),
        )
        time.sleep(seconds)
        elapsed_s, stations = time.monotonic() - started_s, iter(lines.stations)
        seated = [(line, next(stations)) for line in plan.lines for _ in line.units]
        devices = [f for line, s in seated for f in _findings(line, s, lines, before, elapsed_s)]
    # The ports are free again, so other baud rates can be tried.
    causes = {role.name: _diagnose(line, s) for line, s in seated if s.problem for role in s.unit.roles}
    devices = [dataclasses.replace(f, problem=causes.get(f.name, f.problem)) for f in devices]
    echoing = {line.name for line, station in seated if station.echoes}
    return Report(ports, [_line_finding(line, line.name in echoing) for line in plan.lines], devices)


def latency_timer_problem(url: str, sysfs: Path = Path("/sys/bus/usb-serial/devices")) -> str | None:
    timer = sysfs / Path(os.path.realpath(url)).name / "latency_timer"
    with contextlib.suppress(OSError, ValueError):
        if (milliseconds := int(timer.read_text())) > MAX_LATENCY_TIMER_MS:
            return f"its USB adapter delays replies by up to {milliseconds} ms; as root: echo 1 > {timer}"
    return None


def _line_finding(line: LinePlan, echoes: bool) -> LineFinding:
    url = f"USB {line.port.usb_serial}"
    with contextlib.suppress(OSError):
        url = locate(line.port)
    problems = list(filter(None, [line.shortfall, latency_timer_problem(url)]))
    return LineFinding(line.name, url, line.baud, line.load, problems, echoes)


def _findings(
    line: LinePlan, station: Station, lines: Lines, before: dict[str, DeviceHealth], elapsed_s: float
) -> list[Finding]:
    unit, found = station.unit, []
    for role in unit.roles:
        health, then = lines.bus.read(DeviceHealth, role.name), before[role.name]
        samples = [
            lines.bus.read(slot.kind, role.name)
            for slot in lines.bus.slots(Sample)
            if slot.device == role.name
        ]
        reading = (
            {k: np.asarray(v).tolist() for k, v in vars(samples[0]).items() if k != "time_s"}
            if samples
            else None
        )
        rate_hz = float(health.polls - then.polls) / elapsed_s
        errors = int(
            sum(
                getattr(health, key) - getattr(then, key)
                for key in ("bad_frames", "timeouts", "lost", "faults")
            )
        )
        problem = station.problem
        if not problem and station.unconfirmed:
            problem = f"it does not confirm a stop: {station.stop.cause}"
        elif not problem and errors > 0.02 * rate_hz * elapsed_s + 1:
            problem = (
                f"{errors} errors; check the termination, the ground, and that no two units share an address"
            )
        elif not problem and (rate_hz + 1 / elapsed_s) < MIN_RATE_SHARE * unit.rate_hz:
            problem = "it is slower than planned; a round trip near 16 ms points to a USB latency timer"
        elif (
            not problem
            and reading
            and not reading["valid"]
            and role.kind in ("gyros", "magnetometers", "wheels")
        ):
            problem = "it answers, but its samples are not valid: it may be out of range, frozen or faulty"
        round_trip_s = None if unit.driver.streams or station.problem else float(health.round_trip_s)
        reading = None if station.problem else reading
        found.append(
            Finding(
                role.name,
                unit.driver_name,
                line.name,
                station.identity,
                reading,
                rate_hz,
                unit.rate_hz,
                round_trip_s,
                errors,
                problem,
            )
        )
    return found


def _diagnose(line: LinePlan, station: Station) -> str:
    problem = str(station.problem)
    if not problem.startswith("no answer"):
        return problem
    if station.echoes:
        return "only the adapter's echo comes back: check the device's power, wiring, baud rate and address"
    for baud in station.unit.driver.bauds:
        if baud != line.baud and _answers(line, station.unit, baud):
            return f"wrong baud rate: it answers at {baud}, not {line.baud}"
    if station.bytes_in:
        return "bytes come, but no answer: check the baud rate, the driver, and for swapped RS-485 wires"
    address = station.unit.options.address
    return f"it is silent: check its power, its wiring, its baud rate and its address ({address})"


def _answers(line: LinePlan, unit: Unit, baud: int) -> bool:
    try:
        with contextlib.closing(Port(line.port, baud)) as port:
            unit.driver(Line(port, unit.driver.decoder()), unit.options, unit.rate_hz).start()
    except Exception as error:  # a driver's complaint about what it heard is an answer too
        return isinstance(error, DeviceFault) and not isinstance(error, Silence)
    return True

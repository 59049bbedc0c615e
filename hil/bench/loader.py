"""Loads a bench: a file, or the emulated one that fits a scenario."""

import dataclasses
import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hil.bench import file
from hil.bench.plan import Plan, plan
from hil.errors import InputError
from hil.scenario.schema import Scenario
from hil.text import read_text

EMULATED = "emulated"
_NO_LIMIT = 1e6

# A device's name, its port, that port's baud rate, and the rest of its table.
_Wiring = tuple[str, str, int, dict[str, Any]]


def load_bench(bench: str | os.PathLike[str], scenario: Scenario | None) -> Plan:
    if bench != EMULATED:
        return plan(file.parse(read_text(Path(bench).expanduser()), str(bench)), scenario)
    if scenario is None:
        raise InputError("an emulated bench needs a scenario, such as bench-serial")
    if not any(_wiring(scenario)):
        raise InputError("the scenario has no device of a kind that can be emulated")
    text = emulated_bench(scenario, {})
    return dataclasses.replace(plan(file.parse(text, "the emulated bench"), scenario), emulated=True)


def emulated_bench(scenario: Scenario, urls: dict[str, str]) -> str:
    """A bench file that gives a driver to every device that can have one, spread over all the drivers."""
    ports, devices = {}, []
    for name, port, baud, keys in _wiring(scenario):
        ports[port] = _table(f"ports.{port}", {"url": urls.get(port, f"({port})"), "baud": baud})
        devices.append(_table(f"devices.{name}", {"port": port} | keys))
    return "\n".join([f"format = {file.FORMAT}\n", *ports.values(), *devices])


def _wiring(scenario: Scenario) -> Iterator[_Wiring]:
    for names, driver, baud in (
        (scenario.gyros, "stim300", 921600),
        (scenario.magnetometers, "hmr2300", 19200),
    ):
        for i, name in enumerate(names):
            yield (
                (name, f"imu{i}", 115200, {"driver": "vn100"})
                if i
                else (name, driver, baud, {"driver": driver})
            )
    for i, (name, driver) in enumerate(
        zip(scenario.fine_sun_sensors, itertools.cycle(["nanossoc-d60", "iss-dx"]))
    ):
        yield name, f"sun{i + 1}", 115200, {"driver": driver}
    for i, (name, wheel) in enumerate(scenario.wheels.items()):
        limits = {key: min(getattr(wheel, key), _NO_LIMIT) for key in ("max_torque_nm", "max_speed_rad_s")}
        if i % 4 < 3:
            yield (
                name,
                f"wheels{i // 4 + 1}",
                115200,
                {"driver": "rocketlab-nsp-wheel", "address": 0x20 + i} | limits,
            )
        else:
            yield name, f"odrive{i // 4 + 1}", 115200, {"driver": "odrive"} | limits
    for i, name in enumerate(scenario.thrusters):
        yield (
            name,
            "valves",
            115200,
            {"driver": "waveshare-modbus-valves", "address": 1 + i // 8, "channel": i % 8},
        )


def _table(heading: str, keys: dict[str, Any]) -> str:
    return "".join([f"[{heading}]\n", *(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())])

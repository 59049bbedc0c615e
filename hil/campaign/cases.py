"""Draws a campaign's cases. A case depends on the seed and its own number, and on nothing else."""

import copy
import dataclasses
import fnmatch
import functools
import math
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from numpy.random import Generator

from adcs.config.devices import DEVICE_KINDS
from adcs.config.types import NO_ROTATION
from adcs.maths import quaternion
from adcs.maths.linear import perpendicular, unit
from adcs.maths.primitives import Array
from hil.errors import InputError, suggest
from hil.scenario import loader, units
from hil.scenario.document import Origin
from hil.scenario.layers import lay_overrides
from hil.scenario.loader import Setup
from hil.scenario.schema import Belief, Dispersion


@dataclasses.dataclass(frozen=True)
class Case:
    setup: Setup
    inputs: dict[str, float]
    """What was drawn, as numbers."""


def draw_case(nominal: Setup, number: int) -> Case:
    """The truth's keys leave the flight side believing the nominal values, unless those are dispersed too."""
    scenario, inputs = nominal.scenario, dict[str, float]()
    values, drawn = scenario.model_dump(), dict[str, Any]()
    values["flight"] |= {"inertia_kg_m2": nominal.flight.inertia_kg_m2, "mass_kg": nominal.flight.mass_kg}
    values["initial"]["q_body_to_eci"] = nominal.truth.q_body_to_eci
    for device in (
        device
        for side in (values, values["flight"])
        for kind in DEVICE_KINDS
        for device in side[kind].values()
    ):
        if device.get("q_sensor_to_body", 0) is None and not device.get("boresight_body"):
            device["q_sensor_to_body"] = NO_ROTATION
    document = copy.deepcopy(nominal.document)

    def stream(name: str) -> Generator:
        return np.random.default_rng(
            np.random.SeedSequence(scenario.seed, spawn_key=(number, *name.encode()))
        )

    lay_overrides(
        document,
        {"seed": int(stream("").integers(2**62))},
        Origin(f"case {number}", document.origin(()).folder),
    )
    for i, dispersion in enumerate(scenario.dispersions):
        origin = nominal.document.origin(("dispersions", i))
        try:
            for key in _keys(dispersion.key, values):
                now, name = (
                    drawn.get(key, _value(key, values)),
                    key + "'" * sum(each.key == dispersion.key for each in scenario.dispersions[:i]),
                )
                if dispersion.from_length_of and dispersion.line:
                    source = drawn.get(dispersion.from_length_of, _value(dispersion.from_length_of, values))
                    drawn[key] = dispersion.line[0] + dispersion.line[1] * float(np.linalg.norm(source))
                else:
                    drawn[key], numbers = _draw(dispersion, now, stream(name))
                    inputs |= {key + suffix: float(x) for suffix, x in numbers.items()}
                held = {
                    belief: value
                    for belief, value in _belief(key, values)
                    if not any(map(functools.partial(_same, belief, values), drawn))
                }
                lay_overrides(document, held | {key: drawn[key]}, origin)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise origin.blame(f"cannot disperse {dispersion.key}: {error}") from None
    return Case(loader.resolve(f"{nominal.name}-case-{number}", document), inputs)


def _draw(how: Dispersion, now: Any, rng: Generator) -> tuple[Any, dict[str, float]]:
    """The value, and by suffix the numbers that describe the draw."""
    if how.choices:
        return how.choices[pick := int(rng.integers(len(how.choices)))], {" choice": pick}
    if how.uniform and isinstance(how.uniform[0], datetime):
        offset = (how.uniform[1] - how.uniform[0]) * rng.random()
        return (how.uniform[0] + offset).replace(microsecond=0), {" days": offset.total_seconds() / 86400}
    if how.length:
        length = rng.uniform(how.length[0], how.length[1])
        vector = length * unit(rng.standard_normal(3))
        return vector, {" length": length} | _elements(vector)
    if how.uniform:
        low, high = np.array(how.uniform, float)
        value = rng.uniform(low, high, np.shape(low) or np.shape(now))
        return value, _elements(value)
    if now is None:
        raise ValueError("the scenario gives it no value to start from")
    now = np.array(now, float)
    if how.turn_rad:
        return _turned(now, how.turn_rad, rng)
    if how.sigma:
        change = how.sigma * rng.standard_normal(now.shape)
        change = np.triu(change) + np.triu(change, 1).T if now.ndim == 2 else change
        return now + change, _elements(now + change)
    assert how.scale
    for _ in range(1000):
        factors = rng.uniform(how.scale[0], how.scale[1], now.shape[:1])
        if now.ndim < 2:
            return now * factors, _elements(factors, " scale")
        # An inertia stays symmetric, and one that no body could have is drawn again.
        scaled = now * np.sqrt(np.outer(factors, factors))
        if 2 * np.linalg.eigvalsh(scaled)[-1] < np.trace(scaled):
            return scaled, _elements(factors, " scale")
    raise ValueError("no body has such an inertia")


def _turned(now: Array, most_rad: float, rng: Generator) -> tuple[Array, dict[str, float]]:
    """Evenly over the cap of directions, or the ball of attitudes."""
    if now.shape == (3,):
        angle = math.acos(rng.uniform(math.cos(most_rad), 1))
        axis = quaternion.rotate(
            quaternion.from_rotvec(unit(now) * rng.uniform(0, 2 * np.pi)), perpendicular(now)
        )
    else:
        angles = np.linspace(0, most_rad, 2000)
        shares = angles - np.sin(angles)
        angle, axis = (
            float(np.interp(rng.random() * shares[-1], shares, angles)),
            unit(rng.standard_normal(3)),
        )
    turn, numbers = quaternion.from_rotvec(angle * axis), {" turn, deg": math.degrees(angle)}
    if now.shape == (4,):
        return quaternion.multiply(now, turn), numbers
    if now.shape not in ((3,), (3, 3)):
        raise ValueError("only a direction, a quaternion or an inertia can be turned")
    matrix = quaternion.to_matrix(turn)
    return matrix @ now if now.ndim == 1 else matrix @ now @ matrix.T, numbers


def _elements(values: Any, suffix: str = "") -> dict[str, float]:
    return {"".join(f"[{i}]" for i in index) + suffix: x for index, x in np.ndenumerate(values)}


def _keys(pattern: str, values: dict[str, Any]) -> list[str]:
    before, star, after = re.sub(r"\[(\d+)\]", r".\1", pattern).partition("*")
    if not star:
        return [before]
    table, _, start = before.rpartition(".")
    end, _, rest = after.partition(".")
    names = fnmatch.filter(_value(table, values) or (), f"{start}*{end}")
    if not names:
        raise ValueError("no device has such a name")
    return [f"{table}.{name}.{rest}" for name in names]


def _path(key: str, values: Any) -> tuple[list[Any], Any, float]:
    """The key in SI, its value there, and the factor from the unit that it is spelt in."""
    path, factor = list[Any](), 1.0
    name: Any
    for part in key.split("."):
        if isinstance(values, dict):
            spellings = {way: (name, f) for name in values for way, f in units.spellings(name).items()}
            if part not in spellings:
                raise ValueError(f"there is no {part}; {suggest(part, spellings)}")
            name, factor = spellings[part]
        elif values is None:
            return [*path, part], None, 1.0
        elif not (
            isinstance(values, list | tuple) and part.isdecimal() and (name := int(part)) < len(values)
        ):
            raise ValueError(f"there is no entry {part}")
        path, values = [*path, name], values[name]
    return path, values, factor


def _value(key: str, values: Any) -> Any:
    _, value, factor = _path(key, values)
    return units.scaled(
        np.array(value).tolist() if isinstance(value, tuple) and factor != 1 else value, 1 / factor
    )


def _same(key: str, values: Any, other: str) -> bool:
    return _path(key, values)[0] == _path(other, values)[0]


def _belief(key: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The flight side's key that would otherwise follow this one, and its nominal value."""
    path = _path(key, values)[0]
    if path[0] == "spacecraft" and path[1] in ("inertia_kg_m2", "mass_kg"):
        yield f"flight.{path[1]}", values["flight"][path[1]]
    elif path[0] in DEVICE_KINDS and len(path) > 2 and path[2] in Belief.model_of(path[0]).model_fields:
        believed = values["flight"][path[0]][path[1]][path[2]]
        if believed is not None:
            yield f"flight.{path[0]}.{path[1]}.{path[2]}", believed

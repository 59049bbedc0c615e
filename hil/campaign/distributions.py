"""One draw of one dispersion."""

import math
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from numpy.random import Generator

from adcs.maths import quaternion
from adcs.maths.linear import perpendicular, unit
from adcs.maths.primitives import Array
from hil.scenario.schema import Dispersion


def draw(how: Dispersion, now: Any, is_inertia: bool, rng: Generator) -> tuple[Any, dict[str, float]]:
    """The value, and by suffix the numbers that describe the draw."""
    if how.choices:
        return how.choices[pick := int(rng.integers(len(how.choices)))], {" choice": pick}
    if how.uniform and all(isinstance(end, date) for end in how.uniform):
        first, last = (datetime.fromisoformat(end.isoformat()) for end in how.uniform)
        first, last = (end.replace(tzinfo=end.tzinfo or UTC) for end in (first, last))
        offset = (last - first) * rng.random()
        return (first + offset).replace(microsecond=0), {" days": offset.total_seconds() / 86400}
    if how.length:
        length = rng.uniform(how.length[0], how.length[1])
        vector = length * unit(rng.standard_normal(3))
        return vector, {" length": length} | _elements(vector)
    if how.uniform:
        low, high = _numbers(how.uniform, "uniform needs two numbers, two lists of one length, or two dates")
        if np.any(low > high):
            raise ValueError("the lower end comes first")
        value = rng.uniform(low, high, np.shape(low) or np.shape(now))
        return value, _elements(value)
    if now is None:
        raise ValueError("it is absent, or fitted to the craft; give it a value to start from")
    now = _numbers(now, "it is not a number or a list of numbers; try choices")
    if how.turn_rad:
        return _turned(now, how.turn_rad, rng)
    if how.sigma:
        change = how.sigma * rng.standard_normal(now.shape)
        change = np.triu(change) + np.triu(change, 1).T if is_inertia else change
        return now + change, _elements(now + change)
    assert how.scale
    if not is_inertia:
        factors = rng.uniform(how.scale[0], how.scale[1], now.shape)
        return now * factors, _elements(factors, " scale")
    for _ in range(1000):
        factors = rng.uniform(how.scale[0], how.scale[1], 3)
        # An inertia stays symmetric, and one that no body could have is drawn again.
        scaled = now * np.sqrt(np.outer(factors, factors))
        if 2 * np.linalg.eigvalsh(scaled)[-1] < np.trace(scaled):
            return scaled, _elements(factors, " scale")
    raise ValueError("no body has such an inertia")


def _numbers(value: Any, otherwise: str) -> Array:
    try:
        return np.array(value, float)
    except (ValueError, TypeError):
        raise ValueError(otherwise) from None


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

"""What each kind of fault does to a stream of samples or commands.

An effect is called once a cycle with its part of the row, which it changes in place, and the time. A sample
is its time, its validity, and then its values.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from adcs.maths import quaternion
from adcs.maths.primitives import Array
from sim.faults.config import Fault

Effect = Callable[[Array, float], None]


def on_samples(fault: Fault, kind: str, last: Array, rng: Generator) -> Effect | None:
    """`last` is the sample from before the fault."""
    if fault.kind == "off":
        return lambda sample, _: np.copyto(sample, last)
    if fault.kind in ("delay", "late"):
        return _delay(fault, last, 1.0)
    if fault.kind == "lost":
        return _loss(fault, last, 1.0, rng)
    if fault.kind in ("seized", "drag") or (kind, fault.kind) == ("wheels", "reversed"):
        return None
    measured_s, spoilt = math.nan, last

    def effect(sample: Array, _: float) -> None:
        """A sample that is held keeps the error that it was given."""
        nonlocal measured_s, spoilt
        if sample[0] != measured_s:
            measured_s, spoilt = sample[0], sample.copy()
            if fault.kind == "stuck":
                spoilt[1:] = last[1:] if last[1] else sample[1:]
                last[:] = spoilt
            elif fault.kind == "nan":
                spoilt[2:] = math.nan
            elif sample[1]:
                _distort(fault, kind, spoilt[2:], rng)
        sample[:] = spoilt

    return effect


def on_commands(fault: Fault, kind: str, last: Array, holds: Array, rng: Generator) -> Effect | None:
    """`holds` is 1 for a command that stays in force when no other comes, and 0 for a pulse."""
    if fault.kind in ("off", "seized"):
        return lambda command, _: command.fill(0.0)
    if fault.kind == "stuck":
        return lambda command, _: np.copyto(command, last)
    if fault.kind == "reversed":
        return lambda command, _: np.copyto(command, -command)
    if fault.kind in ("delay", "late"):
        return _delay(fault, last, holds)
    if fault.kind == "lost":
        return _loss(fault, last, holds, rng)
    if kind == "torquers":
        return lambda command, _: np.copyto(command, command + _error(fault, kind, 1, rng))
    return None


def _distort(fault: Fault, kind: str, values: Array, rng: Generator) -> None:
    if fault.kind == "reversed":
        values[:3] *= -1  # of a quaternion, that is the inverse
    elif kind in ("fine_sun_sensors", "earth_sensors", "star_trackers"):
        turn = _error(fault, kind, 3, rng) * ([1, 0, 0] if fault.kind == "bias" else 1)
        if kind == "star_trackers":
            values[:4] = quaternion.turned(values[:4], turn)
        else:
            values[:] = quaternion.rotate(quaternion.from_rotvec(turn), values)
    else:
        values[:3] += _error(fault, kind, len(values[:3]), rng)


def _error(fault: Fault, kind: str, count: int, rng: Generator) -> Array:
    if fault.kind == "noise":
        return fault.amount(kind) * rng.standard_normal(count)
    if fault.kind == "spikes":
        return (
            fault.amount(kind) * rng.choice([-1.0, 1.0], count) * (rng.random() < (fault.probability or 0.05))
        )
    return np.full(count, fault.amount(kind))


def _delay(fault: Fault, last: Array, holds: Array | float) -> Effect:
    delay_s = fault.lateness_s
    on_the_way: deque[tuple[float, Array]] = deque()

    def effect(row: Array, time_s: float) -> None:
        on_the_way.append((time_s + delay_s, row.copy()))
        last[:] *= holds
        while on_the_way and on_the_way[0][0] <= time_s + 1e-8:
            last[:] = on_the_way.popleft()[1]
        row[:] = last

    return effect


def _loss(fault: Fault, last: Array, holds: Array | float, rng: Generator) -> Effect:
    def effect(row: Array, _: float) -> None:
        if rng.random() < (fault.probability or 0.2):
            row[:] = last * holds
        last[:] = row

    return effect

"""The checks that every sample must pass, and the choice among sensors of one kind."""

from collections.abc import Iterable
from typing import Any, TypeVar

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.hal import Sample
from adcs.health.status import Status
from adcs.maths.primitives import Flag, Scalar, all_of, is_finite, not_, where


class SensorParams(Parameters):
    stale_after_s: Scalar = field("s")

    def in_range(self, sample: Any) -> Flag:
        """Whether a sample's values are ones that this kind of sensor can give."""
        raise NotImplementedError


class Reading(Message):
    """The latest good measurement of one quantity, in body axes."""

    time_s: Scalar = field("s", initial=NEVER_S)
    """When it was measured."""
    valid: Flag = flag()
    """It is recent enough to use."""
    fresh: Flag = flag()
    """It arrived in this cycle."""


R = TypeVar("R", bound=Reading)


def timely(params: SensorParams, sample: Sample, tick: Tick) -> Flag:
    """Neither stale nor from the future."""
    age_s = tick.time_s - sample.time_s
    return all_of(age_s <= params.stale_after_s, age_s >= -tick.period_s)


def sound(params: SensorParams, sample: Sample, tick: Tick) -> Flag:
    """The device vouches for the sample, and it is finite, timely and in range."""
    finite = is_finite(*vars(sample).values())
    return all_of(sample.valid, finite, timely(params, sample, tick), params.in_range(sample))


def usable(params: SensorParams, sample: Sample, status: Status, tick: Tick) -> Flag:
    return all_of(sound(params, sample, tick), not_(status.isolated))


def first_valid(candidates: Iterable[R], last: R) -> R:
    """The first valid candidate, in the scenario's order; failing that the last reading, marked invalid."""
    chosen = last.replace(valid=False)
    for candidate in reversed(list(candidates)):
        chosen = where(candidate.valid, candidate, chosen)
    return chosen.replace(fresh=all_of(chosen.valid, chosen.time_s > last.time_s))

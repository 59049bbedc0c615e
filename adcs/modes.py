"""The modes, and the table of transitions that the craft makes by itself."""

import dataclasses
import enum
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import Tick
from adcs.ground import Directive
from adcs.maths import quaternion
from adcs.maths.linear import angle_between, norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, not_, where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.orbit import Almanac
from adcs.sensors.magnetometer import MIN_FIELD_T, FieldRate


class Mode(enum.IntEnum):
    """The numbers are in logs: add to them, and never reuse one."""

    IDLE = 0
    MANUAL = 1
    DETUMBLE = 2
    SUN = 3
    NADIR = 4
    INERTIAL = 5


THREE_AXIS = (Mode.NADIR, Mode.INERTIAL)
POINTING = (Mode.SUN, *THREE_AXIS)
CLOSED_LOOP = (Mode.DETUMBLE, *POINTING)
OPEN_LOOP = (Mode.IDLE, Mode.MANUAL)


class ModeParams(Parameters):
    calm_rate_rad_s: Scalar = field("rad/s")
    tumble_rate_rad_s: Scalar = field("rad/s")
    sun_acquired_rad: Scalar = field("rad")
    sun_axis_body: Array = field("1", 3)
    dwell_s: Scalar = field("s")


@dataclasses.dataclass(frozen=True)
class Situation:
    """What the transitions' conditions are made of."""

    goal: Scalar
    calm: Flag
    tumbling: Flag
    on_sun: Flag
    attitude_lost: Flag


class Transition(NamedTuple):
    source: Collection[Mode]
    destination: Mode | None
    """None is the goal."""
    condition: Callable[[Situation], Flag]
    dwells: float
    """How long the condition must hold, in units of `dwell_s`."""
    reason: str


def is_one_of(mode: Scalar, modes: Collection[Mode]) -> Flag:
    return any_of(*(mode == float(member) for member in modes))


# The first row that is due wins.
# fmt: off
TRANSITIONS = (
    Transition(POINTING,        Mode.DETUMBLE, lambda s: s.tumbling,      0.1, "tumbling"),
    Transition(THREE_AXIS,      Mode.SUN,      lambda s: s.attitude_lost, 1.0, "attitude unknown"),
    Transition([Mode.DETUMBLE], Mode.SUN,      lambda s: all_of(s.calm, is_one_of(s.goal, POINTING)),
                                                                          1.0, "rate is low"),
    Transition([Mode.SUN],      None,          lambda s: all_of(s.on_sun, is_one_of(s.goal, THREE_AXIS)),
                                                                          1.0, "Sun acquired"),
)
# fmt: on
REASONS = ("commanded", *(transition.reason for transition in TRANSITIONS))


class ModeState(Message):
    mode: Scalar = field("mode", initial=-1.0)
    entered: Flag = flag()
    """This is the mode's first cycle."""
    reason: Scalar = field("index")
    """Why it was entered: 0 for a command, else the row of the transition, counted from 1."""
    commanded: Flag = flag()
    """A directive was taken up in this cycle."""
    serial: Scalar = field("count")
    held_s: Array = field("s", len(TRANSITIONS))


def choose_mode(
    params: ModeParams,
    directive: Directive,
    attitude: AttitudeEstimate,
    field_rate: FieldRate,
    almanac: Almanac,
    last: ModeState,
    tick: Tick,
) -> ModeState:
    situation = _assess(params, directive, attitude, field_rate, almanac)
    mode, reason, held_s = last.mode, last.reason, []
    for row, transition in reversed(list(enumerate(TRANSITIONS))):
        holds = all_of(is_one_of(last.mode, transition.source), transition.condition(situation))
        held_s.append(where(holds, last.held_s[row] + tick.dt_s, 0.0))
        due = held_s[-1] > transition.dwells * params.dwell_s
        destination = directive.goal if transition.destination is None else float(transition.destination)
        mode, reason = where(due, destination, mode), where(due, row + 1.0, reason)

    commanded = directive.serial != last.serial
    mode = where(commanded, directive.mode, mode)
    entered = mode != last.mode
    return ModeState(
        mode=mode,
        entered=entered,
        reason=where(entered, where(commanded, 0.0, reason), last.reason),
        commanded=commanded,
        serial=directive.serial,
        held_s=where(any_of(entered, commanded), np.zeros(len(TRANSITIONS)), np.array(held_s[::-1])),
    )


def _assess(
    params: ModeParams,
    directive: Directive,
    attitude: AttitudeEstimate,
    field_rate: FieldRate,
    almanac: Almanac,
) -> Situation:
    # Without a gyro, the turning of the field shows all of the rate but its part along the field.
    magnetic_rad_s = norm(field_rate.body_t_s) / maximum(norm(field_rate.from_body_t), MIN_FIELD_T)
    rate_rad_s = where(attitude.rate_valid, norm(attitude.rate_body_rad_s), magnetic_rad_s)
    rate_known = any_of(attitude.rate_valid, field_rate.valid)
    off_sun_rad = angle_between(
        quaternion.rotate(attitude.q_body_to_eci, params.sun_axis_body), almanac.sun_eci
    )
    return Situation(
        goal=directive.goal,
        calm=all_of(rate_known, rate_rad_s < params.calm_rate_rad_s),
        tumbling=all_of(rate_known, rate_rad_s > params.tumble_rate_rad_s),
        on_sun=all_of(attitude.valid, off_sun_rad < params.sun_acquired_rad),
        attitude_lost=not_(attitude.valid),
    )

"""Turning a torque into pulses of one-sided, on-off thrusters."""

from typing import Protocol

import numpy as np

from adcs.control.requests import ThrustRequest
from adcs.control.saturation import fitting_scale
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import Tick
from adcs.hal import LatchCommand, ThrusterCommand
from adcs.maths.linear import TINY
from adcs.maths.primitives import Array, Scalar, all_of, clip, is_finite, maximum, minimum, where
from adcs.navigation.standby import Thrust


class ThrusterParams(Parameters, device="thrusters"):
    torque_body_nm: Array = field("N m", 3)
    min_on_time_s: Scalar = field("s")
    max_on_time_s: Scalar = field("s")
    on_time_step_s: Scalar = field("s")


class ModulatorParams(Parameters):
    pulse_period_s: Scalar = field("s")
    firing_table: Array = field("1/(N m)", 6, "thrusters")
    substitutes: Array = field("1", "thrusters", "thrusters")
    opposites: Array = field("1", "thrusters", "thrusters")


class LatchParams(Parameters, device="latch_valves"):
    feeds: Array = flag("thrusters")


class ThrusterUse(Message):
    """How control works round a thruster that is stuck."""

    avoided: Array = flag("thrusters")
    """Others fire in its place."""
    dead: Array = flag("thrusters")
    """It is taken to give no thrust."""
    leaking: Array = flag("thrusters")
    """It is taken to fire all the time, and the others cancel it."""
    unexplained_body_nm: Array = field("N m", 3)
    """What is left of that leak, since no thrust is known exactly."""
    cut_off: Array = flag("thrusters")
    """Its latch valve is to be shut."""
    reopened: Array = flag("thrusters")
    """It is stuck open, and its latch valve is open for a test."""
    probe_s: Array = field("s", "thrusters")
    """A test pulse, which starts in this cycle."""


class Modulator(Message):
    owed_body_nms: Array = field("N m s", 3)
    """The impulse that has been asked for and not yet fired."""
    next_frame_s: Scalar = field("s")


def modulate_thrusters(
    params: ModulatorParams,
    thrusters: list[ThrusterParams],
    request: ThrustRequest,
    use: ThrusterUse,
    last: Modulator,
    tick: Tick,
) -> tuple[list[ThrusterCommand], Modulator]:
    """Fires what is owed at the start of each frame.

    What is below the minimum pulse, or between two steps, waits until it has grown, so small torques are
    met on average. What does not fit in the frame is dropped, in proportion, so that nothing winds up.

    A leak is cancelled first. To fire the thruster that leaks, the rest cancel it for a shorter time.
    """
    torques = np.array([thruster.torque_body_nm for thruster in thrusters])
    owed = last.owed_body_nms + (request.torque_body_nm - use.unexplained_body_nm) * tick.period_s
    owed = where(is_finite(owed @ owed), owed, 0.0)
    on_times = on_times_s(params.firing_table, owed)
    moved = on_times * use.avoided * (1.0 - use.leaking)
    on_times = on_times - moved + moved @ params.substitutes
    opposite = use.leaking @ params.opposites
    on_times = on_times * (1.0 - use.leaking) - (on_times @ use.leaking) * opposite
    longest = np.array([minimum(params.pulse_period_s, thruster.max_on_time_s) for thruster in thrusters])
    cancelling = params.pulse_period_s * opposite
    cancelling = cancelling * fitting_scale(cancelling, -longest, longest)
    scale = fitting_scale(on_times, -cancelling, longest - cancelling)

    starts = tick.time_s >= last.next_frame_s - tick.period_s / 2
    pulses = where(
        starts, np.array(list(map(possible_pulse_s, thrusters, cancelling + scale * on_times))), 0.0
    )
    return [ThrusterCommand(on_time_s=pulse) for pulse in maximum(pulses, use.probe_s)], Modulator(
        owed_body_nms=where(starts, scale * owed - (pulses - cancelling) @ torques, owed),
        next_frame_s=where(starts, tick.time_s + params.pulse_period_s, last.next_frame_s),
    )


def note_pulses(
    thrusters: list[ThrusterParams],
    commands: list[ThrusterCommand],
    use: ThrusterUse,
    last: Thrust,
    tick: Tick,
) -> Thrust:
    closes_s = maximum(last.closes_s, tick.time_s + np.array([command.on_time_s for command in commands]))
    duties = clip((closes_s - tick.time_s) / tick.period_s, 0.0, 1.0)
    torques = np.array([thruster.torque_body_nm for thruster in thrusters])
    return last.replace(
        torque_body_nm=maximum(duties * (1.0 - use.dead), use.leaking) @ torques + use.unexplained_body_nm,
        doubt_body_nm=maximum(duties * (use.dead + use.leaking), use.reopened) @ torques,
        closes_s=closes_s,
    )


def set_latch(latch: LatchParams, use: ThrusterUse) -> LatchCommand:
    return LatchCommand(is_open=latch.feeds @ use.cut_off == 0.0)


class Valve(Protocol):
    @property
    def min_on_time_s(self) -> Scalar: ...
    @property
    def max_on_time_s(self) -> Scalar: ...
    @property
    def on_time_step_s(self) -> Scalar: ...


def possible_pulse_s(valve: Valve, wanted_s: Scalar) -> Scalar:
    """The longest pulse that the valve can give without exceeding this one."""
    pulse_s, step_s = minimum(wanted_s, valve.max_on_time_s), valve.on_time_step_s
    pulse_s = where(step_s > 0.0, step_s * np.floor(pulse_s / maximum(step_s, TINY) + 1e-6), pulse_s)
    return where(pulse_s >= valve.min_on_time_s - 1e-9, maximum(pulse_s, 0.0), 0.0)


def on_times_s(table: Array, impulse_body_nms: Array) -> Array:
    return without_idling(table, maximum(np.concatenate([impulse_body_nms, -impulse_body_nms]), 0.0) @ table)


def without_idling(table: Array, firing: Array) -> Array:
    """Takes out any firing that only cancels itself: that of a row of the table with its opposite."""
    for forward, backward in zip(*np.split(table, 2), strict=True):
        idle, spare = forward + backward, 1e300
        for each, share in zip(firing, idle, strict=True):
            spare = where(share > 0.0, minimum(spare, each / maximum(share, TINY)), spare)
        firing = maximum(
            firing - where(all_of(forward.sum() > 0.0, backward.sum() > 0.0), spare, 0.0) * idle, 0.0
        )
    return firing

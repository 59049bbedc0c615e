"""Turning a torque into pulses of one-sided, on-off thrusters."""

import numpy as np

from adcs.control.requests import ThrustRequest
from adcs.control.saturation import fitting_scale
from adcs.core.message import Message, Parameters, field
from adcs.executive import Tick
from adcs.hal import ThrusterCommand
from adcs.maths.linear import TINY
from adcs.maths.primitives import Array, Scalar, all_of, maximum, minimum, where


class ThrusterParams(Parameters, device="thrusters"):
    torque_body_nm: Array = field("N m", 3)
    min_on_time_s: Scalar = field("s")


class ModulatorParams(Parameters):
    pulse_period_s: Scalar = field("s")
    firing_table: Array = field("1/(N m)", 6, "thrusters")


class Modulator(Message):
    owed_body_nms: Array = field("N m s", 3)
    """The impulse that has been asked for and not yet fired."""
    next_frame_s: Scalar = field("s")


def modulate_thrusters(
    params: ModulatorParams,
    thrusters: list[ThrusterParams],
    request: ThrustRequest,
    last: Modulator,
    tick: Tick,
) -> tuple[list[ThrusterCommand], Modulator]:
    """Fires what is owed at the start of each frame.

    A pulse below the minimum waits until it has grown, so small torques are met on average. What does not
    fit in the frame is dropped, in proportion, so that nothing winds up.
    """
    owed = last.owed_body_nms + request.torque_body_nm * tick.period_s
    on_times = on_times_s(params.firing_table, owed)
    longest = np.array([params.pulse_period_s] * len(thrusters))
    scale = fitting_scale(on_times, -longest, longest)

    starts = tick.time_s >= last.next_frame_s - tick.period_s / 2
    pulses = np.array(
        [
            where(all_of(starts, on_time >= thruster.min_on_time_s), on_time, 0.0)
            for on_time, thruster in zip(scale * on_times, thrusters, strict=True)
        ]
    )
    fired = pulses @ np.array([thruster.torque_body_nm for thruster in thrusters])
    return [ThrusterCommand(on_time_s=pulse) for pulse in pulses], Modulator(
        owed_body_nms=where(starts, scale * owed - fired, owed),
        next_frame_s=where(starts, tick.time_s + params.pulse_period_s, last.next_frame_s),
    )


def on_times_s(table: Array, impulse_body_nms: Array) -> Array:
    """Adds up the table's rows, then takes out any firing that only cancels itself."""
    on_times = maximum(np.concatenate([impulse_body_nms, -impulse_body_nms]), 0.0) @ table
    for idle in table[:3] + table[3:]:
        spare = 1e300
        for on_time, share in zip(on_times, idle, strict=True):
            spare = where(share > 0.0, minimum(spare, on_time / maximum(share, TINY)), spare)
        on_times = maximum(on_times - spare * idle, 0.0)
    return on_times

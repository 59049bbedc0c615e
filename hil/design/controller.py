"""The flight's pointing law as a linear system, found by nudging the flight's own tasks."""

import control as ct
import numpy as np

from adcs.config.flight import FlightConfig
from adcs.control.requests import Demand
from adcs.core.task import Task
from adcs.executive import Tick
from adcs.flight import Flight
from adcs.guidance.reference import Reference, compare_with_reference
from adcs.maths import quaternion
from adcs.maths.primitives import Array
from adcs.navigation.attitude import AttitudeEstimate
from adcs.schedule import pointing_law
from adcs.sensors.wheels import WheelState
from hil.errors import InputError

_NUDGE = 1e-7


def linearised_law(config: FlightConfig, frame_rate_rad_s: Array, stored_nms: Array) -> ct.StateSpace:
    """From the estimated angle and the change of rate, to the torque. A dead zone is taken out."""
    config = config.model_copy(update={"control": config.control.model_copy(update={"deadband_rad": 0.0})})
    law = [Task(task.function) for task in pointing_law(config)]
    flight, period_s = Flight(config, "numpy", [Task(compare_with_reference), *law]), 1 / config.rate_hz
    bus, data = flight.bus, flight.bus.data
    bus.write(Tick(dt_s=period_s, period_s=period_s))
    bus.write(Reference(active=True, rate_eci_rad_s=frame_rate_rad_s))
    if WheelState in {slot.kind for call in flight.program.calls for slot in call.inputs}:
        bus.write(WheelState(momentum_body_nms=stored_nms))
    kept = {
        slot.name: slot
        for call in flight.program.calls[1:]
        for slot in call.outputs
        if slot.kind is not Demand
    }
    states = np.array(
        [i for slot in kept.values() for i in range(slot.span.start, slot.span.stop)], dtype=int
    )

    def respond(start: Array, nudges: Array) -> Array:
        data[:], (angle, rate, state) = start, np.split(nudges, [3, 6])
        data[states] += state
        estimate = AttitudeEstimate(
            valid=True,
            rate_valid=True,
            q_body_to_eci=quaternion.from_rotvec(angle),
            rate_body_rad_s=frame_rate_rad_s + rate,
        )
        bus.write(estimate)
        flight.program.run(0)
        return np.concatenate([bus.read(Demand).torque_body_nm, data[states]])

    respond(data.copy(), np.zeros(6 + len(states)))  # a law may need a cycle to start
    start = data.copy()
    slopes = np.transpose(
        [respond(start, x) - respond(start, -x) for x in _NUDGE * np.eye(6 + len(states))]
    ) / (2 * _NUDGE)
    if not np.isfinite(slopes).all():
        raise InputError("the law's torque is not a number near its target")
    # Flags, padding, and an integral with no gain are not states.
    live = np.array([i for i in range(len(states)) if np.delete(slopes[3 + i], 6 + i).any()], dtype=int)
    d, c, b, a = (
        slopes[:3, :6],
        slopes[:3, 6 + live],
        slopes[3 + live, :6],
        slopes[np.ix_(3 + live, 6 + live)],
    )
    return ct.ss(a, b, c, d, period_s)

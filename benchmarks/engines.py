"""How far each traced task is from the same task run as plain numpy, on the inputs of real flights."""

from collections import defaultdict
from typing import Any

import numpy as np

from adcs.core.bus import Bus, split
from adcs.core.task import Call
from adcs.engine.program import Engine, Program
from adcs.executive import Executive, LockstepClock
from adcs.flight import Flight
from adcs.ground import Directive, Leg
from adcs.modes import Mode
from adcs.sensors.screening import Reading
from hil.scenario.loader import load
from sim.simulator import Simulator

NOISY = {"cross_noise_arcsec": 8, "roll_noise_arcsec": 50}
"""An ideal tracker's residual is all rounding error, of which no two engines need make the same."""
COARSE = {"cross_noise_arcsec": 100, "roll_noise_arcsec": 500}
"""With no gyro the filter follows even a `NOISY` one to a microradian, of which rounding is 1e-10."""
FEW_SENSORS = {
    "magnetometers.m.noise_nt": 50,
    "earth_sensors.e.noise_deg": 0.1,
    "fine_sun_sensors": {"fore": {"boresight_body": [1, 0, 0]}, "aft": {"boresight_body": [-1, 0, 0]}},
    "coarse_sun_sensors": {"x": {"normal_body": [1, 0, 0]}, "y": {"normal_body": [0, 1, 0]}},
}
FLIGHTS: list[tuple[str, dict[str, Any]]] = [
    ("leo-nadir", {"flight.guidance.sun_keep_out_deg": 30}),
    ("leo-coarse", {"flight.navigation.initial_fix": "triad", "flight.detumbling.actuator": "wheels"}),
    ("leo-thrusters", {}),
    ("leo-thrusters", {"flight.control.actuator": "wheels"}),
    ("geo-gimballed-wheel", {}),
    ("drag-free", {"flight.control.law": "robust"}),
    ("flexible-slew", {"variant": "notch", "star_trackers.star_tracker": NOISY}),
    ("precession-tracking", {"star_trackers.star_tracker": COARSE}),
    ("orbit-raise", {"flight.control.law": "rate_free", **FEW_SENSORS}),
]
"""Between them, these fly every task but those of a laboratory."""

Pairs = dict[Call, list[np.ndarray]]


def task_differences(scenario: str, overrides: dict[str, Any], engine: Engine) -> dict[str, float]:
    """For each task, its largest difference as a share of that field's largest value.

    The flight goes through every mode. Now and then, every task of both sides is run on the bus as it stands.
    """
    setup = load(scenario, overrides)
    flight, simulator = Flight(setup.flight, engine), Simulator(setup.truth, engine)
    executive = Executive(flight.program, flight.bus, simulator, LockstepClock(), setup.scenario.rate_hz)
    pairs: Pairs = defaultdict(list)
    flight.bus.write(Leg(until_s=500, q_body_to_eci=np.full(4, 0.5), turn_body_rad=np.eye(3)))
    for mode in (Mode.NADIR, Mode.SUN, Mode.INERTIAL, Mode.ALIGN, Mode.TIMELINE, Mode.DETUMBLE, Mode.MANUAL):
        manual = {"wheel_torque_nm": 1e-4, "dipole_am2": 0.1, "thruster_on_time_s": 0.05}
        flight.command(
            Directive(mode=mode, goal=mode, axes_body=np.eye(3)[:2], toward=np.array([2, 5]), **manual)
        )
        for cycle in range(300):
            executive.step()
            if cycle % 37 == 10:
                _run_both_ways(flight.program, flight.bus, pairs)
                _run_both_ways(simulator.program, simulator.bus, pairs)

    worst: dict[str, float] = defaultdict(float)
    for call, rows in pairs.items():
        columns = [column for slot in call.outputs for column in slot.columns]
        traced, plain = (split(columns, side) for side in np.swapaxes(rows, 0, 1))
        for key in plain:
            apart = abs(traced[key] - plain[key]).max(initial=0) / abs(plain[key]).max(initial=1e-300)
            worst[call.task.name] = np.maximum(worst[call.task.name], apart)  # which keeps a NaN
    return dict(worst)


def _run_both_ways(program: Program, bus: Bus, pairs: Pairs) -> None:
    before = bus.data.copy()
    for call, run in zip(program.calls, program.runners, strict=True):
        gate = call.task.when and bus.read(call.task.when.message, call.device)
        if isinstance(gate, Reading) and not gate.valid:
            continue  # it has no measurement to work on
        with np.errstate(all="ignore"):
            plain = call.evaluate(before[slot.span] for slot in call.inputs)
        run()
        pairs[call].append(
            np.array([[x for slot in call.outputs for x in bus.data[slot.span]], plain], float)
        )
        bus.data[:] = before

"""What can be wrong with a scenario although each of its tables is right."""

from collections.abc import Callable

import numpy as np

from adcs.config.flight import FlightConfig
from adcs.config.tuning import ModeName
from adcs.control.sizing import delay_s, frame_s, slew_limits
from adcs.guidance.keep_out import MARGIN_RAD
from adcs.maths.linear import angle_between
from hil.errors import suggest
from hil.scenario.commands import MANUAL_KEYS, Command
from hil.scenario.document import Document, Key, Origin
from hil.scenario.schema import Scenario
from sim.faults.config import Fault, device_kinds
from sim.simulator import MAX_RATE_RAD_S


def check_times(document: Document, scenario: Scenario) -> list[str]:
    """Notes on what lies beyond the end of the run."""
    times = [(("commands", i, "at_s"), each.at_s) for i, each in enumerate(scenario.commands)]
    times += [(("faults", i, "at_s"), each.at_s) for i, each in enumerate(scenario.faults)]
    times += [
        (("requirements", i, "until_s"), each.until_s or 0) for i, each in enumerate(scenario.requirements)
    ]
    cause = f"is after the end of the run, at {scenario.duration_s:g} s"
    return [str(document.origin(key).blame(cause)) for key, time_s in times if time_s > scenario.duration_s]


def check_craft(document: Document, scenario: Scenario) -> list[str]:
    """Returns notes."""
    craft = scenario.spacecraft
    rotors = sum(
        wheel.inertia_kg_m2 * np.outer(wheel.axis_body, wheel.axis_body) for wheel in scenario.wheels.values()
    )
    if np.linalg.eigvalsh(np.array(craft.inertia_kg_m2) - rotors)[0] <= 0:
        name = max(scenario.wheels, key=lambda name: scenario.wheels[name].inertia_kg_m2)
        origin = document.origin(("wheels", name, "inertia_kg_m2"))
        raise origin.blame("is too large for spacecraft.inertia_kg_m2, which includes the wheels")
    if np.hypot.reduce(scenario.initial.rate_body_rad_s) > MAX_RATE_RAD_S:
        raise document.origin(("initial", "rate_body_rad_s")).blame(
            f"is past the limit of {MAX_RATE_RAD_S:g} rad/s"
        )
    idle = [effect for effect in scenario.environment.effects if effect in ("drag", "solar_pressure")]
    if idle and not craft.all_faces:
        return [
            str(
                document.origin(("spacecraft",)).blame(
                    f"has no box or faces for {' or '.join(idle)} to act on"
                )
            )
        ]
    return []


def check_flight(document: Document, scenario: Scenario, flight: FlightConfig) -> list[str]:
    """The craft can fly every mode and use every actuator that is asked of it. Returns notes."""

    def need(key: Key, choice: str, lacking: str | None) -> None:
        if lacking:
            raise document.origin(key).blame(f'"{choice}" needs {lacking}')

    for table in ("control", "detumbling", "unloading"):
        if (actuator := getattr(flight, table).actuator) not in (None, "none"):
            need(("flight", table, "actuator"), actuator, flight.lacks_for(actuator))

    guidance = flight.guidance
    apart_rad = angle_between(np.array(guidance.instrument_body), np.array(guidance.sun_axis_body))
    if guidance.sun_keep_out_rad and apart_rad < guidance.sun_keep_out_rad + MARGIN_RAD:
        origin = document.origin(("flight", "guidance", "sun_keep_out_rad"))
        raise origin.blame("takes in sun_axis_body, so the craft could never face the Sun")

    modes: list[tuple[Key, ModeName | None]] = [
        (("flight", "modes", "initial"), flight.modes.initial),
        (("flight", "modes", "goal"), flight.modes.goal),
        *((("commands", i, "mode"), command.mode) for i, command in enumerate(scenario.commands)),
    ]
    for key, mode in modes:
        if mode:
            need(key, mode, flight.lacks(mode))

    return check_tuning(document, flight, {mode for _, mode in modes if mode})


def check_tuning(document: Document, flight: FlightConfig, modes: set[str]) -> list[str]:
    """For flying these modes. Returns notes."""
    if not modes - {"idle", "manual"}:
        return []
    points = bool(modes - {"idle", "manual", "detumble"})
    if points and slew_limits(flight).max_rate_rad_s >= flight.modes.tumble_rate_rad_s:
        origin = document.origin(("flight", "guidance", "max_rate_rad_s"))
        raise origin.blame("must be below flight.modes.tumble_rate_rad_s, or a slew would pass for a tumble")
    if "thrusters" in (flight.points_with, flight.detumbles_with, flight.unloads_with):
        for name, thruster in flight.thrusters.items():
            if max(thruster.min_on_time_s, thruster.on_time_step_s) > frame_s(flight):
                origin = document.origin(("thrusters", name, "min_on_time_s"))
                raise origin.blame(f"is longer than flight.control.pulse_period_s, {frame_s(flight):g} s")
    if points and (flight.control.bandwidth_rad_s or 0) * delay_s(flight, flight.points_with) > 0.7:
        origin = document.origin(("flight", "control", "bandwidth_rad_s"))
        return [str(origin.blame("is too high for the loop's delay, so expect it to be unstable"))]
    axes = [wheel.axis_body for wheel in flight.wheels.values()]
    if points and flight.points_with == "wheels" and np.linalg.matrix_rank(axes, tol=0.01) < 3:
        return [
            str(
                document.origin(("wheels",)).blame("do not span three axes, so some turns are not controlled")
            )
        ]
    return []


def check_command(command: Command, scenario: Scenario, origin: Callable[[Key], Origin]) -> None:
    for table, kind in MANUAL_KEYS.items():
        devices = getattr(scenario, kind)
        for name in getattr(command, table).keys() - devices.keys():
            raise origin((table, name)).blame(f"is not one of the {kind}; {suggest(name, devices)}")


def check_fault(fault: Fault, scenario: Scenario, origin: Callable[[Key], Origin]) -> None:
    kinds = device_kinds(scenario.names())
    if objection := fault.objection(kinds):
        key, cause = objection
        raise origin((key,)).blame(f"{cause}; {suggest(fault.device, kinds)}" if key == "device" else cause)

"""What can be wrong with a scenario although each of its tables is right."""

import math
from collections.abc import Callable

import numpy as np

from adcs.config.flight import FlightConfig
from adcs.config.tuning import ModeName
from adcs.control import damping_limits
from adcs.control.sizing import delay_s, frame_s, gains, slew_limits, top_rate_rad_s
from adcs.flight import Flight
from adcs.guidance.keep_out import MARGIN_RAD
from adcs.maths.linear import angle_between
from adcs.own_tasks import load as load_task
from adcs.own_tasks import parameters_of
from hil.errors import suggest
from hil.scenario.commands import MANUAL_KEYS, Command
from hil.scenario.document import Document, Key, Origin
from hil.scenario.schema import Scenario
from sim.config import hub_inertia_kg_m2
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
    if np.linalg.eigvalsh(hub_inertia_kg_m2(craft, scenario))[0] <= 0:
        cause = "is too large for spacecraft.inertia_kg_m2, which includes the"
        if np.linalg.eigvalsh(craft.inertia_kg_m2 - craft.coupling.T @ craft.coupling)[0] <= 0:
            raise document.origin(("spacecraft", "elastic_modes")).blame(f"their coupling {cause} modes")
        name = max(scenario.wheels, key=lambda name: scenario.wheels[name].inertia_kg_m2)
        raise document.origin(("wheels", name, "inertia_kg_m2")).blame(f"{cause} wheels")
    for name, piezo in scenario.piezos.items():
        if len(piezo.coupling) != len(craft.elastic_modes) or not piezo.coupling:
            origin = document.origin(("piezos", name, "coupling"))
            raise origin.blame(
                f"needs a number for each elastic mode, and there are {len(craft.elastic_modes)}"
            )
    for side, key in ((scenario, ()), (scenario.flight, ("flight",))):
        fed: dict[str, str] = {}
        for latch, valve in side.latch_valves.items():
            origin = document.origin((*key, "latch_valves", latch, "thrusters"))
            for name in valve.thrusters:
                if name not in side.thrusters:
                    raise origin.blame(f"{name} is no pulsed thruster; {suggest(name, side.thrusters)}")
                if fed.setdefault(name, latch) != latch:
                    raise origin.blame(f"{name} is already fed by {fed[name]}")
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

    _check_parts(document, flight)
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

    flown: set[str] = {mode for _, mode in modes if mode}
    notes = check_tuning(document, flight, flown)
    return notes + _check_initial_rate(document, scenario, flight) * bool(flown - {"idle", "manual"})


def _check_initial_rate(document: Document, scenario: Scenario, flight: FlightConfig) -> list[str]:
    """A note, if the craft starts at over half of the rate that it can damp, with or without its gyro."""
    rate, top = math.hypot(*scenario.initial.rate_body_rad_s), top_rate_rad_s(flight)
    b_dot = flight.detumbles_with == "torquers"
    gyroless = damping_limits.max_gyroless_rate_rad_s(flight) if b_dot else top
    if rate <= gyroless / 2 or not flight.detumbles_with:
        return []
    damper = "B-dot" if b_dot else f"the {flight.detumbles_with}"
    cause = f"is {math.degrees(rate):.3g} deg/s, {'but' if rate > top else 'and'} {damper} can damp"
    cause += f" at most {math.degrees(top):.3g} deg/s"
    if gyroless < top:
        cause += f", or {math.degrees(gyroless):.3g} if the gyro is lost"
    if b_dot and rate > top:
        cause += "; a higher rate_hz or a lower latency_s raises that"
    return [str(document.origin(("initial", "rate_body_rad_s")).blame(cause))]


def _check_own_tasks(origin: Origin, flight: FlightConfig) -> None:
    try:
        calls = Flight(flight, "numpy").program.calls
    except (ValueError, TypeError) as error:
        raise origin.blame(str(error)) from None
    for name, own in flight.tasks.items():
        task = load_task(own)
        namesakes = {call.task.function for call in calls if call.task.name == task.name}
        if task.function not in namesakes:
            raise origin.at(name).blame(
                "would never run: a device that it reads is missing, or it has no turn"
            )
        if len(namesakes) > 1:
            raise origin.at(name).blame(f"another task is called {task.name}; rename this one")


def _check_parts(document: Document, flight: FlightConfig) -> None:
    """The settings that only some crafts can honour."""
    for name, own in flight.tasks.items():
        try:
            list(parameters_of(own))
        except ValueError as error:
            raise document.origin(("flight", "tasks", name)).blame(str(error)) from None
    if flight.tasks:
        _check_own_tasks(document.origin(("flight", "tasks")), flight)
    control, table, engine = flight.control, flight.throttle_table, flight.burn.engine
    pushes = flight.throttles and table is not None and table.reshape(2, 6, -1)[:, 3:].any()
    law = gains(flight)
    for key, wrong, cause in (
        (
            ("burn", "engine"),
            engine and engine not in flight.proportional_thrusters,
            f"is no proportional thruster; {suggest(engine or '', flight.proportional_thrusters)}",
        ),
        (
            ("drag_free", "bandwidth_rad_s"),
            flight.drag_free.bandwidth_rad_s and not (pushes and flight.accelerometers),
            "needs an accelerometer, and proportional thrusters that set force and torque apart",
        ),
        (
            ("guidance", "slews"),
            flight.guidance.sun_keep_out_rad and not flight.guidance.slews,
            "must be true, for the Sun keep-out",
        ),
        (
            ("control", "notches"),
            any(notch.frequency_rad_s >= np.pi * flight.rate_hz for notch in control.notches),
            f"must be below the Nyquist frequency, {np.pi * flight.rate_hz:.4g} rad/s",
        ),
        (
            ("control", "global_gain_nm"),
            control.law == "robust"
            and np.linalg.norm(law.stiffness_nm, 2) > 2 * law.global_gain_nm * (1 + 1e-9),
            "is under half of the stiffness, so the craft could come to rest in a false attitude",
        ),
    ):
        if wrong:
            raise document.origin(("flight", *key)).blame(cause)


def check_tuning(document: Document, flight: FlightConfig, modes: set[str]) -> list[str]:
    """For flying these modes. Returns notes."""
    if not modes - {"idle", "manual"}:
        return []
    points = bool(modes - {"idle", "manual", "detumble"})
    if (
        points
        and flight.guidance.slews
        and slew_limits(flight).max_rate_rad_s >= flight.modes.tumble_rate_rad_s
    ):
        origin = document.origin(("flight", "guidance", "max_rate_rad_s"))
        raise origin.blame("must be below flight.modes.tumble_rate_rad_s, or a slew would pass for a tumble")
    if (
        "thrusters" in (flight.points_with, flight.detumbles_with, flight.unloads_with)
        and not flight.throttles
    ):
        for name, thruster in flight.thrusters.items():
            if max(thruster.min_on_time_s, thruster.on_time_step_s) > frame_s(flight):
                origin = document.origin(("thrusters", name, "min_on_time_s"))
                raise origin.blame(f"is longer than flight.control.pulse_period_s, {frame_s(flight):g} s")
    if points and (flight.control.bandwidth_rad_s or 0) * delay_s(flight, flight.points_with) > 0.7:
        origin = document.origin(("flight", "control", "bandwidth_rad_s"))
        return [str(origin.blame("is too high for the loop's delay, so expect it to be unstable"))]
    if points and flight.flies_on_horizon and not flight.bias_body_nms.any():
        return [
            str(
                document.origin(("earth_sensors",)).blame("do not measure yaw, and no momentum bias holds it")
            )
        ]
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

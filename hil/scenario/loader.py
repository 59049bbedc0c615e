"""Loads a scenario, and splits it into the truth and what the flight side believes."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from adcs.config.devices import DEVICE_KINDS
from adcs.config.flight import FlightConfig, Tuning, Upload
from adcs.config.types import NO_ROTATION
from adcs.environment.earth import orbit_frame
from adcs.environment.field import coefficient_count
from adcs.maths import quaternion
from adcs.maths.primitives import Array
from hil.ccsds.timeline import Timeline
from hil.scenario import checks, manoeuvres, timelines
from hil.scenario.document import Document, Key, Origin
from hil.scenario.layers import lay_overrides, read_scenario
from hil.scenario.orbit import initial_state, pick_tle
from hil.scenario.schema import Orbit, Scenario
from hil.scenario.validation import validate
from sim.config import SimConfig
from sim.environment import igrf
from sim.environment.ephemeris import days_since_j2000

DEFAULT_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)


@dataclasses.dataclass(frozen=True)
class Setup:
    name: str
    scenario: Scenario
    """Resolved: it has an epoch and every default, and refers to no other file."""
    truth: SimConfig
    flight: FlightConfig
    notes: list[str]
    """What the user should know, though it does not stop the run."""
    document: Document
    """For laying a later error at the key that caused it."""
    timelines: dict[int, Timeline]
    """By the command's place in the list."""

    @property
    def cycles(self) -> int:
        return max(1, self.cycle_at(self.scenario.duration_s))

    def cycle_at(self, time_s: float) -> int:
        """The first cycle at or after this time."""
        return math.ceil(round(min(time_s, 1e9) * self.scenario.rate_hz, 6))


def load(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Setup:
    document, variant = read_scenario(source, overrides or {})
    return resolve("-".join(filter(None, [Path(source).stem, variant])), document)


def reload(name: str, resolved: Mapping[str, Any], overrides: Mapping[str, Any], source: str) -> Setup:
    """A scenario that has been flown, with other settings for its flight side. Errors name `source`."""
    document, origin = Document(Scenario, Origin(name, Path())), Origin(source, Path())
    document.lay(dict(resolved), Origin(name, Path()))
    for key in overrides:
        if not key.startswith("flight."):
            raise origin.at(key).blame("only the flight side can change, and its keys start with flight.")
    own = {name: task["function"] for name, task in document.data.get("flight", {}).get("tasks", {}).items()}
    lay_overrides(document, overrides, origin)
    tasks = document.data.get("flight", {}).get("tasks", {})
    if not isinstance(tasks, dict) or own != {
        name: isinstance(task, dict) and task.get("function") for name, task in tasks.items()
    }:
        # A live command imports nothing.
        raise origin.blame("which tasks of your own are flown cannot change")
    return resolve(name, document)


def retuned(setup: Setup, overrides: Mapping[str, Any], source: str) -> Setup:
    changed = reload(setup.name, setup.scenario.model_dump(mode="json"), overrides, source)
    return dataclasses.replace(setup, scenario=changed.scenario, flight=changed.flight)


def resolve(name: str, document: Document) -> Setup:
    scenario, notes = _pin_orbits(document, validate(document))
    _check_dates(document, scenario)
    notes += document.notes + checks.check_times(document, scenario)
    notes += checks.check_craft(document, scenario) + _replaced_orbit(document, scenario.orbit)
    true_state = _state(document, scenario, scenario.orbit, ("orbit",))
    uploaded = scenario.flight.orbit
    flight = _flight(
        scenario, *(_state(document, scenario, uploaded, ("flight", "orbit")) if uploaded else true_state)
    )
    notes += checks.check_flight(document, scenario, flight)
    for i, fault in enumerate(scenario.faults):
        checks.check_fault(fault, scenario, document.below("faults", i))
    commands, flown = list(scenario.commands), {}
    for i, command in enumerate(commands):
        checks.check_command(command, scenario, document.below("commands", i))
        if command.mode == "timeline":
            commands[i], flown[i], more = timelines.load(
                command, scenario, flight, document.below("commands", i)
            )
            notes += more
    burns, more = manoeuvres.plan(scenario.manoeuvres, flight, document)
    scenario, notes = (
        scenario.model_copy(update={"commands": (*commands, *burns), "manoeuvres": ()}),
        notes + more,
    )
    return Setup(name, scenario, _truth(scenario, *true_state), flight, notes, document, flown)


def _pin_orbits(document: Document, scenario: Scenario) -> tuple[Scenario, list[str]]:
    """Settles the epoch, and replaces any TLE text or file by the one set that is flown."""
    epoch, notes = scenario.epoch, []

    def pin(orbit: Orbit | None, key: Key) -> Orbit | None:
        nonlocal epoch
        if orbit and (orbit.tle or orbit.tle_file):
            chosen, more = pick_tle(orbit, epoch, document.origin((*key, "tle" if orbit.tle else "tle_file")))
            orbit, epoch = Orbit(tle=f"{chosen.line1}\n{chosen.line2}"), epoch or chosen.epoch
            notes.extend(more)
        return orbit

    orbit = pin(scenario.orbit, ("orbit",))
    flight = scenario.flight.model_copy(update={"orbit": pin(scenario.flight.orbit, ("flight", "orbit"))})
    return scenario.model_copy(
        update={"epoch": epoch or DEFAULT_EPOCH, "orbit": orbit, "flight": flight}
    ), notes


def _replaced_orbit(document: Document, orbit: Orbit) -> list[str]:
    lost = [key for key in ("tle", "tle_file", "position_eci_m") if ("orbit", key) in document.replaced]
    given = document.data.get("orbit", {}).keys()
    if not lost or orbit.tle or given & {"position_eci_m", "inclination_rad", "node_local_time_h"}:
        return []
    cause = f"elements replace the inherited {lost[0]} whole, and with no inclination the orbit is equatorial"
    return [str(document.origin(("orbit",)).blame(cause))]


def _check_dates(document: Document, scenario: Scenario) -> None:
    assert scenario.epoch
    for key, time_s in (("epoch", 0.0), ("duration_s", scenario.duration_s)):
        try:
            igrf.gauss_coefficients_t(scenario.epoch + timedelta(seconds=time_s))
        except ValueError as error:
            raise document.origin((key,)).blame(
                f"the run's end at {error}" if time_s else str(error)
            ) from None


def _state(document: Document, scenario: Scenario, orbit: Orbit, key: Key) -> tuple[Array, Array]:
    assert scenario.epoch
    try:
        return initial_state(orbit, scenario.epoch, scenario.environment)
    except ValueError as error:
        raise document.origin(key).blame(str(error)) from None


def _truth(scenario: Scenario, position: Array, velocity: Array) -> SimConfig:
    initial = scenario.initial
    q = np.array(initial.q_body_to_eci or NO_ROTATION)
    if initial.q_body_to_orbit:
        q_orbit_to_eci = quaternion.from_matrix(orbit_frame(position, velocity))
        q = quaternion.multiply(q_orbit_to_eci, np.array(initial.q_body_to_orbit))
    shared = ("epoch", "rate_hz", "seed", "spacecraft", "environment", "faults", *DEVICE_KINDS)
    return SimConfig(
        **{key: getattr(scenario, key) for key in shared},
        q_body_to_eci=q.tolist(),
        rate_body_rad_s=initial.rate_body_rad_s,
        position_eci_m=position.tolist(),
        velocity_eci_m_s=velocity.tolist(),
    )


def _flight(scenario: Scenario, position: Array, velocity: Array) -> FlightConfig:
    assert scenario.epoch
    belief, environment = scenario.flight, scenario.environment
    gauss_t = igrf.gauss_coefficients_t(scenario.epoch)[: coefficient_count(belief.navigation.field_degree)]
    return FlightConfig(
        **{key: getattr(belief, key) for key in (*Tuning.model_fields, *DEVICE_KINDS)},
        rate_hz=scenario.rate_hz,
        mass_kg=belief.mass_kg or scenario.spacecraft.mass_kg,
        inertia_kg_m2=belief.inertia_kg_m2 or scenario.spacecraft.inertia_kg_m2,
        upload=Upload(
            days_since_j2000=days_since_j2000(scenario.epoch),
            position_eci_m=position.tolist(),
            velocity_eci_m_s=velocity.tolist(),
            mu_m3_s2=environment.mu_m3_s2,
            earth_radius_m=environment.earth_radius_m,
            j2=environment.j2 if "j2" in environment.effects else 0.0,
            gauss_t=gauss_t.tolist(),
        ),
    )

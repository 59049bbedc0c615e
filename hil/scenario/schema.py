"""The keys of a scenario file. Those of devices, environment and tuning come from `adcs` and `sim`."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adcs.config import devices as nominal
from adcs.config.flight import Tuning
from adcs.config.tuning import ModeName
from adcs.config.types import ZERO, Inertia, NonNegative, Number, Positive, Quaternion, Settings, Vector
from hil.scenario.commands import Command
from sim.config import Environment, Spacecraft
from sim.devices.config import DeviceSet
from sim.faults.config import MAX_FAULTS, Fault

FORMAT = 1


def _instant(value: Any) -> datetime:
    try:
        instant = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        instant = None
    if not isinstance(instant, datetime) or instant.utcoffset() is None:
        raise ValueError("should be a date and time with its zone, such as 2026-03-20T12:00:00Z")
    return instant


def _in_utc(instant: datetime) -> datetime:
    return instant.astimezone(UTC) if 1 < instant.year < 9999 else instant


def _joined(value: Any) -> Any:
    return "\n".join(value) if isinstance(value, list) and all(isinstance(v, str) for v in value) else value


Instant = Annotated[datetime, BeforeValidator(_instant), AfterValidator(_in_utc)]
Whole = Annotated[int, Field(strict=True, ge=0, lt=2**63)]


class Orbit(Settings):
    """A TLE, classical elements, or a state."""

    tle: Annotated[str | None, BeforeValidator(_joined)] = None
    """The lines, as one string or a list."""
    tle_file: str | None = None
    """Relative to the file that names it."""
    catalog_number: Whole | None = None
    """Needed if there are sets of several objects."""
    semi_major_axis_m: Positive | None = None
    altitude_m: Positive | None = None
    """In place of the semi-major axis: its excess over the equatorial radius."""
    eccentricity: Annotated[NonNegative, Field(lt=1)] | None = None
    """This and the angles are zero if left out."""
    inclination_rad: Annotated[NonNegative, Field(le=math.pi)] | None = None
    raan_rad: Number | None = None
    node_local_time_s: Annotated[NonNegative, Field(le=86400)] | None = None
    """In place of `raan_rad`: the mean local time at the ascending node. With no inclination, the orbit is
    then Sun-synchronous."""
    argument_of_perigee_rad: Number | None = None
    true_anomaly_rad: Number | None = None
    position_eci_m: Vector | None = None
    velocity_eci_m_s: Vector | None = None

    forms = (
        (
            ["tle", "tle_file", "catalog_number"],
            ["semi_major_axis_m", "altitude_m", "eccentricity", "inclination_rad", "raan_rad",
             "node_local_time_s", "argument_of_perigee_rad", "true_anomaly_rad"],
            ["position_eci_m", "velocity_eci_m_s"],
        ),
        (["raan_rad"], ["node_local_time_s"]),
        (["tle"], ["tle_file"]),
        (["semi_major_axis_m"], ["altitude_m"]),
    )  # fmt: skip

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        state = self.position_eci_m and self.velocity_eci_m_s
        if not (self.tle or self.tle_file or self.semi_major_axis_m or self.altitude_m or state):
            raise ValueError(
                "needs tle, tle_file, semi_major_axis_m or altitude_m, "
                "or both position_eci_m and velocity_eci_m_s"
            )
        return self


class Initial(Settings):
    q_body_to_eci: Quaternion | None = None
    """By default the identity."""
    q_body_to_orbit: Quaternion | None = None
    """In place of `q_body_to_eci`."""
    rate_body_rad_s: Vector = ZERO
    """Relative to inertial space."""

    forms = ((["q_body_to_eci"], ["q_body_to_orbit"]),)


class Belief(Tuning, nominal.DeviceSet):
    """The `[flight]` table. A device's keys here replace its own, for the flight side alone."""

    mass_kg: Positive | None = None
    """By default the true one."""
    inertia_kg_m2: Inertia | None = None
    """By default the true one."""
    orbit: Orbit | None = None
    """The uploaded orbit, with the keys of `[orbit]`. By default the true one."""


class Manoeuvre(Settings):
    """Planned from the uploaded orbit, which must be near a circle, and turned into `burn` commands."""

    at_s: NonNegative
    """When the craft begins to turn."""
    lead_s: NonNegative = 300.0
    """The time that it is given to turn, before each burn."""
    raise_m: Number | None = None
    """A Hohmann transfer, to a circle this much higher."""
    inclination_change_rad: Number | None = None
    """In place of `raise_m`: one burn, at the next node."""

    forms = ((["raise_m"], ["inclination_change_rad"]),)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.raise_m or self.inclination_change_rad):
            raise ValueError("needs a raise_m or an inclination_change_rad that is not zero")
        return self


class Requirement(Settings):
    name: Annotated[str, Field(min_length=1)]
    signal: str
    """A named signal, or a logged field."""
    statistic: Literal["max", "min", "mean", "rms", "final", "peak", "spread", "settling", "period"] = "max"
    within: Positive | None = None
    """For `settling`: the size that the signal must come within."""
    from_s: NonNegative = 0.0
    until_s: NonNegative | None = None
    """Both ends count. By default the end of the run."""
    during: Literal["sunlight", "eclipse"] | None = None
    """Narrows the window. The two meet where half the Sun is hidden."""
    mode: ModeName | None = None
    """Narrows the window to one mode."""
    below: Number | None = None
    """In the signal's own unit."""
    above: Number | None = None
    """In place of `below`."""
    near: Number | None = None
    """In place of either."""
    tolerance: Positive = 0.1
    """Of `near`, as a share of it."""

    forms = ((["below"], ["above"], ["near"]),)

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.below is None and self.above is None and not self.near:
            raise ValueError("needs a limit: below or above, or a near that is not zero")
        if (self.statistic == "settling") != (self.within is not None):
            raise ValueError('within goes with statistic = "settling", and that with it')
        if self.until_s is not None and self.until_s < self.from_s:
            raise ValueError("until_s comes before from_s")
        return self


_Pair = Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]


class Dispersion(Settings):
    """How a campaign draws one key. A single run leaves it alone."""

    key: str
    """As for `--set`, in any of its units. A `*` stands for each device of a kind, or entry of a list."""
    uniform: Annotated[tuple[Any, ...], Field(min_length=2, max_length=2)] | None = None
    """Between two numbers, lists or dates."""
    sigma: Positive | None = None
    """Normal, about the scenario's value."""
    scale: _Pair | None = None
    """Uniform factors on the scenario's value: one for each element, or for each moment of an inertia."""
    length: _Pair | None = None
    """A vector in any direction, whose length is uniform between these."""
    turn_rad: Annotated[Positive, Field(le=math.pi)] | None = None
    """Turns a direction, a quaternion or an inertia by at most this. With 180°, any attitude is as likely."""
    choices: Annotated[tuple[Any, ...], Field(min_length=1)] | None = None
    """One of these values, each as likely."""
    from_length_of: str | None = None
    """With `line`: not drawn, but worked out from this key's value."""
    line: _Pair | None = None
    """That at a length of zero, and the slope."""

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        ways = [name for name, value in self if value is not None and name not in ("key", "line")]
        if len(ways) != 1 or bool(self.line) != bool(self.from_length_of):
            raise ValueError(
                "needs one of uniform, sigma, scale, length, turn_rad, choices, or from_length_of with line"
            )
        if any(pair and pair[0] > pair[1] for pair in (self.scale, self.length)):
            raise ValueError("the lower end comes first")
        return self


class Logging(Settings):
    rate_hz: Positive = 1.0
    """Of truth, signals and the flight side's own messages. Samples and commands are kept for every cycle."""


class Scenario(DeviceSet):
    format: Literal[1] = 1
    """The version of this file format."""
    description: str = ""
    epoch: Instant | None = None
    """By default the TLE's, or else 2026-01-01T00:00:00Z."""
    duration_s: Annotated[Positive, Field(le=1e8)]
    rate_hz: Annotated[Positive, Field(ge=0.1, le=2000)] = 10.0
    """Of the flight cycle."""
    seed: Whole = 0
    spacecraft: Spacecraft
    initial: Initial = Initial()
    orbit: Orbit = Orbit(altitude_m=500e3, inclination_rad=math.radians(51.6))
    """By default a circle at 500 km and 51.6°."""
    environment: Environment = Environment()
    flight: Belief = Belief()
    commands: tuple[Command, ...] = ()
    manoeuvres: Annotated[tuple[Manoeuvre, ...], Field(max_length=100)] = ()
    faults: Annotated[tuple[Fault, ...], Field(max_length=MAX_FAULTS)] = ()
    requirements: tuple[Requirement, ...] = ()
    dispersions: Annotated[tuple[Dispersion, ...], Field(max_length=1000)] = ()
    log: Logging = Logging()

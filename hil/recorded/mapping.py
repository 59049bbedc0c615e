"""The mapping file: which columns are which sensor, in what unit and mounting, and against what reference."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adcs.config import devices
from adcs.config.flight import Room
from adcs.config.tuning import DEGREE, Navigation
from adcs.config.types import NonNegative, Number, Positive, Quaternion, Settings
from hil.recorded import units
from hil.scenario.document import Document, Origin, read_toml
from hil.scenario.layers import lay_overrides
from hil.scenario.schema import Instant, Whole
from hil.scenario.validation import check_names, typed
from hil.tables.layout import Name
from hil.tables.numbers import Mark
from hil.tables.reader import Dialect
from hil.tables.times import TimeUnit
from hil.text import read_text

FORMAT = 1


def _columns(*counts: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        names = list(value) if isinstance(value, list | tuple) else [value]
        if len(names) not in counts or not all(type(name) in (str, int) for name in names):
            raise ValueError(f"should give {' or '.join(map(str, counts))} column(s), by name or by number")
        if len(set(names)) < len(names):
            raise ValueError("gives a column twice")
        return names

    return BeforeValidator(check)


def _unit(choices: units.Units) -> AfterValidator:
    return AfterValidator(lambda text: units.named(text, choices))


One = Annotated[tuple[Name, ...], _columns(1)]
Three = Annotated[tuple[Name, ...], _columns(3)]
Four = Annotated[tuple[Name, ...], _columns(4)]


class Time(Settings):
    column: Annotated[tuple[Name, ...], _columns(1, 2)]
    """Or two: the date's and the time's."""
    unit: TimeUnit | None = None
    """Of numbers. Unix time is known by its size, and other counts are by default seconds."""
    epoch: Instant | None = None
    """What the numbers, or times of day, count from."""
    day_first: bool | None = None
    """For dates such as 01/02/2024."""


class Cells(Settings):
    decimal: Mark | None = None
    """For a file whose numbers do not show it."""
    missing: tuple[Number, ...] = ()
    """Numbers that stand for no value, such as -9999."""


class Track(Settings):
    tle: str | None = None
    tle_file: str | None = None
    """Relative to the mapping file. `--tle` replaces it."""
    catalog_number: Whole | None = None

    forms = ((["tle"], ["tle_file"]),)


class Laboratory(Room):
    """By default the axes are east, magnetic north and up."""

    rest_s: Positive = 5.0
    """How long the sensors lie still at the start. With no `field_t`, the field is measured then."""


class Source(Settings):
    withheld: bool = False
    """It is scored, but the filter does not see it."""


class Gyro(Source, devices.Gyro):
    columns: Three
    unit: Annotated[str, _unit(units.RATE)]
    """rad/s, deg/s, deg/h, rpm, mrad/s or mdeg/s."""
    angle_random_walk_rad_sqrt_s: NonNegative = 0.05 * DEGREE
    rate_random_walk_rad_s_sqrt_s: NonNegative = 0.001 * DEGREE
    bias_sigma_rad_s: NonNegative = 1 * DEGREE


class Accelerometer(Source, devices.Accelerometer):
    columns: Three
    unit: Annotated[str, _unit(units.ACCELERATION)]
    """m/s2, g or mg."""
    noise_m_s2: NonNegative = 0.1


class Magnetometer(Source, devices.Magnetometer):
    columns: Three
    unit: Annotated[str, _unit(units.FIELD)]
    """T, mT, uT, nT, G or mG."""
    noise_t: NonNegative = 1e-6
    misalignment_sigma_rad: NonNegative = 0.3 * DEGREE
    calibrate: bool = False
    """Fits the calibration to this recording first, as `adcs calibrate magnetometer` does."""


class CoarseSunSensor(Source, devices.CoarseSunSensor):
    columns: One
    full_scale: Positive = 1.0
    """The reading with the Sun overhead."""
    noise: NonNegative = 0.05


class FineSunSensor(Source, devices.FineSunSensor):
    columns: Three
    """A vector to the Sun, of any length; zero or missing while it is not seen."""
    noise_rad: NonNegative = 0.5 * DEGREE


class Attitudes(Settings):
    columns: Four
    """A Hamilton quaternion's x, y, z and then w, whatever their order in the file."""
    inverse: bool = False
    """It turns reference to body, not body to reference."""
    frame: Literal["eci", "teme"] = "eci"
    """In a laboratory, `eci` is the room."""


class StarTracker(Source, Attitudes, devices.StarTracker):
    noise_rad: Positive = 0.01 * DEGREE


class Truth(Attitudes):
    only_where: Annotated[tuple[Name, ...], _columns(0, 1)] = ()
    """A column that is not zero on the rows to score."""


class Start(Settings):
    q_body_to_eci: Quaternion
    """A guess. None is needed where two directions are seen."""
    sigma_rad: Positive = 10 * DEGREE


class MappingFile(Settings):
    format: Literal[1] = 1
    description: str = ""
    method: Literal["mekf", "quest", "triad"] = "mekf"
    settle_s: NonNegative = 0.0
    """This much of the start is not scored."""
    time: Time
    cells: Cells = Cells()
    orbit: Track | None = None
    laboratory: Laboratory | None = None
    gyros: dict[str, Gyro] = Field(default_factory=dict)
    accelerometers: dict[str, Accelerometer] = Field(default_factory=dict)
    magnetometers: dict[str, Magnetometer] = Field(default_factory=dict)
    coarse_sun_sensors: dict[str, CoarseSunSensor] = Field(default_factory=dict)
    fine_sun_sensors: dict[str, FineSunSensor] = Field(default_factory=dict)
    star_trackers: dict[str, StarTracker] = Field(default_factory=dict)
    navigation: Navigation = Navigation()
    initial: Start | None = None
    truth: Truth | None = None

    forms = ((["orbit"], ["laboratory"]),)

    @model_validator(mode="after")
    def _has_a_reference(self) -> Self:
        if not (self.laboratory or (self.orbit and (self.orbit.tle or self.orbit.tle_file))):
            raise ValueError("needs a TLE, from --tle or in [orbit], or else a [laboratory] table")
        return self

    def sensors(self) -> Iterator[tuple[str, str, Any]]:
        """Kind, name and settings."""
        for kind in devices.DEVICE_KINDS:
            for name, sensor in getattr(self, kind, {}).items():
                yield kind, name, sensor

    @property
    def dialect(self) -> Dialect:
        return Dialect(
            self.time.unit, self.time.epoch, self.time.day_first, self.cells.decimal, self.cells.missing
        )


def load_mapping(path: Path, overrides: Mapping[str, Any]) -> tuple[MappingFile, Document]:
    origin = Origin(str(path), path.parent)
    document = Document(MappingFile, origin)
    document.lay(read_toml(read_text(path), origin, FORMAT), origin)
    lay_overrides(document, overrides, Origin("command line", Path()))
    mapping = typed(MappingFile, document, document.data)
    check_names(document, {kind: list(getattr(mapping, kind, ())) for kind in devices.DEVICE_KINDS})
    return mapping, document

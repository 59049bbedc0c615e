"""`adcs calibrate`: from options to a fit, and from that to TOML. Each returns what `--json` prints."""

import dataclasses
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from adcs.maths.primitives import Array
from hil.errors import InputError
from hil.recorded import allan, units
from hil.recorded.magnetometer import fit
from hil.recorded.mapping import Cells, Time
from hil.recorded.track import follow
from hil.scenario.document import Origin
from hil.scenario.schema import Orbit
from hil.scenario.validation import check_name, checked
from hil.tables.layout import Name
from hil.tables.reader import Dialect, Table, read_table


@dataclasses.dataclass(frozen=True)
class Source:
    """As the command line gives it."""

    file: Path
    columns: str
    unit: str
    name: str
    time: str | None
    time_unit: str | None = None
    epoch: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    missing: list[float] | None = None

    def read(self, choices: units.Units) -> tuple[Table, Array, str]:
        """The table, its three columns in SI, and the unit's usual spelling."""
        check_name(self.name, Origin("--name", Path()))
        try:
            unit = units.named(self.unit, choices)
        except ValueError as error:
            raise InputError(f"--unit: {error}") from None
        if len(set(columns := _names(self.columns))) != 3 or len(columns) != 3:
            raise InputError(f"--columns {self.columns}: should be three different columns, as X,Y,Z")
        origin, given = Origin("command line", Path()), {"unit": self.time_unit, "epoch": self.epoch}
        time = checked(Time, given | {"column": _names(self.time or "1")}, origin.at("time"))
        cells = checked(Cells, {"decimal": self.decimal, "missing": self.missing or []}, origin)
        dialect = Dialect(time.unit, time.epoch, self.day_first, cells.decimal, cells.missing)
        table = read_table(self.file.expanduser(), time.column if self.time else (), columns, dialect)
        try:
            units.check_headings(unit, choices, table.units.values())
        except ValueError as error:
            raise InputError(f"{self.file}: {error}") from None
        values = table.stack(columns) * choices[unit]
        if blank := np.count_nonzero(np.isnan(values).any(axis=1)):
            table.notes.append(f"{self.file}: dropped {blank:,} row(s) that lack a value")
        return table, values, unit


def magnetometer(
    source: Source, tle: Path | None, catalog_number: int | None, field: str | None
) -> dict[str, Any]:
    table, field_t, unit = source.read(units.FIELD)
    notes = table.notes
    if tle:
        orbit = Orbit(tle_file=str(tle.expanduser()), catalog_number=catalog_number)
        trajectory = follow(orbit, Origin("--tle", Path()), table, str(source.file))
        strength_t, notes = trajectory.field_strength_t(), notes + trajectory.notes
    else:
        strength_t = np.full(len(field_t), _strength_t(field or "", unit))
    try:
        result = fit(field_t, strength_t, unit)
    except ValueError as error:
        raise InputError(f"{source.file}: {error}") from None
    before, after = (rms_t / units.FIELD[unit] for rms_t in (result.rms_before_t, result.rms_after_t))
    toml = [
        f"# From {result.rows:,} rows. The field's strength was {before:.3g} {unit} rms off, and is "
        f"now {after:.3g}.",
        *(f"# Warning: {warning}." for warning in result.warnings),
        f"[magnetometers.{source.name}]",
        f"calibration_bias_ut = {_list(1e6 * result.bias_t)}",
        "calibration_matrix = [",
        *(f"    {_list(row.round(6))}," for row in result.matrix),
        "]",
        f"noise_ut = {1e6 * result.rms_after_t:.3g}  # all that the fit leaves",
    ]
    return _output(result, toml, notes + result.notes, result.warnings)


def gyro(source: Source) -> dict[str, Any]:
    table, rate_rad_s, _ = source.read(units.RATE)
    try:
        result = allan.analyse(table.time_s, rate_rad_s)
    except ValueError as error:
        raise InputError(f"{source.file}: {error}") from None

    def row(label: str, values_rad_s: Array, factor: float = 3600) -> str:
        return f"# {label:>36}" + "".join(f"{factor * math.degrees(x):>11.4g}" for x in values_rad_s)

    white, walk = result.angle_random_walk_rad_sqrt_s, result.rate_random_walk_rad_s_sqrt_s
    toml = [
        f"# From {result.rows:,} rows at rest.",
        f"# {'Allan deviation, deg/h':>36}{'x':>11}{'y':>11}{'z':>11}",
        *(
            row(f"{tau_s:.4g} s", values)
            for tau_s, values in zip(result.tau_s, result.deviation_rad_s, strict=True)
        ),
        row("angle random walk, deg/sqrt(h)", white, 60),
        row("bias instability, deg/h", result.bias_instability_rad_s),
        row("rate random walk, deg/h/sqrt(h)", walk, 3600 * 60),
        *(f"# Warning: {warning}." for warning in result.warnings),
        f"[gyros.{source.name}]  # the noise of the worst axis",
        f"angle_random_walk_deg_sqrt_h = {60 * math.degrees(white.max()):.4g}",
        f"rate_random_walk_deg_h_sqrt_h = {3600 * 60 * math.degrees(walk.max()):.4g}",
        f"calibration_bias_deg_s = {_list(np.degrees(result.bias_rad_s))}  # with the Earth's 0.0042 in it",
    ]
    return _output(result, toml, table.notes + result.notes, result.warnings)


def _output(result: Any, toml: list[str], notes: list[str], warnings: list[str]) -> dict[str, Any]:
    values = {key: np.asarray(value).tolist() for key, value in vars(result).items()}
    return values | {"notes": notes, "warnings": warnings, "toml": "\n".join(toml) + "\n"}


def _strength_t(text: str, unit: str) -> float:
    try:
        if not (match := re.fullmatch(r"\s*([\d.]+(?:e[-+]?\d+)?)\s*(\D*)", text)):
            raise ValueError("should be a strength, such as 48.5uT")
        strength_t = float(match[1]) * units.FIELD[units.named(match[2] or unit, units.FIELD)]
        if not 1e-12 < strength_t < 100:
            raise ValueError("is no field that a magnetometer is calibrated in")
    except ValueError as error:
        raise InputError(f"--field {text}: {error}") from None
    return strength_t


def _names(text: str) -> list[Name]:
    return [
        int(part) if re.fullmatch(r"[0-9]{1,9}", part) else part for part in map(str.strip, text.split(","))
    ]


def _list(values: Iterable[float]) -> str:
    return f"[{', '.join(f'{x:.7g}' for x in values)}]"

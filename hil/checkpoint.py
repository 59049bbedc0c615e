"""Checkpoints: the flight software's state, keyed by name, and what it needs to find its bench again."""

import contextlib
import math
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from adcs.core.bus import Column, split
from adcs.flight import Flight
from adcs.maths.primitives import Array
from hil.bench.plan import Plan
from hil.errors import InputError
from hil.scenario.loader import Setup
from hil.text import read_text

FORMAT = 1
MAX_AGE_S = 600.0
REJOIN_S = 60.0
"""How long a simulator waits for a flight program that keeps checkpoints to come back."""
MAX_BYTES = 32 << 20


class Live(BaseModel):
    """A command that was sent, and still counts."""

    type: Literal["mode", "set"]
    settings: dict[str, Any]
    time_s: float


class Checkpoint(BaseModel):
    adcs_hil_checkpoint: int = Field(ge=1)
    """The version of this format."""
    run: dict[str, Any]
    """What must be the same in a run that resumes from it."""
    zero_unix_s: float = Field(allow_inf_nan=False)
    """When the run's time was zero."""
    time_s: float = Field(ge=0, allow_inf_nan=False)
    endpoint: str | None
    """The simulator's."""
    ports: dict[str, str]
    """Those of an emulated bench."""
    commands: list[Live]
    fields: dict[str, list[float | None]]
    """By "message.field", flattened. NaN is null."""

    def restore(self, flight: Flight) -> None:
        """A field that the checkpoint lacks, or has in another size, keeps its initial value.

        The timers of a table's rows are the exception, since a table only ever gains rows at its end.
        """
        for key, view in split(flight.columns, flight.variables[None]).items():
            values = np.array(self.fields.get(key, []), dtype=float)
            if len(values) == view.size:
                view[0] = values.reshape(view.shape[1:])
            elif key.endswith(".held_s") and len(values) < view.size:
                view[0, : len(values)] = values


def blank(setup: Setup, endpoint: str | None, plan: Plan) -> Checkpoint:
    ports = {line.name: str(line.port.url) for line in plan.lines if plan.emulated}
    return Checkpoint(
        adcs_hil_checkpoint=FORMAT,
        run=_identity(setup),
        zero_unix_s=0,
        time_s=0,
        endpoint=endpoint,
        ports=ports,
        commands=[],
        fields={},
    )


def _identity(setup: Setup) -> dict[str, Any]:
    truth = setup.truth
    devices = {kind: names for kind, names in truth.names().items() if names}
    return {
        "epoch": truth.epoch.isoformat(),
        "rate_hz": truth.rate_hz,
        "seed": truth.seed,
        "devices": devices,
    }


def saved_fields(columns: Sequence[Column], record: Mapping[str, Array]) -> dict[str, list[float | None]]:
    """Of the last cycle. Samples come afresh, and the actuators have been made safe."""
    kept = (column.key for column in columns if not column.message.endswith(("_sample", "_command")))
    return {key: [x if math.isfinite(x) else None for x in record[key][-1].ravel().tolist()] for key in kept}


def write(checkpoint: Checkpoint, path: Path) -> None:
    """Whole or not at all."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        scratch.write_text(checkpoint.model_dump_json(), encoding="utf-8")
        scratch.replace(path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def check_writable(path: Path) -> None:
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write a checkpoint there")
    if path.exists() and (not path.is_file() or path.stat().st_size):
        try:
            read(path)
        except InputError:
            raise InputError(f"{path}: is not a checkpoint, and is not replaced") from None


def read(path: Path) -> Checkpoint:
    return parse(read_text(path, max_bytes=MAX_BYTES), str(path))


def parse(text: str, name: str) -> Checkpoint:
    class Versioned(BaseModel):
        adcs_hil_checkpoint: int

    try:
        if (version := Versioned.model_validate_json(text).adcs_hil_checkpoint) > FORMAT:
            raise InputError(f"{name}: has checkpoint format {version}; this release reads up to {FORMAT}")
        return Checkpoint.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
        raise InputError(f"{name}: is not a whole checkpoint ({cause})") from None


def check_resumable(checkpoint: Checkpoint, setup: Setup, path: Path) -> None:
    for key, value in _identity(setup).items():
        if checkpoint.run.get(key) != value:
            raise InputError(
                f"{path}: is of a run with another {key}; give the same scenario, --seed and --set"
            )
    now_s = time.time() - checkpoint.zero_unix_s
    if not 0 <= now_s - checkpoint.time_s <= MAX_AGE_S:
        raise InputError(f"{path}: is {now_s - checkpoint.time_s:.0f} s old, and the limit is {MAX_AGE_S:g}")
    if now_s >= setup.scenario.duration_s:
        raise InputError(f"{path}: its run reached its end {now_s - setup.scenario.duration_s:.0f} s ago")

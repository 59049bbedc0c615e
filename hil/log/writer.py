"""Writes a run as MCAP, a block of cycles at a time."""

import contextlib
import itertools
import json
import platform
import struct
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mcap.writer import Writer

from adcs.core.bus import Column, width
from adcs.engine.cache import digest, package_hash
from adcs.maths.primitives import Array
from hil.errors import InputError
from hil.log import format
from hil.scenario.loader import Setup
from sim.protocol import describe


class LogWriter:
    def __init__(self, folder: Path, setup: Setup, engine: str, bench: str = "") -> None:
        self.failed = False
        self.path, self._file = _create(folder, setup.name)
        self._mcap = Writer(self._file)
        self._mcap.start(profile="ros2", library=f"adcs-hil {version('adcs-hil')}")
        self._channels: dict[str, int] = {}
        # MCAP's times are unsigned, so a run before 1970 is stamped from zero.
        since_1970 = setup.truth.epoch - datetime.fromtimestamp(0, UTC)
        self._start_ns = max(0, since_1970 // timedelta(microseconds=1) * 1000)
        self._mcap.add_metadata(
            format.HEADER,
            {
                "format": str(format.VERSION),
                "version": version("adcs-hil"),
                "code": digest(*map(package_hash, ("adcs", "sim", "hil"))),
                "engine": engine,
                "platform": " ".join([platform.system(), platform.machine(), *platform.libc_ver()]).strip(),
                "start_ns": str(self._start_ns),
                "bench": bench,
                "scenario": setup.scenario.model_dump_json(),
            },
        )

    def write_messages(self, columns: Sequence[Column], times_s: Array, rows: Array) -> None:
        """One record for each message in each row."""
        stamps, start = self._stamps(times_s), 0
        for name, group in itertools.groupby(columns, lambda column: column.message):
            fields = list(group)
            size = width(fields)
            if size:
                channel, data = (
                    self._channel(name, fields, _schema(fields)),
                    _encode(rows[:, start : start + size]),
                )
                for i, stamp in enumerate(stamps):
                    record = format.CDR_LITTLE_ENDIAN + data[8 * size * i : 8 * size * (i + 1)]
                    self._mcap.add_message(channel, stamp, record, stamp)
            start += size

    def write_cycles(self, columns: Sequence[Column], start_s: float, rows: Array) -> None:
        """All the rows in one record, which ends the chunk and hands it to the operating system."""
        channel = self._channel(format.CYCLES_TOPIC, columns, "float64[] rows\n")
        (stamp,) = self._stamps(np.array([start_s]))
        self._mcap.add_message(
            channel, stamp, format.CDR_LITTLE_ENDIAN + struct.pack("<I4x", rows.size) + _encode(rows), stamp
        )
        self._mcap.flush()

    def finish(self, result: dict[str, Any]) -> None:
        self._mcap.add_metadata(format.ENDING, {"result": json.dumps(result)})
        self._mcap.finish()
        self._file.flush()

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a full disk has been reported by the write that met it
            self._file.close()

    def _stamps(self, times_s: Array) -> list[int]:
        return [self._start_ns + round(time_s * 1e9) for time_s in times_s.tolist()]

    def _channel(self, name: str, columns: Iterable[Column], schema: str) -> int:
        if name not in self._channels:
            kind = "".join(word.capitalize() for word in name.split("_"))
            schema_id = self._mcap.register_schema(f"adcs_hil/msg/{kind}", "ros2msg", schema.encode())
            metadata = {"columns": json.dumps(describe(columns))}
            self._channels[name] = self._mcap.register_channel(f"/{name}", "cdr", schema_id, metadata)
        return self._channels[name]


def _schema(columns: Iterable[Column]) -> str:
    return "".join(
        f"float64{f'[{c.size}]' if c.shape else ''} {c.field}  # {c.unit}\n" for c in columns if c.size
    )


def _encode(rows: Array) -> bytes:
    return rows.astype(format.FLOAT, copy=False).tobytes()


def _create(folder: Path, name: str) -> tuple[Path, BinaryIO]:
    """A new file; never one that exists."""
    stem = f"{name[:100]}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for n in itertools.count(1):
            path = folder.absolute() / (f"{stem}.mcap" if n == 1 else f"{stem}-{n}.mcap")
            with contextlib.suppress(FileExistsError):
                return path, path.open("xb")
    except OSError as error:
        raise InputError(f"{folder}: cannot write a log there: {error.strerror}") from None
    raise AssertionError

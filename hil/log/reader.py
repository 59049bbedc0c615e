"""Reads a log back into arrays."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mcap.records import Channel, Message, Metadata
from mcap.stream_reader import StreamReader

from adcs.core.bus import split, width
from adcs.maths.primitives import Array
from hil.errors import InputError, suggest
from hil.log import format
from sim.protocol import read_description


class Log(Mapping[str, Array]):
    """`log["MESSAGE.FIELD"]` is an array with one row for each sample."""

    def __init__(self, file: BinaryIO) -> None:
        metadata: dict[str, dict[str, str]] = {}
        channels: dict[int, Channel] = {}
        messages: dict[int, list[Message]] = defaultdict(list)
        for record in StreamReader(file, validate_crcs=True).records:
            if isinstance(record, Message):
                messages[record.channel_id].append(record)
            elif isinstance(record, Channel):
                channels[record.id] = record
            elif isinstance(record, Metadata):
                metadata[record.name] = record.metadata
        header = metadata.get(format.HEADER)
        if header is None:
            raise InputError("is an MCAP file, but not a log of adcs-hil")
        if int(header["format"]) > format.VERSION:
            raise InputError(f"has log format {header['format']}; this release reads up to {format.VERSION}")

        self.scenario: dict[str, Any] = json.loads(header["scenario"])
        """As it was flown: in SI, with every default."""
        self.bench = header.get("bench", "")
        """The text of the bench file, if there was one."""
        self.provenance = {key: header[key] for key in ("format", "version", "code", "engine", "platform")}
        self.result: dict[str, Any] = json.loads(metadata[format.ENDING]["result"])
        """What `adcs run --json` printed, without the log's path."""
        self._fields: dict[str, Array] = {}
        self._times_s: dict[str, Array] = {}
        for channel in channels.values():
            self._add(channel, messages[channel.id], int(header["start_ns"]))

    def times_s(self, message: str) -> Array:
        """The time from the epoch of each row of a message, or of a "MESSAGE.FIELD"."""
        name = message.partition(".")[0]
        if name not in self._times_s:
            raise KeyError(f"{name} is not in the log; {suggest(name, self._times_s)}")
        return self._times_s[name]

    def __getitem__(self, key: str) -> Array:
        if key not in self._fields:
            raise KeyError(f"{key} is not in the log; {suggest(str(key), self._fields)}")
        return self._fields[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def _add(self, channel: Channel, messages: list[Message], start_ns: int) -> None:
        columns = read_description(json.loads(channel.metadata["columns"]))
        in_blocks = channel.topic == f"/{format.CYCLES_TOPIC}"
        skip = format.CYCLES_PREFIX_BYTES if in_blocks else len(format.CDR_LITTLE_ENDIAN)
        data = bytearray().join(memoryview(message.data)[skip:] for message in messages)
        fields = split(columns, np.frombuffer(data, format.FLOAT).reshape(-1, width(columns)))
        times_s = (
            fields["tick.time_s"] if in_blocks else np.array([m.log_time - start_ns for m in messages]) / 1e9
        )
        self._fields |= fields
        self._times_s |= {column.message: times_s for column in columns}


def load_log(path: str | os.PathLike[str]) -> Log:
    try:
        with Path(path).expanduser().open("rb") as file:
            return Log(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # mcap, zstandard, struct and json each have their own for damage
        raise InputError(f"{path}: is not a whole MCAP log ({type(error).__name__}: {error})") from None

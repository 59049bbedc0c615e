"""Reads a log back into arrays."""

import json
import logging
import os
import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from mcap.records import Channel, Metadata

from adcs.core.bus import Column, split, width
from adcs.maths.primitives import Array
from hil.errors import InputError, suggest
from hil.log import format
from hil.log.scan import Message, Scan, scanning
from hil.verdict.events import Event
from sim.protocol import read_description


class Log(Mapping[str, Array]):
    """`log["MESSAGE.FIELD"]` is an array with one row for each sample."""

    def __init__(self, scan: Scan) -> None:
        metadata, channels, self.events = {}, {}, list[Event]()
        data: dict[int, bytearray] = defaultdict(bytearray)
        stamps: dict[int, list[int]] = defaultdict(list)
        for record in scan.records():
            if isinstance(record, Channel):
                channels[record.id] = record
            elif isinstance(record, Metadata):
                metadata[record.name] = record.metadata
            elif format.HEADER in metadata and channels[record.channel].topic == f"/{format.EVENTS_TOPIC}":
                self.events.append(_event(record))
            elif format.HEADER in metadata:
                data[record.channel] += payload(channels[record.channel], record)
                stamps[record.channel].append(record.time_ns)
        header = checked_header(metadata.get(format.HEADER), scan.cut and not channels)

        self.cut = scan.cut
        """The file ends early. What it holds is sound."""
        self.scenario: dict[str, Any] = json.loads(header.get("scenario", "{}"))
        """As it was flown: in SI, with every default."""
        self.mapping: dict[str, Any] = json.loads(header.get("mapping", "{}"))
        """In place of the scenario, in a log of `adcs estimate`."""
        self.bench = header.get("bench", "")
        """The text of the bench file, if there was one."""
        self.provenance = {
            key: header.get(key, "") for key in ("format", "version", "code", "engine", "platform")
        }
        self._fields: dict[str, Array] = {}
        self._times_s: dict[str, Array] = {}
        for number, rows in data.items():
            self._add(channels[number], rows, (np.array(stamps[number]) - int(header["start_ns"])) / 1e9)
        end_s = max((times_s[-1] for times_s in self._times_s.values()), default=0.0)
        self.result: dict[str, Any] = {"verdict": "aborted", "reason": f"the log was cut at {end_s:g} s"}
        """What `adcs run --json` printed, without the log's path."""
        if format.ENDING in metadata:
            self.result = json.loads(metadata[format.ENDING]["result"])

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

    def _add(self, channel: Channel, data: bytearray, stamps_s: Array) -> None:
        columns = columns_of(channel)
        fields = split(columns, np.frombuffer(data, format.FLOAT).reshape(-1, width(columns)))
        self._fields |= fields
        self._times_s |= {column.message: fields.get("tick.time_s", stamps_s) for column in columns}


def load_log(path: str | os.PathLike[str]) -> Log:
    with scanning(path) as scan:
        log = Log(scan)
    if log.cut:
        logging.getLogger("hil").warning("%s: the log was cut short; all that it holds has been read", path)
    return log


def checked_header(header: dict[str, str] | None, may_be_lost: bool = False) -> dict[str, str]:
    if header is None and not may_be_lost:
        raise InputError("is an MCAP file, but not a log of adcs-hil")
    if header and int(header["format"]) > format.VERSION:
        raise InputError(f"has log format {header['format']}; this release reads up to {format.VERSION}")
    return header or {}


def columns_of(channel: Channel) -> list[Column]:
    return read_description(json.loads(channel.metadata["columns"]))


def payload(channel: Channel, message: Message) -> memoryview:
    """Its float64s."""
    in_blocks = channel.topic == f"/{format.CYCLES_TOPIC}"
    return message.data[format.CYCLES_PREFIX_BYTES if in_blocks else len(format.CDR_LITTLE_ENDIAN) :]


def _event(message: Message) -> Event:
    data, texts, start = message.data[len(format.CDR_LITTLE_ENDIAN) :], [], 8
    for _ in range(3):
        start += -start % 4 + 4
        (length,) = struct.unpack_from("<I", data, start - 4)
        texts.append(bytes(data[start : start + length - 1]).decode(errors="replace"))
        start += length
    return Event(struct.unpack_from("<d", data)[0], *texts)

"""`adcs replay`: feeds a log's inputs to the flight software again, and compares the commands."""

import dataclasses
import hashlib
import itertools
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from mcap.records import Channel, Metadata

from adcs.core.bus import Column, split, width
from adcs.core.message import Parameters
from adcs.engine import native
from adcs.engine.errors import EngineError
from adcs.engine.program import Engine
from adcs.flight import BOUNDARY, Flight
from adcs.hal import Command
from adcs.maths.primitives import Array
from hil import checkpoint
from hil.errors import InputError
from hil.log import format
from hil.log.reader import checked_header, columns_of, payload
from hil.log.scan import Message, Scan, scanning
from hil.log.writer import provenance
from hil.runner import choose_engine
from hil.scenario.loader import Setup, reload, retuned

_BLOCK_BYTES = 1 << 20


@dataclasses.dataclass
class Departure:
    """How one actuator's command differs from the recorded one."""

    field: str
    unit: str
    cycle: int
    time_s: float
    """Of the first difference."""
    recorded: float
    replayed: float
    largest: float = 0.0
    largest_at_s: float = 0.0
    rms: float = 0.0


@dataclasses.dataclass(frozen=True)
class Replay:
    cycles: int
    digest: str
    identical: bool
    departures: list[Departure]
    """The earliest first."""
    engine: str
    cut: bool
    notes: list[str]


def replay(path: str | os.PathLike[str], overrides: Mapping[str, Any], engine: str | None) -> Replay:
    """Each cycle is told the commands that were really sent in the last, since those made the samples."""
    with scanning(path) as scan:
        header, retunings = _metadata(scan)
        recorded_engine = header["engine"] if header["engine"] != "native" or native.compiler() else "vm"
        chosen = choose_engine(engine or recorded_engine)
        setup = reload("its scenario", json.loads(header["scenario"]), overrides, "--set")
        try:
            flight = Flight(setup.flight, chosen)
        except EngineError as error:
            raise InputError(str(error)) from None
        if header.get("checkpoint"):
            checkpoint.parse(header["checkpoint"], "its checkpoint").restore(flight)

        tally = _Tally(flight.bus.columns(Command))
        for columns, rows in _blocks(scan):
            fields = split(columns, rows)
            recorded = np.column_stack([np.empty((len(rows), 0)), *(fields[c.key] for c in tally.columns)])
            replayed = np.empty_like(recorded)
            ours, theirs = _inputs(flight, columns)
            data, commands, run = flight.bus.data, flight.bus.view(Command), flight.program.run
            for i, inputs in enumerate(rows[:, theirs]):
                for changes in retunings.get(tally.cycles + i, ()):
                    setup = _retune(setup, flight, changes)
                data[ours] = inputs
                run(tally.cycles + i)
                replayed[i], commands[:] = commands, recorded[i]
            tally.add(fields["tick.time_s"], recorded, replayed)
        if not tally.cycles:
            raise InputError("holds no cycle" + (", since it was cut so early" if scan.cut else ""))
    departures = tally.departures()
    notes = _notes(header, chosen) if departures else []
    if scan.cut:
        notes.append(f"the log was cut; its {tally.cycles:,} whole cycles were replayed")
    return Replay(tally.cycles, tally.digest.hexdigest(), not departures, departures, chosen, scan.cut, notes)


class _Tally:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns, self.cycles, self.digest = columns, 0, hashlib.sha256()
        self._found: dict[int, Departure] = {}
        self._squares = np.zeros(len(columns))

    def add(self, times_s: Array, recorded: Array, replayed: Array) -> None:
        self.digest.update(replayed.astype("<f8").tobytes())
        differs, gap = recorded.view(np.uint64) != replayed.view(np.uint64), abs(replayed - recorded)
        self._squares += (gap**2).sum(axis=0)
        for k in np.flatnonzero(differs.any(axis=0)).tolist():
            i, j, column = int(differs[:, k].argmax()), gap[:, k].argmax(), self.columns[k]
            first = (float(times_s[i]), float(recorded[i, k]), float(replayed[i, k]))
            found = self._found.setdefault(k, Departure(column.key, column.unit, self.cycles + i, *first))
            if gap[j, k] > found.largest:
                found.largest, found.largest_at_s = float(gap[j, k]), float(times_s[j])
        self.cycles += len(times_s)

    def departures(self) -> list[Departure]:
        for k, found in self._found.items():
            found.rms = math.sqrt(self._squares[k] / self.cycles)
        return sorted(self._found.values(), key=lambda found: found.cycle)


def _metadata(scan: Scan) -> tuple[dict[str, str], dict[int, list[dict[str, Any]]]]:
    header, retunings = None, defaultdict(list)
    for record in scan.records(messages=False):
        if isinstance(record, Metadata) and record.name == format.HEADER:
            header = record.metadata
        elif isinstance(record, Metadata) and record.name == format.RETUNING:
            retunings[int(record.metadata["cycle"])].append(json.loads(record.metadata["set"]))
    if header is None and scan.cut:
        raise InputError("holds no cycle, since it was cut so early")
    return checked_header(header), retunings


def _blocks(scan: Scan) -> Iterator[tuple[list[Column], Array]]:
    channel, data = None, bytearray()
    for record in itertools.chain(scan.records(), [None]):
        if isinstance(record, Channel) and record.topic == f"/{format.CYCLES_TOPIC}":
            channel = record
        elif isinstance(record, Message) and channel and record.channel == channel.id:
            data += payload(channel, record)
        if channel and data and (record is None or len(data) > _BLOCK_BYTES):
            columns = columns_of(channel)
            yield columns, np.frombuffer(data, format.FLOAT).reshape(-1, width(columns))
            data = bytearray()


def _inputs(flight: Flight, logged: Sequence[Column]) -> tuple[Array, Array]:
    """Where the same inputs lie on the bus, and in a logged row."""
    on_bus = split(flight.bus.columns(*BOUNDARY), np.arange(len(flight.bus.view(*BOUNDARY)))[None])
    in_row = split(logged, np.arange(width(logged))[None])
    keys = [
        c.key for c in flight.bus.columns(*BOUNDARY) if c in logged and c not in flight.bus.columns(Command)
    ]
    ours, theirs = (np.concatenate([places[key].ravel() for key in keys]) for places in (on_bus, in_row))
    return ours, theirs


def _retune(setup: Setup, flight: Flight, overrides: Mapping[str, Any]) -> Setup:
    setup = retuned(setup, overrides, "a command in the log")
    bus = Flight(setup.flight, "numpy").bus
    if bus.columns(Parameters) != flight.bus.columns(Parameters):
        raise InputError("--set does not fit with a change of parameters that was sent during the run")
    flight.bus.view(Parameters)[:] = bus.view(Parameters)
    return setup


def _notes(header: dict[str, str], engine: Engine) -> list[str]:
    now = provenance(engine)
    notes = [
        f"the log's {key} is {header[key]}, and this is {now[key]}"
        for key in ("code", "platform")
        if header[key] != now[key]
    ]
    if (header["engine"] == "numpy") != (engine == "numpy"):
        notes.append(f"the log's engine is {header['engine']}, which rounds differently from {engine}")
    return notes

"""Takes each block of cycles, joins it with the truth, and passes it to the digest, judges and log."""

import hashlib
import math

import numpy as np

from adcs.core.bus import Bus, Column, split, width
from adcs.core.message import Parameters
from adcs.flight import BOUNDARY, Flight
from adcs.hal import Command
from adcs.maths.primitives import Array
from adcs.modes import REASONS, Mode
from hil.log.writer import LogWriter
from hil.scenario.loader import Setup
from hil.verdict import signals
from hil.verdict.requirements import Judge
from hil.verdict.result import ModeEntry
from sim.truth import Truth

_SIGNAL_COLUMNS = [Column("signals", name, signal.unit, ()) for name, signal in signals.SIGNALS.items()]


class Recorder:
    def __init__(self, setup: Setup, flight: Flight, log: LogWriter | None) -> None:
        scenario, bus = setup.scenario, flight.bus
        self.cycles = 0
        self.digest = hashlib.sha256()
        self.timeline: list[ModeEntry] = []
        self.propellant_kg = 0.0
        self.judges = [
            Judge(each, signals.find(each.signal, scenario, setup.flight), scenario)
            for each in scenario.requirements
        ]
        self._scenario, self._log, self._columns = scenario, log, flight.columns
        self._boundary = bus.columns(*BOUNDARY)
        self._commands = slice(width(self._boundary) - len(bus.view(Command)), width(self._boundary))
        self._truth_columns = Bus([Truth], bus.devices, {}).columns(Truth)
        self._truth = np.empty((0, width(self._truth_columns)))
        """Truth runs a cycle ahead, so its last row waits here for the next block."""
        if log:
            log.write_messages(bus.columns(Parameters), np.zeros(1), bus.view(Parameters)[None])

    def take(self, flight_rows: bytes, truth_rows: bytes) -> None:
        """If the link has broken, there may be less truth than flight."""
        flight = np.frombuffer(flight_rows).reshape(-1, width(self._columns))
        truth = np.concatenate([self._truth, np.frombuffer(truth_rows).reshape(-1, self._truth.shape[1])])
        truth, self._truth = truth[: len(flight)], truth[len(flight) :]
        first, self.cycles = self.cycles, self.cycles + len(flight)
        self.digest.update(flight[:, self._commands].astype("<f8").tobytes())

        fields = split(self._columns, flight)
        for i in np.flatnonzero(fields["mode_state.entered"]):
            mode, reason = (
                Mode(int(fields["mode_state.mode"][i])),
                REASONS[int(fields["mode_state.reason"][i])],
            )
            self.timeline.append(ModeEntry(float(fields["tick.time_s"][i]), mode.name.lower(), reason))

        record = {key: values[: len(truth)] for key, values in fields.items()} | split(
            self._truth_columns, truth
        )
        self._judge(record, self.judges)
        if self._log and len(flight):
            self._write(self._log, first, flight, truth, record)

    def finish(self) -> None:
        """The state after the last cycle, which only the truth has."""
        record = split(self._truth_columns, self._truth)
        self._judge(record, [judge for judge in self.judges if not judge.reads_flight])
        if self._log:
            self._log.write_messages(self._truth_columns, record["truth.time_s"], self._truth)

    def _judge(self, record: signals.Record, judges: list[Judge]) -> None:
        self.propellant_kg = float(record["truth.propellant_kg"].max(initial=self.propellant_kg))
        with np.errstate(all="ignore"):  # a NaN fails its requirement, which says more than a warning would
            for judge in judges:
                judge.observe(record)

    def _write(self, log: LogWriter, first: int, flight: Array, truth: Array, record: signals.Record) -> None:
        every = max(1, math.floor(min(self._scenario.rate_hz / self._scenario.log.rate_hz, 1e15) + 1e-9))
        kept = slice(-first % every, len(truth), every)
        record = {key: values[kept] for key, values in record.items()}
        times_s, inner = record["truth.time_s"], width(self._boundary)
        with np.errstate(all="ignore"):
            derived = np.transpose(
                [signal.compute(record, self._scenario) for signal in signals.SIGNALS.values()]
            )
        log.write_messages(self._truth_columns, times_s, truth[kept])
        log.write_messages(_SIGNAL_COLUMNS, times_s, derived)
        log.write_messages(self._columns[len(self._boundary) :], times_s, flight[kept, inner:])
        log.write_cycles(self._boundary, first / self._scenario.rate_hz, flight[:, :inner])

"""Takes each block of cycles, joins it with the truth, and passes it to the digest, judges and log."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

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
from hil.verdict.requirements import Judge, appoint_judges
from hil.verdict.result import ModeEntry, Result
from sim.truth import Truth


class Layout:
    """What a run records. A row is the flight's variables, then `fast`, then `slow`."""

    def __init__(
        self, flight: Flight, has_truth: bool = True, fast: Sequence[Column] = (), slow: Sequence[Column] = ()
    ) -> None:
        bus = flight.bus
        self.columns = [*flight.columns, *fast, *slow]
        self.truth = Bus([Truth], bus.devices, {}).columns(Truth) if has_truth else []
        self.every_cycle = [*bus.columns(*BOUNDARY), *fast]
        self.commands = bus.columns(Command)
        self.parameters = bus.columns(Parameters), bus.view(Parameters).copy()

    def indices(self, columns: Sequence[Column]) -> Array:
        wanted = set(columns)
        return np.flatnonzero(np.repeat([c in wanted for c in self.columns], [c.size for c in self.columns]))


class Recorder:
    def __init__(self, setup: Setup, layout: Layout, log: LogWriter | None) -> None:
        self.judges = appoint_judges(setup, layout.columns + layout.truth)
        self.cycles = 0
        self.failure: str | None = None
        """Why the record is not whole."""
        self._setup, self._layout, self._log = setup, layout, log
        self._digest = hashlib.sha256()
        self._timeline: list[ModeEntry] = []
        self._propellant_kg = 0.0
        self._commands, self._every_cycle = (
            layout.indices(layout.commands),
            layout.indices(layout.every_cycle),
        )
        self._others = [column for column in layout.columns if column not in layout.every_cycle]
        self._signals = signals.available(layout.columns + layout.truth)
        self._logged_period = -1
        # Either side may run ahead, and its rows then wait here for the other's.
        self._flight = np.empty((0, width(layout.columns)))
        self._truth = np.empty((0, width(layout.truth)))
        with self._logging() as writer:
            if writer:
                writer.write_messages(layout.parameters[0], np.zeros(1), layout.parameters[1][None])

    def take(self, flight_rows: bytes, truth_rows: bytes = b"") -> signals.Record:
        """Returns the flight rows' fields."""
        flight = np.frombuffer(flight_rows).reshape(-1, self._flight.shape[1])
        fields = split(self._layout.columns, flight)
        self.cycles += len(flight)
        self._digest.update(flight[:, self._commands].astype("<f8").tobytes())
        for i in np.flatnonzero(fields["mode_state.entered"]):
            mode, reason = (
                Mode(int(fields["mode_state.mode"][i])),
                REASONS[int(fields["mode_state.reason"][i])],
            )
            self._timeline.append(ModeEntry(float(fields["tick.time_s"][i]), mode.name.lower(), reason))

        record = self._join(flight, truth_rows)
        self._judge(record, self.judges)
        with self._logging() as writer:
            if writer and len(record["tick.time_s"]):
                self._log_some(writer, record)
            if writer and len(flight):
                writer.write_cycles(self._layout.every_cycle, flight[0, 0], flight[:, self._every_cycle])
        return fields

    def conclude(self, reason: str | None, notes: Sequence[str] = (), **details: Any) -> Result:
        """`reason` is why the run broke off, if it did. `details` are the result's other fields."""
        if self._layout.truth and not reason:
            self._take_last_truth()
        outcomes = [judge.outcome() for judge in self.judges]
        reason = reason or self.failure
        result = Result(
            scenario=self._setup.name,
            seed=self._setup.scenario.seed,
            verdict="aborted"
            if reason
            else "pass"
            if all(outcome.passed for outcome in outcomes)
            else "fail",
            reason=reason,
            requirements=outcomes,
            modes=[entry.mode for entry in self._timeline],
            timeline=self._timeline,
            cycles=self.cycles,
            digest=self._digest.hexdigest(),
            propellant_kg=self._propellant_kg,
            notes=[*self._setup.notes, *notes],
            log=self._log.path if self._log else None,
            **details,
        )
        with self._logging() as writer:
            if writer:
                writer.finish(result.to_dict() | {"log": None})
        return (
            result
            if reason or not self.failure
            else dataclasses.replace(result, verdict="aborted", reason=self.failure)
        )

    def _join(self, flight: Array, truth_rows: bytes) -> signals.Record:
        """Each cycle that has its truth by now, with the truth of its deadline."""
        layout = self._layout
        if not layout.truth:
            return split(layout.columns, flight)
        if len(self._flight):
            flight = np.concatenate([self._flight, flight])
        truth = np.concatenate([self._truth, np.frombuffer(truth_rows).reshape(-1, self._truth.shape[1])])
        wanted, held = self._slots(flight[:, 0]), self._slots(split(layout.truth, truth)["truth.time_s"])
        rows = np.searchsorted(held, wanted)
        ready = int(np.count_nonzero(rows < len(held)))
        if (held[rows[:ready]] != wanted[:ready]).any():
            self.failure = "some truth was lost, since the recorder fell too far behind"
        self._flight, self._truth = flight[ready:], truth[rows[ready - 1] + 1 if ready else 0 :]
        return split(layout.columns, flight[:ready]) | split(layout.truth, truth[rows[:ready]])

    def _take_last_truth(self) -> None:
        """The state after the last cycle, which only the truth has."""
        if len(self._flight):
            self.failure = f"the simulator fell {len(self._flight)} cycles behind, and they were not judged"
        times_s = split(self._layout.truth, self._truth)["truth.time_s"]
        last = self._truth[self._slots(times_s) == self._setup.cycles]
        record = split(self._layout.truth, last)
        self._judge(record, [judge for judge in self.judges if judge.reads == {"truth"}])
        with self._logging() as writer:
            if writer:
                writer.write_messages(self._layout.truth, record["truth.time_s"], last)

    def _judge(self, record: signals.Record, judges: list[Judge]) -> None:
        if self._layout.truth:
            self._propellant_kg = float(record["truth.propellant_kg"].max(initial=self._propellant_kg))
        with np.errstate(all="ignore"):  # a NaN fails its requirement, which says more than a warning would
            for judge in judges:
                judge.observe(record)

    def _log_some(self, writer: LogWriter, record: signals.Record) -> None:
        """The first cycle in each of the log's periods."""
        scenario = self._setup.scenario
        every = max(1, math.floor(min(scenario.rate_hz / scenario.log.rate_hz, 1e15) + 1e-9))
        periods = self._slots(record["tick.time_s"]) // every
        kept = np.flatnonzero(np.diff(periods, prepend=self._logged_period))
        self._logged_period = periods[-1]
        if not len(kept):
            return
        record = {key: values[kept] for key, values in record.items()}
        with np.errstate(all="ignore"):
            record |= {
                f"signals.{name}": signal.compute(record, scenario) for name, signal in self._signals.items()
            }
        derived = [Column("signals", name, signal.unit, ()) for name, signal in self._signals.items()]
        columns = [*self._layout.truth, *derived, *self._others]
        rows = np.hstack([record[column.key].reshape(len(kept), column.size) for column in columns])
        writer.write_messages(columns, signals.times_s(record), rows)

    def _slots(self, times_s: Array) -> Array:
        """The numbers of the deadlines that these times belong to."""
        return np.floor(times_s * self._setup.scenario.rate_hz + 1e-5).astype(int)

    @contextlib.contextmanager
    def _logging(self) -> Iterator[LogWriter | None]:
        """Gives the writer, until the disk has failed once."""
        try:
            yield None if self._log is None or self._log.failed else self._log
        except OSError as error:
            assert self._log
            self._log.failed, self.failure = True, f"cannot write the log: {error.strerror}"

"""Chooses what of a run goes into its log, and carries on without it if the disk fails."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adcs.core.bus import Fields
from adcs.maths.primitives import Array
from hil.layout import Layout, Thinner
from hil.log.writer import LogWriter
from hil.scenario.schema import Scenario
from hil.verdict import signals
from hil.verdict.events import Event


class Logbook:
    def __init__(self, writer: LogWriter, layout: Layout, scenario: Scenario) -> None:
        self.path = writer.path
        self.failure: str | None = None
        self._writer, self._layout = writer, layout
        self._thinner = Thinner(layout, scenario, scenario.log.rate_hz)
        self._every_cycle = layout.indices(layout.every_cycle)
        self._periodic = [*layout.truth, *self._thinner.derived, *layout.periodic]
        self._periodic_places = layout.indices(layout.periodic)
        self._statuses = [list(group) for _, group in itertools.groupby(layout.statuses, lambda c: c.message)]
        self._isolated = dict.fromkeys((columns[0].key for columns in self._statuses), np.nan)
        with self._guard():
            writer.start()
            writer.add_messages(layout.parameter_columns, np.zeros(1), layout.parameters[None])

    def take(self, flight: Fields, record: Fields, events: Sequence[Event]) -> None:
        """`flight` has a row for each new cycle. `record` has those just joined with the truth."""
        if self.failure:
            return
        with self._guard():
            kept, derived = self._thinner.thin(record)
            if derived:
                flight_rows, *truth_rows = kept.tables
                rows = np.column_stack(
                    [*truth_rows, *derived.values(), flight_rows[:, self._periodic_places]]
                )
                self._writer.add_messages(self._periodic, signals.times_s(kept), rows)
            if len(cycles := flight.tables[0]):
                self._writer.add_cycles(self._layout.every_cycle, cycles[:, self._every_cycle])
                self._add_statuses(flight)
            for event in events:
                self._writer.add_event(event)
            self._writer.flush()

    def take_last_truth(self, times_s: Array, rows: Array) -> None:
        if not self.failure:
            with self._guard():
                self._writer.add_messages(self._layout.truth, times_s, rows)

    def take_retuning(self, cycle: int, time_s: float, overrides: dict[str, Any], parameters: Array) -> None:
        if not self.failure:
            with self._guard():
                self._writer.add_retuning(cycle, overrides)
                self._writer.add_messages(
                    self._layout.parameter_columns, np.array([time_s]), parameters[None]
                )

    def finish(self, result: dict[str, Any]) -> None:
        if not self.failure:
            with self._guard():
                self._writer.finish(result)

    def _add_statuses(self, fields: signals.Record) -> None:
        for columns in self._statuses:
            isolated = fields[columns[0].key]
            if (isolated != self._isolated[columns[0].key]).any():
                changes = np.flatnonzero(np.diff(isolated, prepend=self._isolated[columns[0].key]) != 0)
                rows = np.column_stack([fields[column.key][changes] for column in columns])
                self._writer.add_messages(columns, fields["tick.time_s"][changes], rows)
                self._isolated[columns[0].key] = isolated[-1]

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = f"cannot write the log: {error.strerror}"

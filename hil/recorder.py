"""Takes each block of cycles, joins it with the truth, and passes it to digest, judges, log and ground."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from adcs.control.sizing import top_rate_rad_s
from adcs.core.bus import Fields, width
from adcs.maths.primitives import Array
from hil.layout import Layout, slots
from hil.log.logbook import Logbook
from hil.log.writer import LogWriter
from hil.scenario.loader import Setup
from hil.verdict import signals
from hil.verdict.events import Chronicler, Event
from hil.verdict.fallback import FallbackTracker
from hil.verdict.requirements import Judge, appoint_judges
from hil.verdict.result import ModeEntry, Result

if TYPE_CHECKING:
    from hil.ground.desk import Desk

MAX_EVENTS = 1000


class Recorder:
    def __init__(self, setup: Setup, layout: Layout, writer: LogWriter | None, desk: "Desk | None") -> None:
        self.judges = appoint_judges(setup, layout.columns + layout.truth)
        self.cycles = 0
        self.lost: str | None = None
        """Why some cycles could not be judged."""
        self._setup, self._layout, self._desk = setup, layout, desk
        self._log = Logbook(writer, layout, setup.scenario) if writer else None
        self._digest, self._commands = hashlib.sha256(), layout.indices(layout.commands)
        self._chronicler = Chronicler(setup.scenario, setup.flight.uses_gyros)
        self._events: list[Event] = []
        self._timeline: list[ModeEntry] = []
        self._modes = FallbackTracker()
        self._propellant_kg = 0.0
        self._of_flight, self._of_truth = Fields.over(layout.columns), Fields.over(layout.truth)
        self._of_both = Fields.over(layout.columns, layout.truth)
        # Either side may run ahead, and its rows then wait here for the other's.
        self._flight = np.empty((0, width(layout.columns)))
        self._truth = np.empty((0, width(layout.truth)))

    @property
    def failure(self) -> str | None:
        """Why the record is not whole."""
        return self.lost or (self._log.failure if self._log else None)

    def take(self, flight_rows: Array | bytes, truth_rows: bytes = b"") -> signals.Record:
        """Returns the flight rows' fields. It keeps no view of them."""
        flight = (np.frombuffer(flight_rows) if isinstance(flight_rows, bytes) else flight_rows).reshape(
            -1, self._flight.shape[1]
        )
        fields = self._of_flight(flight)
        self.cycles += len(flight)
        self._digest.update(flight[:, self._commands].astype("<f8").tobytes())
        events = sorted([*self._take_commands(), *self._chronicler.read(fields)], key=lambda e: e.time_s)
        self._events += events[: MAX_EVENTS - len(self._events)]
        self._timeline += [ModeEntry(e.time_s, e.what, e.reason) for e in events if e.source == "mode"]
        self._modes.observe(fields)

        record = self._join(flight, truth_rows)
        self._judge(record, self.judges)
        if self._log:
            self._log.take(fields, record, events)
        if self._desk:
            self._desk.publish(record, events)
        return fields

    def conclude(self, reason: str | None, notes: Sequence[str] = (), **details: Any) -> Result:
        """`reason` is why the run broke off, if it did. `details` are the result's other fields."""
        if self._desk:
            self._desk.stop_listening()
            self.take(b"")
        if self._layout.truth and not reason:
            self._take_last_truth()
        outcomes = [judge.outcome() for judge in self.judges]
        reason, passed = reason or self.failure, all(outcome.passed for outcome in outcomes)
        result = Result(
            scenario=self._setup.name,
            seed=self._setup.scenario.seed,
            verdict="aborted" if reason else "pass" if passed else "fail",
            reason=reason,
            requirements=outcomes,
            modes=[entry.mode for entry in self._timeline],
            timeline=self._timeline,
            events=sorted(self._events, key=lambda event: event.time_s),
            cycles=self.cycles,
            digest=self._digest.hexdigest(),
            propellant_kg=self._propellant_kg,
            notes=[*self._setup.notes, *notes],
            log=self._log.path if self._log else None,
            fallback=self._modes.fallback,
            top_rate_deg_s=math.degrees(top_rate_rad_s(self._setup.flight)),
            **details,
        )
        if self._log:
            self._log.finish(result.to_dict() | {"log": None})
        if self.failure and not reason:
            return dataclasses.replace(result, verdict="aborted", reason=self.failure)
        return result

    def _take_commands(self) -> list[Event]:
        """Those that were sent to the running bench."""
        entries = self._desk.take_journal() if self._desk else []
        for entry in entries:
            if self._log and entry.parameters is not None:
                self._log.take_retuning(entry.cycle, entry.event.time_s, entry.overrides, entry.parameters)
        return [entry.event for entry in entries]

    def _join(self, flight: Array, truth_rows: bytes) -> Fields:
        """Each cycle that has its truth by now, with the truth of its deadline."""
        layout, rate_hz = self._layout, self._setup.scenario.rate_hz
        if not layout.truth:
            return self._of_flight(flight)
        if len(self._flight):
            flight = np.concatenate([self._flight, flight])
        truth = np.concatenate([self._truth, np.frombuffer(truth_rows).reshape(-1, self._truth.shape[1])])
        wanted, held = (
            slots(flight[:, 0], rate_hz),
            slots(self._of_truth(truth)["truth.time_s"], rate_hz),
        )
        rows = np.searchsorted(held, wanted)
        ready = int(np.count_nonzero(rows < len(held)))
        if (held[rows[:ready]] != wanted[:ready]).any():
            self.lost = "some truth was lost, since the recorder fell too far behind"
        self._flight, self._truth = flight[ready:].copy(), truth[rows[ready - 1] + 1 if ready else 0 :]
        return self._of_both(flight[:ready], truth[rows[:ready]])

    def _take_last_truth(self) -> None:
        """The state after the last cycle, which only the truth has."""
        if len(self._flight):
            self.lost = f"the simulator fell {len(self._flight)} cycles behind, and they were not judged"
        times_s = self._of_truth(self._truth)["truth.time_s"]
        last = self._truth[slots(times_s, self._setup.scenario.rate_hz) == self._setup.cycles]
        record = self._of_truth(last)
        self._judge(record, [judge for judge in self.judges if judge.reads == {"truth"}])
        if self._log:
            self._log.take_last_truth(record["truth.time_s"], last)

    def _judge(self, record: signals.Record, judges: list[Judge]) -> None:
        if self._layout.truth:
            self._propellant_kg = float(record["truth.propellant_kg"].max(initial=self._propellant_kg))
        with np.errstate(all="ignore"):  # a NaN fails its requirement, which says more than a warning would
            for judge in judges:
                judge.observe(record)

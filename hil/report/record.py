"""One log, as a report sees it."""

import dataclasses
import json
import math
import os
from typing import Any

from hil.log.reader import Stream
from hil.log.scan import scanning
from hil.report.traces import Traces
from hil.verdict.events import Event
from hil.verdict.fallback import Fallback
from hil.verdict.requirements import Outcome

_PIECE_BYTES = 2 << 20


@dataclasses.dataclass(frozen=True)
class Record:
    name: str
    header: dict[str, str]
    scenario: dict[str, Any]
    """Empty for an estimate."""
    result: dict[str, Any]
    outcomes: list[Outcome]
    events: list[Event]
    traces: Traces

    @property
    def fallback(self) -> Fallback | None:
        return Fallback(**found) if (found := self.result.get("fallback")) else None

    @property
    def modes(self) -> list[tuple[float, float, str]]:
        """Each with when it began and ended."""
        entries = [event for event in self.events if event.source == "mode"]
        ends_s = [*(event.time_s for event in entries), self.traces.end_s][1:]
        return [(event.time_s, end_s, event.what) for event, end_s in zip(entries, ends_s, strict=True)]


def read_record(path: str | os.PathLike[str]) -> Record:
    with scanning(path) as scan:
        stream, traces = Stream(scan), Traces()
        for piece in stream.pieces(Traces.wants, _PIECE_BYTES):
            traces.take(piece.fields, piece.times_s)
        header, result = stream.header, stream.result
        outcomes = [
            Outcome(
                **(
                    {"tolerance": None}
                    | each
                    | {key: math.nan for key in ("value", "margin") if each[key] is None}
                )
            )
            for each in result.get("requirements", ())
        ]
        scenario, events = (
            json.loads(header.get("scenario", "{}")),
            sorted(stream.events, key=lambda event: event.time_s),
        )
    return Record(header.get("name", "an empty log"), header, scenario, result, outcomes, events, traces)

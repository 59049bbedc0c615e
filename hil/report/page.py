"""The report, from top to bottom."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hil.pages.page import Page, Styled, verdict
from hil.report.plots import Plotter, attitude_view
from hil.report.record import Record, read_record
from hil.verdict.result import heading, summarise

MAX_ROWS = 2000
_VIEW = (
    '<canvas width="640" height="440" style="max-width:100%;touch-action:none;cursor:grab"></canvas>'
    '<p><button>Play</button> <input type="range" min="0" aria-label="time" style="width:330px"> '
    '<select aria-label="frame"><option value="orbit">orbit frame<option value="eci">inertial frame</select>'
    "</p><p><output></output></p>"
)
_COUNTS = ("polls", "bad_frames", "timeouts", "lost", "faults", "limited")


def write_report(logs: Sequence[str | os.PathLike[str]], path: Path) -> Path:
    """Of one log, or comparing two."""
    records = list(map(read_record, logs))
    first, plotter = records[0], Plotter(records)
    if len(records) == 1:
        page = Page(first.name, _badge(first))
        page.text(_summary(first))
    else:
        page = Page(" against ".join(record.name for record in records))
        rows = zip("AB", logs, records, strict=True)
        page.table(
            ["", "log", "verdict", ""],
            ([n, Path(log).name, _badge(r) or "", _summary(r)] for n, log, r in rows),
        )
    _requirements(page, records)
    for tag, record in _tagged(records):
        for remark in (*record.result.get("notes", ()), *record.result.get("warnings", ())):
            page.text(tag + remark, aside=True)
    if len(records) > 1:
        page.heading("What differs")
        a, b = (record.scenario or json.loads(record.header.get("mapping", "{}")) for record in records)
        page.table(["key", "A", "B"], list(_differences(a, b))[:MAX_ROWS], scrolls=True)
        if all(digests := [record.result.get("digest") for record in records]):
            same = digests[0] == digests[1]
            page.text("Their actuator commands " + ("are the same to the last bit." if same else "differ."))

    if any(record.events for record in records):
        page.heading("Modes and events")
        page.plot(plotter.timeline(), "time")
        _events(page, records)
    for title, figures in (
        ("Pointing, and what was judged", plotter.pointing()),
        ("Knowledge", plotter.knowledge()),
        ("Rates and actuators", plotter.motion()),
    ):
        for i, content in enumerate(figures):
            if not i:
                page.heading(title)
            page.plot(content, "time")
    if views := [view for view in map(attitude_view, records) if view]:
        page.heading("Attitude")
        page.text(
            "Drag to look around. It is the truth where the log has that, and else the estimate.", aside=True
        )
        with page.side_by_side():
            for view in views:
                page.widget(_VIEW, view, "attitude.js")
    _timing(page, records, plotter)
    page.text(
        "Eclipses are shaded. Each line keeps the least and greatest of the logged values in every "
        "stretch of time. "
        "Requirements were judged on every cycle, and a ring marks each one's value.",
        aside=True,
    )
    for tag, record in _tagged(records):
        facts = (f"{key} {record.header.get(key)}" for key in ("version", "engine", "platform", "code"))
        page.text(tag + ", ".join(facts), aside=True)
    page.save(path)
    return path


def _tagged(records: list[Record]) -> Iterator[tuple[str, Record]]:
    return zip(["A: ", "B: "] if records[1:] else [""], records, strict=True)


def _badge(record: Record) -> Styled | None:
    word = record.result.get("verdict")
    return Styled(*heading(word, record.outcomes, record.fallback)) if word else None


def _summary(record: Record) -> str:
    result = record.result
    if "method" in result:
        error = f"; {truth['rms_deg']:.3g} deg rms from the truth" if (truth := result["truth"]) else ""
        rows = f"{result['estimated_rows']:,} of {result['rows']:,} rows"
        return f"{result['method']}: an attitude for {rows}{error}."
    flown = (
        f" Seed {result['seed']}, {result['cycles']:,} cycles, {record.traces.end_s:,.0f} s."
        if "seed" in result
        else ""
    )
    return f"{summarise(result.get('reason'), record.outcomes, record.fallback)}.{flown}"


def _requirements(page: Page, records: list[Record]) -> None:
    rows: list[list[str | Styled]] = [
        [
            outcome.name,
            *[tag] * (len(records) > 1),
            *outcome.cells,
            "cut short" if cut else verdict(outcome.passed),
            outcome.remark,
            Styled(outcome.caveat, "aborted"),
        ]
        for tag, record in zip("AB", records, strict=False)
        for cut in [record.result.get("verdict") == "aborted"]
        for outcome in record.outcomes
    ]
    order = [row[0] for row in rows]
    titles = ["requirement", *["log"] * (len(records) > 1), "value", "limit", "margin", "result", "", ""]
    page.table(titles, sorted(rows, key=lambda row: order.index(row[0])))


def _events(page: Page, records: list[Record]) -> None:
    events = sorted(
        ((e.time_s, tag, e) for tag, r in zip("AB", records, strict=False) for e in r.events),
        key=lambda x: x[:2],
    )
    rows = (
        [f"{time_s:.1f}", *[tag] * (len(records) > 1), f"{e.source} {e.what}", e.reason]
        for time_s, tag, e in events[:MAX_ROWS]
    )
    page.table(["time, s", *["log"] * (len(records) > 1), "event", "reason"], rows, scrolls=True)
    if len(events) > MAX_ROWS:
        page.text(f"The log has {len(events) - MAX_ROWS:,} more.", aside=True)


def _timing(page: Page, records: list[Record], plotter: Plotter) -> None:
    page.heading("Timing and links")
    for tag, record in _tagged(records):
        timing = record.result.get("timing")
        page.text(
            f"{tag}{timing['missed']} deadlines missed and {timing['overruns']} overrun. Lateness: median "
            f"{timing['lateness_p50_us']:g} µs, p99 {timing['lateness_p99_us']:g}, worst "
            f"{timing['lateness_max_us']:.0f}. "
            f"Work: median {timing['work_p50_us']:g} µs, p99 {timing['work_p99_us']:g}."
            if timing
            else f"{tag}No figures of deadlines: those come from a whole run in real time."
        )
    with page.side_by_side():
        for content in plotter.timing():
            page.plot(content)
    devices = [
        (tag, device) for tag, record in _tagged(records) for device in record.result.get("devices", ())
    ]
    rows = ([tag + d["name"], d["driver"], *(f"{d[key]:,}" for key in _COUNTS)] for tag, d in devices)
    page.table(["device", "driver", *(key.replace("_", " ") for key in _COUNTS)], rows)
    for content in plotter.links():
        page.plot(content, "time")


def _differences(a: Any, b: Any, key: str = "") -> Iterator[list[str]]:
    if isinstance(a, dict) and isinstance(b, dict):
        for name in a | b:
            yield from _differences(a.get(name), b.get(name), f"{key}.{name}")
    elif a != b:
        yield [key[1:], *(json.dumps(each, ensure_ascii=False)[:200] for each in (a, b))]

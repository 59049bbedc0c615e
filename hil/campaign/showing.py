"""A campaign as tables, commands, JSON and a page."""

import dataclasses
import math
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.campaign.summary import PERCENTILES, Summary, pass_interval
from hil.pages.page import COLOURS, RED, Figure, Page, Styled, figure
from hil.scenario.schema import Requirement
from hil.verdict.result import NOTHING_JUDGED, without_nan

MAX_LISTED = 10
MAX_PLOTTED = 5000
_ONLY_SEEDS = (
    "with no [[dispersions]], cases differ only in their seeds, and so in noise and drawn errors. "
    "leo-cubesat has some, with --set variant=dispersed"
)


def headline(summary: Summary) -> str:
    runs, (low, high) = len(summary.rows), pass_interval(summary.passed, len(summary.rows))
    rate = f"{summary.passed / runs:.1%}, and {low:.1%} to {high:.1%} at 95% confidence"
    cases = f"{summary.passed:,} of {runs:,} cases"
    lead = f"{cases} pass: {rate}" if summary.spreads else f"{cases} ran to the end; {NOTHING_JUDGED}"
    causes = [fallback.cause for fallback in summary.fallbacks.values()]
    counts = {
        "ended in a fallback mode": len(causes) - causes.count(None),
        "ended before reaching the goal": causes.count(None),
        "had a requirement judged in a fallback mode": sum(
            bool(row["judged_in_fallback"]) for row in summary.rows
        ),
        "were flown before": summary.resumed,
    }
    return "; ".join([lead, *(f"{count:,} {words}" for words, count in counts.items() if count)])


def notes(summary: Summary) -> Iterator[str]:
    """Those that differ only in their numbers are given once."""
    if not summary.nominal.scenario.dispersions:
        yield _ONLY_SEEDS
    elif summary.spreads and not any(spread.drivers for spread in summary.spreads):
        yield "no input goes with a requirement more than chance would explain; more runs may show one"
    for spread in summary.spreads:
        if count := spread.judged_in_fallback:
            cases = f"{count:,} of {len(summary.rows):,} cases"
            yield f"{_one_line(spread.name)}: judged in a fallback mode in {cases}"
    alike: dict[str, list[tuple[int, str]]] = {}
    for row in summary.rows:
        for note in row["notes"]:
            alike.setdefault(re.sub(r"[\d.,]+", "", note), []).append((row["case"], note))
    for found in list(alike.values())[:MAX_LISTED]:
        (case, note), others = found[0], len({case for case, _ in found}) - 1
        yield f"case {case}{f' and {others:,} more' * bool(others)}: {_one_line(note)}"


def tables(summary: Summary) -> Iterator[tuple[list[str], list[list[str | Styled]]]]:
    def number(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.3g}" if abs(value) < 999 else f"{value:.6g}"

    runs, requirements = len(summary.rows), summary.nominal.scenario.requirements
    yield (
        ["requirement", "passed", *(f"{p}%" for p in PERCENTILES), "worst", "limit"],
        [
            [
                _one_line(each.name),
                Styled(f"{each.passed:,}", "pass" if each.passed == runs else "fail"),
                *map(number, (*each.percentiles.values(), each.worst)),
                number(_limit(requirement)),
            ]
            for each, requirement in zip(summary.spreads, requirements, strict=True)
        ],
    )
    yield (
        ["requirement", "goes most with", "rank correlation"],
        [[each.name, name, f"{rho:+.2f}"] for each in summary.spreads for name, rho in each.drivers.items()],
    )


def command(summary: Summary, options: Sequence[str], case: int) -> str:
    return shlex.join(["adcs", "run", summary.source, *options, "--case", str(case)])


def reruns(summary: Summary, options: Sequence[str]) -> Iterator[str]:
    """The worst case of each requirement, and the first of those that failed otherwise or fell back."""
    why: dict[int, list[str]] = {}
    for each in summary.spreads:
        if each.worst_case is not None:
            why.setdefault(each.worst_case, []).append(f"worst for {each.name}")
    for row in [row for row in summary.rows if row["verdict"] != "pass" and row["case"] not in why][
        :MAX_LISTED
    ]:
        why[row["case"]] = [": ".join(filter(None, [row["verdict"], row["reason"]]))]
    for case, fallback in [each for each in summary.fallbacks.items() if each[1].cause][:MAX_LISTED]:
        why.setdefault(case, []).append(str(fallback))
    for case, reasons in why.items():
        yield f"{command(summary, options, case)}  # {_one_line('; '.join(reasons))}"


def as_json(summary: Summary, options: Sequence[str], page: Path) -> dict[str, Any]:
    return without_nan(
        {
            "scenario": summary.nominal.name,
            "runs": len(summary.rows),
            "passed": summary.passed,
            "pass_interval": list(pass_interval(summary.passed, len(summary.rows))),
            "digest": summary.digest,
            "resumed": summary.resumed,
            "requirements": [
                dataclasses.asdict(each)
                | {"rerun": None if each.worst_case is None else command(summary, options, each.worst_case)}
                for each in summary.spreads
            ],
            "failed": [
                {key: row[key] for key in ("case", "verdict", "reason")}
                for row in summary.rows
                if row["verdict"] != "pass"
            ],
            "fallbacks": [{"case": case} | vars(each) for case, each in summary.fallbacks.items()],
            "summary": headline(summary),
            "notes": list(notes(summary)),
            "results": str(summary.journal),
            "plots": str(page),
        }
    )


def write_page(summary: Summary, options: Sequence[str]) -> Path:
    page, path = Page(f"Campaign of {summary.nominal.name}"), summary.journal.with_suffix(".html")
    page.text(headline(summary) + ".")
    for titles, rows in tables(summary):
        page.table(titles, rows)
    for note in notes(summary):
        page.text(note, aside=True)
    page.code("\n".join(reruns(summary, options)))
    for i, (spread, requirement) in enumerate(
        zip(summary.spreads, summary.nominal.scenario.requirements, strict=True)
    ):
        page.heading(spread.name)
        values, limit, signal = (
            summary.values(i),
            _limit(requirement),
            f"{requirement.statistic} of {requirement.signal}",
        )
        known, red = np.sort(values[np.isfinite(values)]), {"color": RED, "dash": "dash", "width": 1.5}
        shown = np.unique(np.linspace(0, len(known) - 1, min(len(known), MAX_PLOTTED)).astype(int))
        curve: Figure = {
            "x": known[shown],
            "y": 100 * (shown + 1) / max(len(known), 1),
            "mode": "lines",
            "line": {"shape": "hv"},
        }
        with page.side_by_side():
            mark = {"type": "line", "x0": limit, "x1": limit, "yref": "paper", "y0": 0, "y1": 1, "line": red}
            page.plot(figure([curve], "Cases at or below each value", signal, "%", shapes=[mark]))
            for name in list(spread.drivers)[:1]:
                failed = summary.values(i, 2) == 0
                cases = np.argsort(~failed, kind="stable")[:MAX_PLOTTED]
                marker = {"size": 5, "color": np.where(failed[cases], RED, COLOURS[0]).tolist()}
                points = {
                    "x": summary.inputs[name.strip("|")][cases],
                    "y": values[cases],
                    "mode": "markers",
                    "marker": marker,
                }
                page.plot(
                    figure(
                        [points | {"text": [f"case {n}" for n in cases]}],
                        "Against what matters most",
                        name.strip("|"),
                        signal,
                    )
                )
    page.save(path)
    return path


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _limit(requirement: Requirement) -> float:
    return next(each for each in (requirement.below, requirement.above, requirement.near) if each is not None)

"""What `adcs run` shows."""

import contextlib
import io
import signal
import sys
import time
from collections.abc import Iterator

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from hil.cli.output import emit
from hil.runner import Interrupted, Progress
from hil.verdict.requirements import Outcome
from hil.verdict.result import Result

_STYLES = {"pass": "bold green", "fail": "bold red", "aborted": "bold yellow"}
_PIPED_WIDTH = 160


@contextlib.contextmanager
def progress_bar(name: str) -> Iterator[Progress]:
    """Also takes over Ctrl-C and SIGTERM once the loop runs, so that the run ends between two blocks."""
    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        auto_refresh=False,  # a refreshing thread would contend with the loop
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task(f"preparing {name} (the first run compiles)", total=None)
    signals: list[int] = []
    drawn_s = 0.0

    def update(done: int, total: int) -> None:
        nonlocal drawn_s
        if done == 0:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN:
                    signal.signal(number, lambda received, _: signals.append(received))
        if signals and done < total:
            raise Interrupted(f"stopped by {signal.Signals(signals[0]).name}")
        if time.monotonic() - drawn_s > 0.1:
            bar.update(task, description=name, completed=done, total=total, refresh=True)
            drawn_s = time.monotonic()

    with bar:
        yield update


def print_result(result: Result, to_stderr: bool) -> None:
    # Names are the user's, so nothing is read as markup.
    stream = sys.stderr if to_stderr else sys.stdout
    like = Console(file=stream)
    text = io.TextIOWrapper(io.BytesIO(), like.encoding, "backslashreplace")
    width = like.width if like.is_terminal else _PIPED_WIDTH
    _render(
        result,
        Console(
            file=text,
            force_terminal=like.is_terminal,
            width=width,
            markup=False,
            highlight=False,
            emoji=False,
        ),
    )
    text.seek(0)
    emit(text.read(), stream)


def _render(result: Result, console: Console) -> None:
    for note in result.notes:
        console.print(f"note: {note}", style="yellow", soft_wrap=True)
    console.print(
        f"{result.scenario}: seed {result.seed}, {result.cycles:,} cycles, {result.engine} engine\n"
    )

    timeline = _table(Column("time s", justify="right"), Column("mode"), Column("reason"))
    for entry in result.timeline:
        timeline.add_row(f"{entry.time_s:.1f}", entry.mode, entry.reason)
    numbers = (Column(title, justify="right", no_wrap=True) for title in ("value", "limit", "margin"))
    requirements = _table(Column("requirement", overflow="fold"), *numbers, Column("result"))
    for outcome in result.requirements:
        requirements.add_row(*_row(outcome, judged=result.verdict != "aborted"))
    for table in (timeline, requirements):
        if table.rows:
            console.print(table)
            console.print()

    if result.propellant_kg:
        console.print(f"propellant  {result.propellant_kg * 1000:.4g} g")
    console.print(f"digest      {result.digest[:16]}")
    if result.log:
        console.print(f"log         {result.log}", soft_wrap=True)
    met = sum(outcome.passed for outcome in result.requirements)
    detail = result.reason or f"{met} of {len(result.requirements)} requirements met"
    console.print(
        Text.assemble((result.verdict.upper(), _STYLES[result.verdict]), f": {detail}"), soft_wrap=True
    )


def _table(*columns: Column) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def _row(outcome: Outcome, judged: bool) -> list[Text]:
    unit = "" if outcome.unit in ("1", "flag") else f" {outcome.unit}"
    if outcome.problem:
        value, margin = "-", "-"
    else:
        value = f"{outcome.value:.3g}{unit}" if abs(outcome.value) < 999 else f"{outcome.value:.6g}{unit}"
        margin = f"{outcome.margin / abs(outcome.limit):+.0%}" if outcome.limit else f"{outcome.margin:+.3g}"
    word = "pass" if outcome.passed else "fail"
    verdict = Text(word, _STYLES[word]) if judged else Text("cut short")
    if judged and not outcome.passed:
        verdict.append(
            f": {outcome.problem}"
            if outcome.problem
            else f" at {outcome.time_s:g} s"
            if outcome.time_s
            else ""
        )
    limit = f"{'<' if outcome.relation == 'below' else '>'} {outcome.limit:g}"
    name = "".join(c if c.isprintable() else " " for c in outcome.name)
    return [Text(name), Text(value), Text(limit), Text(margin), verdict]

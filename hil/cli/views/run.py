"""What `adcs run` shows."""

import contextlib
import signal
from collections.abc import Iterator

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from hil.cli.output import STOP_SIGNALS
from hil.cli.views.terminal import STYLES, print_tables, table
from hil.lockstep import Interrupted, Progress
from hil.progress import progress_bar
from hil.verdict.events import Event
from hil.verdict.requirements import Outcome
from hil.verdict.result import Result, heading

_MAX_EVENTS = 40


@contextlib.contextmanager
def lockstep_progress(name: str, shown: bool) -> Iterator[Progress]:
    """Also takes over the stop signals once the loop runs, so that the run ends between two blocks."""
    signals: list[int] = []
    with progress_bar(name, shown) as draw:

        def update(done: int, total: int) -> None:
            for number in STOP_SIGNALS if done == 0 else ():
                if signal.getsignal(number) != signal.SIG_IGN:
                    signal.signal(number, lambda received, _: signals.append(received))
            if signals and done < total:
                raise Interrupted(f"stopped by {signal.Signals(signals[0]).name}")
            draw(done, total)

        draw(0, 0)
        yield update


def print_result(result: Result, console: Console) -> None:
    for note in result.notes:
        console.print(f"note: {note}", style="yellow", soft_wrap=True)
    console.print(
        f"{result.scenario}: seed {result.seed}, {result.cycles:,} cycles, {result.engine} engine\n"
    )

    timeline = _timeline(result)
    numbers = (Column(title, justify="right", no_wrap=True) for title in ("value", "limit", "margin"))
    requirements = table(Column("requirement", overflow="fold"), *numbers, Column("result"))
    for outcome in result.requirements:
        requirements.add_row(*_row(outcome, judged=result.verdict != "aborted"))
    counts = ("polls", "bad_frames", "timeouts", "lost", "faults", "limited")
    devices = table(Column("device"), *(Column(key.replace("_", " "), justify="right") for key in counts))
    for device in result.devices:
        devices.add_row(device["name"], *(str(device[key]) for key in counts))
    print_tables(console, timeline, devices, requirements)

    if timing := result.timing:
        console.print(
            f"lateness    median {timing.lateness_p50_us:g} us, p99 {timing.lateness_p99_us:g}, "
            f"worst {timing.lateness_max_us:.0f}"
        )
        console.print(f"work        median {timing.work_p50_us:g} us, p99 {timing.work_p99_us:g}")
        console.print(f"deadlines   {timing.missed} missed, {timing.overruns} overrun")
    if "detumble" in result.modes:
        console.print(f"top rate    {result.top_rate_deg_s:.3g} deg/s can be damped")
    if result.propellant_kg:
        console.print(f"propellant  {result.propellant_kg * 1000:.4g} g")
    console.print(f"digest      {result.digest[:16]}")
    if result.log:
        console.print(f"log         {result.log}", soft_wrap=True)
    if result.report:
        console.print(f"report      {result.report}", soft_wrap=True)
    word, style = heading(result.verdict, result.requirements, result.fallback)
    console.print(Text.assemble((word, STYLES[style]), f": {result.summary}"), soft_wrap=True)


def _timeline(result: Result) -> Table:
    """Every change of mode, among the first of the other events."""
    timeline = table(Column("time s", justify="right"), Column("event", overflow="fold"), Column("reason"))
    modes = [Event(entry.time_s, "mode", entry.mode, entry.reason) for entry in result.timeline]
    others = [event for event in result.events if event.source != "mode"]
    for event in sorted(others[:_MAX_EVENTS] + modes, key=lambda event: event.time_s):
        words = f"{event.source} {event.what}"
        timeline.add_row(f"{event.time_s:.1f}", words, event.reason, style="bold" if event in modes else None)
    if len(others) > _MAX_EVENTS:
        timeline.add_row("", "and more", "the log has every event")
    return timeline


def _row(outcome: Outcome, judged: bool) -> list[Text]:
    word = "pass" if outcome.passed else "fail"
    verdict = Text(word, STYLES[word]) if judged else Text("cut short")
    if judged and not outcome.passed and outcome.remark:
        verdict.append(f"{':' * bool(outcome.problem)} {outcome.remark}")
    if outcome.caveat:
        verdict.append(f", {outcome.caveat}", STYLES["aborted"])
    name = "".join(c if c.isprintable() else " " for c in outcome.name)
    return [Text(name), *map(Text, outcome.cells), verdict]

"""What `adcs replay` shows."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.table import Column
from rich.text import Text

from hil.cli import display
from hil.cli.output import emit
from hil.replay import replay
from hil.verdict.result import without_nan


def run_replay(log: Path, overrides: Mapping[str, Any], engine: str | None, as_json: bool) -> bool:
    result = replay(log, overrides, engine)
    titles = ("from s", "largest", "at s", "rms")
    table = display.table(Column("command", overflow="fold"), *(Column(t, justify="right") for t in titles))
    for each in result.departures:
        sizes = f"{each.largest:.3g} {each.unit}", f"{each.largest_at_s:.2f}", f"{each.rms:.3g}"
        table.add_row(each.field, f"{each.time_s:.2f}", *sizes)
    with display.screen(to_stderr=as_json) as console:
        for note in result.notes:
            console.print(f"note: {note}", style="yellow", soft_wrap=True)
        display.print_tables(console, table)
        console.print(f"digest      {result.digest[:16]}")
        verdict = Text.assemble(
            ("IDENTICAL", display.STYLES["pass"]), f": every command of {result.cycles:,} cycles"
        )
        for first in result.departures[:1]:
            values = f"{first.field} is {first.replayed!r}, and was {first.recorded!r}"
            verdict = Text.assemble(
                ("DEPARTS", display.STYLES["fail"]), f" in cycle {first.cycle:,}: {values}"
            )
        console.print(verdict, soft_wrap=True)
    if as_json:
        emit(json.dumps(without_nan(dataclasses.asdict(result))) + "\n")
    return result.identical

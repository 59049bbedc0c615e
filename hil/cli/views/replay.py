"""What `adcs replay` shows."""

from rich.console import Console
from rich.table import Column
from rich.text import Text

from hil.cli.views import terminal
from hil.replay import Replay


def print_replay(result: Replay, console: Console) -> None:
    titles = ("from s", "largest", "at s", "rms")
    table = terminal.table(Column("command", overflow="fold"), *(Column(t, justify="right") for t in titles))
    for each in result.departures:
        sizes = f"{each.largest:.3g} {each.unit}", f"{each.largest_at_s:.2f}", f"{each.rms:.3g}"
        table.add_row(each.field, f"{each.time_s:.2f}", *sizes)
    for note in result.notes:
        console.print(f"note: {note}", style="yellow", soft_wrap=True)
    terminal.print_tables(console, table)
    console.print(f"digest      {result.digest[:16]}")
    verdict = Text.assemble(
        ("IDENTICAL", terminal.STYLES["pass"]), f": every command of {result.cycles:,} cycles"
    )
    for first in result.departures[:1]:
        values = f"{first.field} is {first.replayed!r}, and was {first.recorded!r}"
        verdict = Text.assemble(("DEPARTS", terminal.STYLES["fail"]), f" in cycle {first.cycle:,}: {values}")
    console.print(verdict, soft_wrap=True)

"""Writes a checkpoint each second, from the recorder's process."""

from pathlib import Path

from hil import checkpoint
from hil.checkpoint import Checkpoint
from hil.ground.desk import Desk
from hil.layout import Layout
from hil.verdict.signals import Record

INTERVAL_S = 1.0


class Keeper:
    def __init__(self, path: Path, blank: Checkpoint, layout: Layout, desk: Desk) -> None:
        """`blank` has all that does not change, and the commands from before any restart."""
        self.notes: list[str] = []
        self._path, self._blank, self._layout, self._desk = path, blank, layout, desk
        self._due_s = 0.0

    def keep(self, fields: Record, zero_unix_s: float, last: bool) -> None:
        if not len(times_s := fields["tick.time_s"]) or not (last or times_s[-1] >= self._due_s):
            return
        self._due_s = times_s[-1] + INTERVAL_S
        sent = [command for command in self._desk.accepted if command.time_s <= times_s[-1]]
        commands = [*self._blank.commands, *sent]
        modes = [command for command in commands if command.type == "mode"]
        changes = {
            "zero_unix_s": zero_unix_s,
            "time_s": float(times_s[-1]),
            "commands": [command for command in commands if command.type == "set"] + modes[-1:],
            "fields": checkpoint.saved_fields(self._layout.variables, fields),
        }
        try:
            checkpoint.write(self._blank.model_copy(update=changes), self._path)
        except OSError as error:
            self.notes = [f"{self._path}: a checkpoint could not be written: {error.strerror}"]

"""Finds the cycles in which the craft is not in the mode that was asked for."""

import dataclasses

import numpy as np

from adcs.maths.primitives import Array
from adcs.modes import REASONS, Mode
from hil.verdict.angles import Record

_NAMES = {float(mode): mode.name.lower() for mode in Mode}


@dataclasses.dataclass(frozen=True)
class Fallback:
    """The mode that a run ended in, in place of the one that was asked for."""

    mode: str
    goal: str
    cause: str | None
    """None if nothing went wrong, and the run ended before the craft had reached its goal."""

    def __str__(self) -> str:
        if self.cause is None:
            return f"ended in {self.mode}, before reaching {self.goal}"
        return f"ended in fallback mode {self.mode}, not {self.goal} ({self.cause})"


def mode_name(number: float) -> str:
    return _NAMES.get(number, f"mode {number:g}")


def in_fallback(record: Record) -> Array:
    """For each cycle. `sun` and `detumble` count even when commanded, if the goal lies beyond them."""
    mode = record["mode_state.mode"]
    interim = (mode == Mode.SUN) | (mode == Mode.DETUMBLE)
    wanted = (mode == record["orders.goal"]) | ((mode == record["orders.mode"]) & ~interim)
    return np.where(record["receipt.refusal"] != 0, mode != record["directive.mode"], ~wanted)


class FallbackTracker:
    def __init__(self) -> None:
        self.fallback: Fallback | None = None
        """As of the last cycle."""
        self._cause: str | None = None
        self._mode = np.nan

    def observe(self, fields: Record) -> None:
        modes = fields["mode_state.mode"]
        if not len(modes):
            return
        away = in_fallback(fields)
        for i in np.flatnonzero(fields["mode_state.entered"] + fields["mode_state.commanded"]).tolist():
            # Only `detumble` to `sun` leads toward the goal without reaching it.
            onward = (self._mode, modes[i]) == (Mode.DETUMBLE, Mode.SUN)
            if fields["mode_state.commanded"][i] or not away[i]:
                self._cause = None
            elif not onward:
                reason = REASONS[int(fields["mode_state.reason"][i])]
                self._cause = f"{reason} at {fields['tick.time_s'][i]:.1f} s"
            self._mode = modes[i]
        self._mode, self.fallback = modes[-1], self._describe(fields) if away[-1] else None

    def _describe(self, fields: Record) -> Fallback:
        mode = mode_name(fields["mode_state.mode"][-1])
        if fields["receipt.refusal"][-1]:
            return Fallback(mode, mode_name(fields["directive.mode"][-1]), "the command was refused")
        isolated = ", ".join(
            key.removesuffix("_status.isolated")
            for key in fields
            if key.endswith("_status.isolated") and fields[key][-1]
        )
        cause = self._cause or (f"{isolated} isolated" if isolated else None)
        return Fallback(mode, mode_name(fields["orders.goal"][-1]), cause)

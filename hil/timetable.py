"""A scenario's commands, as directives for the flight software."""

import numpy as np

from adcs.ground import Directive
from adcs.modes import Mode
from hil.scenario.loader import Setup
from hil.scenario.schema import MANUAL_KEYS, Command


def timetable(setup: Setup) -> dict[int, Directive]:
    """By cycle, in order. Of several commands in one cycle, the last stands."""
    commands = sorted(setup.scenario.commands, key=lambda command: command.at_s)
    return {setup.cycle_at(command.at_s): _directive(command, setup) for command in commands}


def _directive(command: Command, setup: Setup) -> Directive:
    manual = {
        key: np.array([getattr(command, key).get(name, 0.0) for name in getattr(setup.scenario, kind)])
        for key, kind in MANUAL_KEYS.items()
    }
    mode = Mode[command.mode.upper()]
    return Directive(
        mode=mode,
        goal=mode,
        has_target=command.q_body_to_eci is not None,
        q_body_to_eci=np.array(command.q_body_to_eci or [0.0] * 4),
        **manual,
    )

"""What a flight that restarts from a checkpoint needs, besides its bus."""

import dataclasses
from pathlib import Path

from hil import checkpoint
from hil.bench.plan import Plan
from hil.ccsds.timeline import Timeline
from hil.checkpoint import Checkpoint
from hil.errors import InputError
from hil.ground.clerk import Clerk
from hil.scenario.loader import Setup, retuned


@dataclasses.dataclass(frozen=True)
class Resumption:
    saved: Checkpoint
    setup: Setup
    """With the parameters that had been sent."""
    plan: Plan
    """With an emulated bench's ports."""
    timeline: Timeline | None


def prepare(path: Path, setup: Setup, plan: Plan) -> Resumption:
    saved = checkpoint.read(path)
    checkpoint.check_resumable(saved, setup, path)
    emulated = {line.name for line in plan.lines if plan.emulated}
    if emulated != set(saved.ports) or plan.has_truth(setup.scenario) != bool(saved.endpoint):
        raise InputError(f"{path}: is of a run on another bench; give the same --bench")
    for command in saved.commands:
        setup = retuned(setup, command.settings, str(path)) if command.type == "set" else setup

    # The timeline in force is that of the last command, whether it was timed or sent.
    given = [
        (c.at_s, setup.timelines.get(i))
        for i, c in enumerate(setup.scenario.commands)
        if c.at_s <= saved.time_s
    ]
    given += [
        (c.time_s, Clerk(setup, plan).mode(c.settings).timeline) for c in saved.commands if c.type == "mode"
    ]
    _, timeline = max(reversed(given), key=lambda each: each[0], default=(0.0, None))
    return Resumption(saved, setup, plan.moved(saved.ports) if emulated else plan, timeline)

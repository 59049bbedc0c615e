"""From a `timeline` command to the attitudes that it names."""

import math
from collections.abc import Callable
from pathlib import Path

from adcs.config.flight import FlightConfig
from adcs.control.sizing import slew_limits
from hil.ccsds import aem
from hil.ccsds.timeline import Timeline
from hil.errors import InputError
from hil.scenario.commands import Command
from hil.scenario.document import Key, Origin
from hil.scenario.schema import Scenario
from hil.text import read_text


def load(
    command: Command, scenario: Scenario, flight: FlightConfig, origin: Callable[[Key], Origin]
) -> tuple[Command, Timeline, list[str]]:
    """The command with the file's text in place of its name, the timeline, and notes."""
    assert scenario.epoch
    place = origin(("aem_file" if command.aem_file else "aem",))
    label = f"{command.aem_file}: " if command.aem_file else ""
    try:
        text = command.aem or read_text(place.folder / Path(str(command.aem_file)).expanduser())
        timeline = Timeline(
            aem.parse(text), scenario.epoch, min(command.at_s, scenario.duration_s), scenario.duration_s
        )
    except InputError as error:
        raise place.blame(str(error)) from None
    except ValueError as error:
        raise place.blame(f"{label}{error}") from None
    notes = timeline.notes
    if timeline.fastest_rad_s > (limit := slew_limits(flight).max_rate_rad_s):
        fastest, most = math.degrees(timeline.fastest_rad_s), math.degrees(limit)
        notes = [*notes, f"it turns at up to {fastest:.3g} deg/s, and slews are limited to {most:.3g}"]
    pinned = command.model_copy(update={"aem": text, "aem_file": None})
    return pinned, timeline, [str(place.blame(f"{label}{note}")) for note in notes]

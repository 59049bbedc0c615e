"""A mode command, as the flight software takes it."""

import erfa
import numpy as np

from adcs.ground import Directive, Toward
from adcs.modes import Mode
from hil.scenario.commands import MANUAL_KEYS, Command
from hil.scenario.schema import Scenario

_WGS84 = 1


def directive(command: Command, scenario: Scenario) -> Directive:
    manual = {
        key: np.array([getattr(command, key).get(name, 0.0) for name in getattr(scenario, kind)])
        for key, kind in MANUAL_KEYS.items()
    }
    mode, site = Mode[command.mode.upper()], command.station
    plain = Directive(
        mode=mode,
        goal=mode,
        has_target=command.q_body_to_eci is not None,
        q_body_to_eci=np.array(command.q_body_to_eci or [0.0] * 4),
        **manual,
    )
    if mode != Mode.ALIGN:
        return plain
    return plain.replace(
        axes_body=np.array(command.axes_body),
        toward=np.array([Toward[sight.upper()] for sight in command.sights]),
        directions_eci=np.array([each or [0.0] * 3 for each in (command.primary_eci, command.secondary_eci)]),
        station_ecef_m=erfa.gd2gc(_WGS84, site.longitude_rad, site.latitude_rad, site.altitude_m)
        if site
        else 0.0,
    )

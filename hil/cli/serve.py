"""`adcs sim`."""

import sys
from collections.abc import Mapping
from typing import Any

from adcs.engine.errors import EngineError
from adcs.hal import DeviceError
from hil.errors import InputError
from hil.runner import choose_engine
from hil.scenario.loader import load
from sim.free_run import FreeRun
from sim.server import Server
from sim.simulator import Simulator


def serve(
    scenario: str, overrides: Mapping[str, Any], endpoint: str, wait_s: float, engine: str | None
) -> None:
    setup = load(scenario, overrides)
    for note in setup.notes:
        print(f"note: {note}", file=sys.stderr)
    try:
        server = Server(endpoint)
        simulator = Simulator(setup.truth, choose_engine(engine))
    except (ValueError, EngineError) as error:
        raise InputError(str(error)) from None
    print(f"serving {setup.name} at {server.endpoint}", flush=True)
    try:
        cycles = server.serve(FreeRun(simulator), wait_s)
    except DeviceError as error:
        raise ConnectionError(str(error)) from None
    print(f"the flight program has finished, after {cycles} cycles")

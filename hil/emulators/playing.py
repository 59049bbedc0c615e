"""A bench's emulators and their world, with no flight program of ours."""

import contextlib
import time
from collections.abc import Iterator

from adcs.engine.errors import EngineError
from adcs.hal import DeviceError
from hil.bench.plan import Plan
from hil.emulators.rack import Rack
from hil.errors import InputError
from hil.options import choose_engine
from hil.realtime import world
from sim.config import SimConfig
from sim.free_run import FreeRun


@contextlib.contextmanager
def emulating(config: SimConfig, plan: Plan) -> Iterator[tuple[Rack, FreeRun]]:
    with contextlib.ExitStack() as stack:
        try:
            simulated = world.open_world(world.Orders(config, choose_engine(None), plan), stack)
        except EngineError as error:
            raise InputError(str(error)) from None
        yield stack.enter_context(contextlib.closing(Rack(plan, simulated, plan.emulated))), simulated


def play(rack: Rack, simulated: FreeRun, cycles: int) -> None:
    simulated.start(time.monotonic())
    while simulated.cycle < cycles:
        simulated.sleep()
        try:
            simulated.catch_up()
        except DeviceError as error:
            raise ConnectionError(str(error)) from None
        for failure in filter(None, (line.failure for line in rack.lines.values())):
            raise ConnectionError(failure)

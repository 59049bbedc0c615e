"""The free-running simulator's process, which also plays an emulated bench."""

import contextlib
import dataclasses
import os
import time

from adcs.engine.program import Engine
from hil.bench.plan import Plan
from hil.children import Parent
from hil.emulators.rack import Rack
from hil.errors import InputError
from hil.links.child import PATIENCE_S
from sim.config import SimConfig
from sim.free_run import FreeRun
from sim.server import Server
from sim.simulator import SimulationError, Simulator
from sim.stimulus import Stimulus

LINGER_S = 2.0
"""Emulators outlive a run that broke off, so that they can still be told to stop."""


@dataclasses.dataclass(frozen=True)
class Orders:
    config: SimConfig
    engine: Engine
    plan: Plan
    outlives: bool = False
    """It may be left running, for a flight program to rejoin."""


def open_world(orders: Orders, stack: contextlib.ExitStack) -> FreeRun:
    simulator = Simulator(orders.config, orders.engine)
    if not orders.plan.publish:
        return FreeRun(simulator)
    try:
        stimulus = stack.enter_context(contextlib.closing(Stimulus(simulator, orders.plan.publish)))
    except ValueError as error:
        raise InputError(f"the bench file's publish: {error}") from None
    return FreeRun(simulator, stimulus.publish)


def main(orders: Orders, parent: Parent) -> None:
    """Reports its endpoint, and the plan with the ports to open."""
    with contextlib.ExitStack() as stack:
        world, plan = open_world(orders, stack), orders.plan
        if plan.emulated:
            plan = stack.enter_context(contextlib.closing(Rack(plan, world))).plan
            stack.callback(time.sleep, LINGER_S)
        server = Server("tcp://127.0.0.1:*")
        parent.tell((server.endpoint, plan))
        if orders.outlives:  # or whoever reads the flight program's output would wait for this one's end
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        with contextlib.suppress(SimulationError):  # the flight program has been told, and tells the user
            server.serve(world, PATIENCE_S, parent.check)

"""Puts the flight software together: configuration in, a bus and a program out."""

from collections.abc import Sequence

from adcs import hal
from adcs.config.flight import FlightConfig
from adcs.core.bus import Bus, width
from adcs.core.message import Message, Parameters
from adcs.core.task import Task, message_kinds
from adcs.engine.errors import TraceError
from adcs.engine.program import Engine, Program
from adcs.executive import Tick
from adcs.ground import Arming, Directive, Leg
from adcs.guidance.reference import Reference
from adcs.guidance.targets import Target
from adcs.modes import Mode, ModeState, Orders, Receipt
from adcs.navigation.attitude import AttitudeEstimate
from adcs.parameters import dimensions, initial_values
from adcs.schedule import schedule

INPUTS: tuple[type[Message], ...] = (Tick, Directive, Leg, Arming, hal.Sample)
BOUNDARY = (*INPUTS, hal.Command)
"""All that enters and leaves a cycle. These lead the bus, and are enough to replay a run."""
_ALWAYS = (Tick, Directive, Leg, Arming, Orders, Receipt, ModeState, AttitudeEstimate, Target, Reference)
"""On the bus whatever the schedule, for the ground to read."""


class Flight:
    """`tasks` replaces the usual schedule."""

    def __init__(self, config: FlightConfig, engine: Engine, tasks: Sequence[Task] | None = None) -> None:
        tasks = schedule(config) if tasks is None else tasks
        values = list(initial_values(config))
        kinds = {*_ALWAYS, *hal.MESSAGES, *message_kinds(tasks), *(type(m) for _, m in values)}
        given = {type(message) for _, message in values}
        for kind in message_kinds(tasks) - given:
            if issubclass(kind, Parameters) and (not kind.device_kind or config.names()[kind.device_kind]):
                raise TraceError(
                    f"{kind.__name__} is read by a task, but adcs/parameters.py gives it no values"
                )
        self.bus = Bus(kinds, config.names(), dimensions(config), leading=BOUNDARY)
        for device, message in values:
            self.bus.write(message, device)
        self.bus.write(Tick(period_s=1 / config.rate_hz))
        self.rate_hz, self.engine = config.rate_hz, engine
        self.program = Program(tasks, self.bus, engine, mode=ModeState.mode)
        self.columns = self.bus.columns(Message)[: -len(self.bus.columns(Parameters))]
        self.variables = self.bus.data[: width(self.columns)]
        """The bus without its parameters, laid out as `columns`."""

        modes = config.modes
        self.command(
            Directive(mode=Mode[modes.initial.upper()], goal=Mode[(modes.goal or modes.initial).upper()])
        )

    def command(self, directive: Directive) -> None:
        """Takes effect in the next cycle."""
        last = self.bus.read(Directive).serial
        self.bus.write(directive.replace(serial=last + 1 if abs(last) < 2**52 else -1.0))

"""The simulator's schedule, and the loop that advances it by one flight cycle."""

import functools
import math

import numpy as np

from adcs import hal
from adcs.config.devices import Sensor
from adcs.core.bus import Bus, Slot, width
from adcs.core.task import Task, message_kinds
from adcs.engine import batch
from adcs.engine.program import Engine, Program
from adcs.maths.primitives import Array
from sim import disturbances, noise
from sim.config import SimConfig, free_frequencies_rad_s
from sim.devices import actuators, sensors
from sim.dynamics import move, sum_loads
from sim.environment.surroundings import (
    EARTH_RADIUS_M,
    EPHEMERIS_SPAN_S,
    SOUNDING_SPAN_S,
    look_up_ephemeris,
    sound_field,
    survey,
)
from sim.faults.injector import Injector
from sim.parameters import dimensions, initial_values
from sim.state import Body, Draw, Input, Step
from sim.tape import Tape
from sim.truth import Truth, report_truth

BLOCK_STEPS = 1024
"""Inputs are made ready for this many steps at once."""
MAX_TURN_RAD = 0.05
"""In one integration step, of the body, its nutation or an elastic mode."""
MAX_RATE_RAD_S = 100.0
REENTRY_ALTITUDE_M = 80e3


class SimulationError(hal.DeviceError):
    """The craft has left the range in which the models mean anything."""


def schedule(config: SimConfig) -> list[Task]:
    effects = config.environment.effects
    return [
        Task(actuators.drive_wheels),
        Task(actuators.drive_torquer),
        Task(actuators.drive_thruster),
        Task(actuators.drive_gimballed_wheel),
        Task(actuators.drive_throttle),
        *([Task(disturbances.feel_loads)] if config.environment.loads else []),
        Task(sum_loads),
        Task(move),
        *[Task(sound_field, when=Step.sounds_field)] * 3,
        Task(survey),
        *([Task(disturbances.feel_drag)] if "drag" in effects else []),
        *([Task(disturbances.feel_sunlight)] if "solar_pressure" in effects else []),
        Task(sensors.sample_gyro, when=sensors.GyroDraw.due),
        Task(sensors.sample_accelerometer, when=sensors.AccelerometerDraw.due),
        Task(sensors.sample_magnetometer, when=sensors.MagnetometerDraw.due),
        Task(sensors.sample_coarse_sun, when=sensors.CoarseSunDraw.due),
        Task(sensors.sample_fine_sun, when=sensors.FineSunDraw.due),
        Task(sensors.sample_earth, when=sensors.EarthDraw.due),
        Task(sensors.sample_star_tracker, when=sensors.StarTrackerDraw.due),
        Task(sensors.sample_gnss, when=sensors.GnssDraw.due),
        Task(sensors.sample_wheels),
        Task(sensors.sample_gimballed_wheel, when=sensors.GimbalDraw.due),
        Task(sensors.sample_piezo, when=sensors.PiezoDraw.due),
        Task(report_truth, when=Step.ends_cycle),
    ]


class Simulator:
    """A set of `hal.Devices`: writing the commands advances the world by one cycle."""

    def __init__(self, config: SimConfig, engine: Engine) -> None:
        self.config = config
        tasks, values = schedule(config), initial_values(config)
        kinds = {*hal.MESSAGES, *message_kinds(tasks), *(type(message) for _, message in values)}
        self.bus = Bus(
            kinds, config.names(), dimensions(config), leading=(Step, Draw, hal.Sample, hal.Command)
        )
        for device, message in values:
            self.bus.write(message, device)
        self.program = Program(tasks, self.bus, engine)

        self._inputs, self._commands = self.bus.view(Input), self.bus.view(hal.Command)
        self._samples, self._truth = self.bus.view(hal.Sample), self.bus.view(Truth)
        self._time_s = self.bus.data[self.bus.index(Step.time_s) :][:1]
        self._streams = {
            slot: noise.sample_noise(config.seed, str(slot.device)) for slot in self.bus.slots(Draw)
        }
        slots = self.bus.slots(hal.Sample)
        delays = [self._latency_cycles(slot) for slot in slots for _ in range(width(slot.columns))]
        self._tape = Tape(delays, len(self._truth))
        self.injector = Injector(self.bus, config.seed, config.faults)
        self._inputs_ahead = np.empty((0, 1, len(self._inputs)))
        self._inertia_kg_m2 = np.array(config.spacecraft.inertia_kg_m2)
        self._moments_kg_m2 = np.linalg.eigvalsh(self._inertia_kg_m2)
        self._elastic_rad_s = free_frequencies_rad_s(config.spacecraft)
        self._cycle, self._ephemeris_until_s = 0, 0.0
        self._advance()  # cycle 0 has no length: it samples the initial state

    def read(self, samples: Array) -> None:
        self._tape.play(samples)

    def write(self, commands: Array) -> None:
        self._commands[:] = commands
        if self.injector.faults:
            time_s = self._time_s[0]
            self.injector.spoil_commands(self._commands, time_s, time_s + 1 / self.config.rate_hz)
        self._advance()

    def batch(
        self, most: int, samples: Array, commands: Array
    ) -> tuple[int, list[batch.Step], list[batch.Step]]:
        """In place of `read` and `write`: how many cycles it can give, and the steps that do each.

        Faults are applied in Python, so there are none to give from just before the first.
        """
        if not (library := self.program.library):
            return 0, [], []
        first_fault_s = min((running.fault.at_s for running in self.injector.faults), default=math.inf)
        most = int(min(most, (first_fault_s - self._time_s[0]) * self.config.rate_hz - 3))
        if most < 1:
            return 0, [], []
        inputs = self._take_inputs(most)
        reads, records = self._tape.batch(len(inputs), samples, self._samples, self._truth)
        writes: list[batch.Step] = [batch.Copy(self._commands, commands)]
        for rows in inputs.swapaxes(0, 1):
            writes += [batch.Copy(self._inputs, rows), batch.Run(library, 0)]
        return len(inputs), reads, writes + records

    def take_truth(self) -> bytes:
        """A row of `Truth` for each cycle since the last call, from time zero on."""
        self._checked_body()
        return self._tape.take_truth()

    def _advance(self) -> None:
        for row in self._take_inputs(1)[0]:
            self._inputs[:] = row
            self.program.run(0)
        samples = self._samples
        if self.injector.faults:
            samples = samples.copy()
            self.injector.spoil_samples(samples, self._time_s[0])
        self._tape.record(samples, self._truth)

    def _take_inputs(self, most: int) -> Array:
        """Those of at least one cycle, with a row for each of its steps."""
        if not len(self._inputs_ahead):
            rate_hz, substeps, first = self.config.rate_hz, self._substeps(), self._cycle
            count = max(1, min(BLOCK_STEPS // substeps, int(EPHEMERIS_SPAN_S * rate_hz)))
            if (first + count) / rate_hz > self._ephemeris_until_s:
                self.bus.write(look_up_ephemeris(self.config.epoch, first / rate_hz))
                self._ephemeris_until_s = first / rate_hz + EPHEMERIS_SPAN_S
            self._inputs_ahead, self._cycle = self._prepare(first, count, substeps), first + count
            self._tape.make_room(count)
        taken, self._inputs_ahead = self._inputs_ahead[:most], self._inputs_ahead[most:]
        return taken

    def _checked_body(self) -> Body:
        body, when = self.bus.read(Body), f"by {self.bus.read(Step).time_s:g} s"
        if not np.hypot.reduce(body.rate_body_rad_s) <= MAX_RATE_RAD_S:  # or it has overflowed to NaN
            raise SimulationError(f"{when} the body rate has run away, past {MAX_RATE_RAD_S:g} rad/s")
        if not np.linalg.norm(body.position_eci_m) >= EARTH_RADIUS_M + REENTRY_ALTITUDE_M:
            raise SimulationError(f"{when} the craft has re-entered")
        return body

    def _substeps(self) -> int:
        config, body, inertia = self.config, self._checked_body(), self._inertia_kg_m2
        rate_rad_s = np.linalg.norm(body.rate_body_rad_s)
        momentum = inertia @ body.rate_body_rad_s
        for wheel, speed in zip(config.wheels.values(), body.wheel_speed_rad_s, strict=True):
            momentum += wheel.inertia_kg_m2 * speed * np.array(wheel.axis_body)
        momentum += sum(wheel.bias_body_nms for wheel in config.gimballed_wheels.values())
        smallest, middle, _ = self._moments_kg_m2
        fastest_rad_s = min(
            max(rate_rad_s, np.linalg.norm(momentum) / math.sqrt(smallest * middle)), MAX_RATE_RAD_S
        )
        fastest_rad_s = max(fastest_rad_s, *self._elastic_rad_s, 0.0)
        steps_per_s = max(1 / config.environment.max_step_s, float(fastest_rad_s) / MAX_TURN_RAD)
        return math.ceil(steps_per_s / config.rate_hz - 1e-9) or 1

    def _prepare(self, first: int, count: int, substeps: int) -> Array:
        """The inputs of `count` cycles, a row for each step."""
        rate_hz, cycles = self.config.rate_hz, np.arange(first, first + count)
        # The same whole nanoseconds as the executive's.
        start_s, end_s = (
            np.round(np.maximum(k, 0) * 1e9 / rate_hz)[:, None] / 1e9 for k in (cycles - 1, cycles)
        )
        dt_s = (end_s - start_s) / substeps
        steps_left = np.arange(substeps)[::-1]
        step = {
            "time_s": end_s - steps_left * dt_s,
            "dt_s": dt_s,
            "commanded_s": start_s,
            "ends_cycle": steps_left == 0,
        }

        spans = np.floor(np.stack([step["time_s"] - dt_s, step["time_s"]]) / SOUNDING_SPAN_S + 1e-6)
        step["sounds_field"] = (spans[1] > spans[0]) | (dt_s == 0)

        rows = np.zeros((count, substeps, len(self._inputs)))
        for name, values in step.items():
            rows[:, :, self.bus.index(getattr(Step, name))] = values
        due_at = functools.cache(functools.partial(_due, cycles))
        for slot, stream in self._streams.items():
            due, start = due_at(min(self._sensor(slot).rate_hz / rate_hz, 1.0)), slot.span.start
            rows[due, -1, start] = 1.0
            rows[due, -1, start + 1 : slot.span.stop] = stream.standard_normal(
                (len(due), slot.span.stop - start - 1)
            )
        return rows

    def _sensor(self, slot: Slot) -> Sensor:
        return getattr(self.config, str(slot.kind.device_kind))[slot.device]

    def _latency_cycles(self, slot: Slot) -> int:
        return math.ceil(self._sensor(slot).latency_s * self.config.rate_hz - 1e-9)


def _due(cycles: Array, per_cycle: float) -> Array:
    """The places of those in which a sensor samples."""
    return np.flatnonzero(np.floor(cycles * per_cycle + 1e-9) > np.floor((cycles - 1) * per_cycle + 1e-9))

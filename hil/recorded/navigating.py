"""Runs the flight software's navigation tasks over a recording, a cycle for each row."""

from collections.abc import Iterator

import numpy as np

from adcs import hal
from adcs.core.bus import Column, split
from adcs.core.task import Task
from adcs.engine.program import Engine
from adcs.executive import NEVER_S, Tick
from adcs.flight import Flight
from adcs.health.craft import assess_craft
from adcs.maths import quaternion
from adcs.maths.linear import unit
from adcs.maths.primitives import Array
from adcs.navigation import attitude, mekf, orbit, snapshots, stand_ins, standby, starting, trail, updates
from adcs.navigation.gravity import UpReading
from adcs.schedule import schedule
from adcs.sensors.gyro import RateReading
from adcs.sensors.magnetometer import FieldReading
from adcs.sensors.sun import SunReading
from hil.recorded.mapping import MappingFile
from hil.recorded.recording import Recording

BLOCK_ROWS = 4096
_KEPT = (
    Tick, hal.Sample, RateReading, FieldReading, SunReading, UpReading, orbit.OrbitEstimate, orbit.Almanac,
    orbit.ExpectedField, snapshots.Prediction, mekf.Filter, mekf.Innovation, attitude.AttitudeEstimate,
)  # fmt: skip


class Navigator:
    def __init__(self, recording: Recording, mapping: MappingFile, engine: Engine) -> None:
        self._recording, self._mapping = recording, mapping
        config = recording.config
        used = config.model_copy(
            update={
                kind: {
                    name: device
                    for name, device in devices.items()
                    if not getattr(mapping, kind)[name].withheld
                }
                for kind, _, _ in mapping.sensors()
                for devices in [getattr(config, kind)]
            }
        )
        sun = bool(used.fine_sun_sensors) or len(used.coarse_sun_sensors) > 1
        self.vectors = sun + bool(used.magnetometers) + used.feels_gravity
        self.directions = self.vectors + 2 * bool(used.star_trackers)
        """How many the filter is given. A star tracker counts as two, and a lone photodiode as none."""
        self._flight = Flight(used, engine, list(_tasks(schedule(used, navigates=True), mapping.method)))
        bus = self._flight.bus
        self.columns: list[Column] = bus.columns(*_KEPT)
        self._kept = np.concatenate([np.arange(len(bus.data))[slot.span] for slot in bus.slots(*_KEPT)])

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Some of the table's rows, and the bus after each, laid out as `columns`."""
        data, run, kept = self._flight.bus.data, self._flight.program.run, self._kept
        places, inputs = self._inputs()
        if start := self._mapping.initial:
            self._guess(np.array(start.q_body_to_eci), start.sigma_rad**2 * np.eye(3))
        unstarted = self.directions == 1 and not start
        for first in range(0, len(inputs[0]), BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            given = np.column_stack([each[rows] for each in inputs])
            results = np.empty((len(given), len(kept)))
            for row, result in zip(given, results, strict=True):
                data[places] = row
                run(0)  # rows come unevenly, so every rate group runs at each
                unstarted = unstarted and not self._guess_from_one_direction()
                data.take(kept, out=result)
            yield rows, results

    def fields(self, rows: Array) -> dict[str, Array]:
        return split(self.columns, rows)

    def _inputs(self) -> tuple[Array, list[Array]]:
        """Places on the bus, and what goes there: a device's latest sample is held, as a driver holds it."""
        recording, bus = self._recording, self._flight.bus
        time_s, places = recording.table.time_s, [bus.index(Tick.time_s), bus.index(Tick.dt_s)]
        inputs = [time_s, np.diff(time_s, prepend=0.0)]
        if track := recording.trajectory:
            first = bus.index(orbit.OrbitEstimate.time_s)
            places += range(first, first + 7)
            inputs += [time_s, track.position_eci_m, track.velocity_eci_m_s]
        for slot in bus.slots(hal.Sample):
            values, sensor = (
                recording.values[str(slot.device)],
                getattr(self._mapping, str(slot.kind.device_kind))[slot.device],
            )
            latest = np.maximum.accumulate(np.where(np.isfinite(values[:, 0]), np.arange(len(values)), -1))
            begun = latest >= 0
            places += range(slot.span.start, slot.span.stop)
            inputs += [
                np.where(begun, time_s[latest] - sensor.latency_s, NEVER_S),
                begun,
                np.nan_to_num(values[latest]),
            ]
            if slot.kind is hal.StarTrackerSample:
                inputs.append(np.broadcast_to(sensor.noise_rad**2 * np.eye(3).ravel(), (len(values), 9)))
        return np.array(places), inputs

    def _guess(self, q_body_to_eci: Array, angle_rad2: Array) -> None:
        state = self._flight.bus.read(mekf.Filter)
        covariance = mekf.assemble(angle_rad2, np.zeros((3, 3)), state.covariance[3:, 3:])
        self._flight.bus.write(
            state.replace(q_body_to_eci=q_body_to_eci, covariance=covariance, aligned=True, wants_fix=False)
        )

    def _guess_from_one_direction(self) -> bool:
        """The least turn that matches it. The turn about it is then a guess, and is said to be."""
        fields = {
            key: value[0] for key, value in self.fields(self._flight.bus.data[self._kept][None]).items()
        }
        for reading, body, reference in (
            ("field_reading", "body_t", "expected_field.eci_t"),
            ("sun_reading", "direction_body", "almanac.sun_eci"),
            ("up_reading", "direction_body", "up_reading.direction_eci"),
        ):
            if fields.get(f"{reading}.valid"):
                along = unit(fields[reference])
                q = quaternion.between(unit(fields[f"{reading}.{body}"]), along)
                self._guess(q, starting.DOUBT_RAD**2 * np.eye(3) + np.pi**2 / 3 * np.outer(along, along))
                return True
        return False


def _tasks(flown: list[Task], method: str) -> Iterator[Task]:
    """The sensing and navigation of the flight's schedule. The gyroless filter would need the torques."""
    filtering = [module.__name__ for module in (mekf, starting, updates, attitude)]
    for task in flown:
        module = task.function.__module__
        if module in (standby.__name__, stand_ins.__name__):
            continue
        if method != "mekf" and module in filtering:
            continue
        if module.startswith(("adcs.sensors", "adcs.navigation")) or task.function is assess_craft:
            yield task
        if task.function is trail.extend_trail:
            yield Task(snapshots.note_prediction if method == "mekf" else snapshots.fix_attitude)

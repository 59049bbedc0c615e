"""One unit in service: starting it, polling it, and keeping its actuator within the bench's limits.

Whatever the flight software asks, nothing moves unless `live`, and nothing passes the limits here.
"""

import dataclasses
import math
import time
from collections import Counter, deque
from collections.abc import Callable

from adcs.hal import Sample, WheelSample
from hil.bench.health import DeviceHealth
from hil.bench.plan import Role, Unit
from hil.bench.port import PORT_ERRORS
from hil.bench.stop import StopConfirmation
from hil.drivers.base import ActuatorDriver, Driver, ValveDriver, WheelDriver
from hil.drivers.line import DeviceFault, Line, NotStopped, Preempted, Silence, Wire

RETRY_S = 0.5
"""Between tries at starting. Each try at a silent device takes the shared line for a timeout or two."""
LOST_STOP_RETRY_S = 0.2
"""Between orders to stop a lost unit while the bench is disarmed, when the line has less else to carry."""
SILENCES_IN_A_FAULT = 3
STALE_PULSE_S = 0.25
_FIRST, _SECOND, _THIRD = 0.0, 1.0, 2.0
"""Times long past, for turns that come before any that is merely due."""

Report = Callable[[str, DeviceHealth | Sample], None]


@dataclasses.dataclass
class _Valve:
    role: Role
    closes_s: float = 0.0
    pulses: int = 0
    open_s: float = 0.0


class Station:
    """`command` and `set_live` may be called from any thread; the rest belongs to the line's."""

    def __init__(self, unit: Unit, report: Report, known: bool = False) -> None:
        self.unit = unit
        self.identity: str | None = None
        self.problem: str | None = "not tried yet"
        """Why it is not connected."""
        self.last_fault: str | None = None
        self.known = known
        """It has identified itself as what its driver is for. Until then it is not even told to stop."""
        self.stop = StopConfirmation(unit.options)
        self.stop_at_once = known and unit.is_actuator
        """A stop has been asked for, and has not had its first turn on the line."""
        self.bytes_in, self.echoes = 0, False
        self._report, self._live = report, False
        self._driver: Driver | None = None
        self._due_s, self._stopping = 0.0, False
        self._silences = 0
        self._counts: Counter[str] = Counter()
        self._limited: Counter[str] = Counter()
        self._torque_nm = 0.0
        self._speed_rad_s: float | None = None
        self._valves = {role.name: _Valve(role) for role in unit.roles}
        self._pulses: deque[tuple[_Valve, float, float]] = deque(maxlen=64)

    def set_live(self, live: bool) -> None:
        """Each call with False asks for a new confirmation."""
        was_live, self._live = self._live, live
        if not live:
            self._torque_nm = 0.0
            self._pulses.clear()
            self.stop.ask(was_live)
            self.stop_at_once |= was_live and self._must_stop

    @property
    def unconfirmed(self) -> bool:
        """It should be stopped, and has not lately confirmed that it is."""
        return self.unit.is_actuator and (bool(self.problem) or not self._live) and not self.stop.holds

    def command(self, device: str, value: float, issued_s: float) -> None:
        if issubclass(self.unit.driver, WheelDriver):
            self._torque_nm = value
        elif value and self._live:
            self._pulses.append((self._valves[device], value, issued_s))

    def attach(self, wire: Wire, stop_waiting: Callable[[], bool]) -> None:
        """`stop_waiting` tells whether any unit of the line has `stop_at_once` set."""
        line = Line(wire, self.unit.driver.decoder(), stop_waiting)
        self._driver = self.unit.driver(line, self.unit.options, self.unit.rate_hz)
        self._due_s = self.stop.due_s = _THIRD

    def detach(self, cause: str) -> None:
        self.stop.withdraw(cause)
        self._lose(cause)
        self._publish()
        self._driver = None

    @property
    def due_s(self) -> float:
        """When it next needs the line. Stopping comes before all else, and pulses before polls."""
        if self.stop_at_once:
            # One that is not answering waits for those that are, since its timeouts would hold them up.
            return _SECOND if self.problem or self._silences else _FIRST
        if self._must_stop:
            return min(self.stop.due_s, self._due_s)
        return min(self._due_s, _THIRD) if self._pulses and not self.problem else self._due_s

    def serve(self) -> None:
        """One turn on the line. Only a failure of the port itself is raised."""
        driver = self._driver
        assert driver
        self._stopping = self.stop_at_once or (self._must_stop and self.stop.due_s <= self._due_s)
        driver.line.urgent = self._stopping and self.stop_at_once
        try:
            if self._stopping:
                self._make_safe(driver)
            else:
                self._work(driver)
        except Preempted:
            pass
        except PORT_ERRORS:
            raise
        except Exception as error:  # a slip in somebody's driver must not stop the line's other units
            self._fail(
                error if isinstance(error, DeviceFault) else DeviceFault(f"its driver raised {error!r}")
            )
        self._publish()

    @property
    def _must_stop(self) -> bool:
        return self.unit.is_actuator and self.known and (bool(self.problem) or not self._live)

    def _work(self, driver: Driver) -> None:
        if self.problem:
            self.identity, self.known = driver.start(), True
            self.problem, self._speed_rad_s, self._due_s = None, None, time.monotonic()
            self.stop.due_s = self._due_s + LOST_STOP_RETRY_S  # polls first, to see the state that it is in
        elif self._pulses and isinstance(driver, ValveDriver):
            self._fire(driver)
        else:
            self._poll(driver)
        self._silences = 0

    def _make_safe(self, driver: Driver) -> None:
        """A lost unit is told too: it may hear us although we cannot hear it."""
        assert isinstance(driver, ActuatorDriver)
        self.stop_at_once = False
        self.stop.begin_round(driver.line)
        try:
            driver.make_safe()
        finally:
            pause_s = RETRY_S if self._live else LOST_STOP_RETRY_S if self.problem else 0.0
            self.stop.due_s = time.monotonic() + max(pause_s, self.stop.interval_s)
        self.stop.sent()
        if not self.problem:
            self._due_s = min(self._due_s, time.monotonic())
        elif driver.reads_back:  # so a unit that cannot be started, such as one that is too hot, can confirm
            self.stop.end_round(driver.line, reads_back=True)

    def _fail(self, fault: DeviceFault) -> None:
        silent, cause = isinstance(fault, Silence), str(fault)
        self._counts["timeouts"] += silent
        self._silences += silent
        lost = self._silences >= SILENCES_IN_A_FAULT if silent else not isinstance(fault, NotStopped)
        if self.problem and not self._stopping:  # it could not be started
            self._lose(cause)
        elif silent and not lost and not self.problem:
            self.stop.break_off(cause, getattr(self._driver, "reads_back", False))
        else:
            self.stop.withdraw(cause)
            if lost and not self.problem:
                self._lose(cause)

    def _poll(self, driver: Driver) -> None:
        now_s = time.monotonic()
        self._due_s = now_s if driver.streams else max(self._due_s + 1 / self.unit.rate_hz, now_s)
        for sample in driver.poll():
            if isinstance(sample, WheelSample):
                sample = sample.replace(speed_rad_s=driver.options.sign * sample.speed_rad_s)
            for role in self.unit.roles:
                if role.kind == sample.device_kind:
                    self._report(role.name, sample)
            if isinstance(sample, WheelSample) and isinstance(driver, WheelDriver):
                self._drive(driver, sample)
        self._counts["polls"] += 1
        if self._must_stop:
            if self.stop.needs_identity(driver.line):
                driver.start()
            self.stop.end_round(driver.line, getattr(driver, "reads_back", False))

    def _drive(self, driver: WheelDriver, sample: WheelSample) -> None:
        """Only ever straight after a speed has been read."""
        options, wanted, speed = driver.options, self._torque_nm, sample.speed_rad_s
        if not (sample.valid and math.isfinite(speed)):
            raise DeviceFault("it gave no valid speed")
        last, self._speed_rad_s = self._speed_rad_s, speed
        torque = (
            max(-options.max_torque_nm, min(wanted, options.max_torque_nm)) if math.isfinite(wanted) else 0.0
        )
        # Two polls ahead, since this torque will hold until the next.
        ahead = speed if last is None else speed + 2 * (speed - last)
        if torque * speed > 0 and max(abs(speed), abs(ahead)) >= options.max_speed_rad_s:
            torque = 0.0
        if not self._live:
            self.stop.take_speed(speed)
        else:
            self._limited[self.unit.roles[0].name] += torque != wanted
            self.stop.withdraw()
            driver.set_torque(options.sign * torque)

    def _fire(self, driver: ValveDriver) -> None:
        """The pulse is taken off the queue before it is sent, so it is never sent twice."""
        try:
            valve, wanted_s, issued_s = self._pulses.popleft()
        except IndexError:
            return  # the other thread has just cleared them
        now_s = time.monotonic()
        steps = (
            math.floor(min(wanted_s, valve.role.max_pulse_s) / driver.step_s + 1e-6) if wanted_s > 0 else 0
        )
        # Whether a second pulse restarts a board's timer is not known, so none is sent to an open valve.
        if not self._live or now_s - issued_s > STALE_PULSE_S or now_s < valve.closes_s:
            steps = 0
        self._limited[valve.role.name] += not abs(steps * driver.step_s - wanted_s) < 1e-6
        if steps:
            self.stop.withdraw()
            valve.closes_s = now_s + steps * driver.step_s
            try:
                driver.pulse(valve.role.channel, steps)
            finally:
                if not driver.reads_back:  # then only the board's timer is sure to shut it
                    self.stop.not_before(time.monotonic() + steps * driver.step_s)
            valve.pulses, valve.open_s = valve.pulses + 1, valve.open_s + steps * driver.step_s

    def _lose(self, cause: str) -> None:
        # A unit that was running is tried again at once, which also stops its actuator at once.
        self._due_s = time.monotonic() + (RETRY_S if self.problem else 0.0)
        if not self.problem:
            self.stop.due_s = self._due_s
            self._counts["faults"] += 1
            self.last_fault = cause
        self.problem, self._silences = cause, 0
        self._pulses.clear()

    def _publish(self) -> None:
        round_trip_s = 0.0
        if driver := self._driver:
            self._counts["bad_frames"] += driver.line.decoder.errors
            self._counts["lost"] += driver.lost
            self.bytes_in += driver.line.bytes_in
            driver.line.decoder.errors = driver.lost = driver.line.bytes_in = 0
            round_trip_s, self.echoes = driver.line.round_trip_s, bool(driver.line.echoes)
        for name, valve in self._valves.items():
            own = {"limited": self._limited[name], "pulses": valve.pulses, "open_s": valve.open_s}
            self._report(
                name,
                DeviceHealth(connected=not self.problem, round_trip_s=round_trip_s, **self._counts, **own),
            )

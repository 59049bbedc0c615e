"""Every port of a bench, each with a thread that opens it, reopens it, and gives its units their turns."""

import contextlib
import threading
import time
from collections.abc import Callable
from pathlib import Path

from adcs.core.message import Message
from adcs.maths.primitives import Array
from hil.bench.capture import Capture
from hil.bench.health import DeviceHealth, InterlockState, handover_bus
from hil.bench.interlock import SAFING_TIMEOUT_S, Confirmation
from hil.bench.plan import LinePlan, Plan
from hil.bench.port import PORT_ERRORS, Port
from hil.bench.station import Station

REOPEN_S = 0.1


class Lines:
    """Nothing is live at first. `bus` holds the latest of everything; `on_change` runs under its lock."""

    def __init__(
        self,
        plan: Plan,
        capture: Path | None = None,
        on_change: Callable[[Array], None] = lambda data: None,
        known: bool = False,
    ) -> None:
        """If the units are `known` from an earlier start, the actuators are told to stop before all else."""
        self.bus = handover_bus(plan)
        self.capture = Capture(capture, (line.name for line in plan.lines)) if capture else None
        self._on_change, self._lock, self._closing = on_change, threading.Lock(), threading.Event()
        self._stations: dict[str, tuple[Station, threading.Event]] = {}
        self.stations: list[Station] = []
        self._threads = []
        for line in plan.lines:
            stations, wake = [Station(unit, self._report, known) for unit in line.units], threading.Event()
            self.stations += stations
            self._stations |= {role.name: (s, wake) for s in stations for role in s.unit.roles}
            self._threads.append(
                threading.Thread(target=self._serve, args=(line, stations, wake), daemon=True)
            )
        self.actuators = [station for station in self.stations if station.unit.is_actuator]
        self._flags = [
            (self.bus.index(DeviceHealth.unconfirmed, role.name), station)
            for station in self.actuators
            for role in station.unit.roles
        ]
        for thread in self._threads:
            thread.start()

    @property
    def connected(self) -> bool:
        return not any(station.problem for station in self.stations)

    @property
    def stopped(self) -> bool:
        """Every actuator that has ever answered has confirmed the latest stop."""
        return not self._not_stopped()

    def wait_until_connected(self, timeout_s: float) -> bool:
        return _wait(lambda: self.connected, timeout_s)

    def set_live(self, live: bool) -> None:
        for station in self.actuators:
            station.set_live(live)
        for _, wake in self._stations.values():
            wake.set()

    def command(self, device: str, value: float, issued_s: float) -> None:
        station, wake = self._stations[device]
        station.command(device, value, issued_s)
        if value and station.unit.roles[0].kind == "thrusters":
            wake.set()

    def confirmations(self, at_the_end: bool = False) -> dict[str, Confirmation]:
        """An actuator that has never answered is not overdue: the bench does not start without it."""
        return {
            s.unit.name: Confirmation(
                s.stop.confirmed_s,
                s.known and (not s.stop.answered if at_the_end else s.unconfirmed),
                s.stop.cause if s.known else str(s.problem),
            )
            for s in self.actuators
        }

    def publish(self, state: InterlockState) -> None:
        self._report(None, state)

    def close(self) -> list[str]:
        """Makes the actuators safe. Returns the names of any that did not confirm it."""
        self.set_live(False)
        _wait(lambda: self.stopped, SAFING_TIMEOUT_S)
        return self.release()

    def release(self) -> list[str]:
        """Closes the ports. Returns the names of the actuators that have not confirmed the latest stop."""
        unconfirmed = self._not_stopped()
        self._closing.set()
        for thread in self._threads:
            thread.join(1)
        if self.capture:
            self.capture.close()
        return unconfirmed

    def _not_stopped(self) -> list[str]:
        return [name for name, each in self.confirmations(at_the_end=True).items() if each.overdue]

    def _report(self, device: str | None, message: Message) -> None:
        with self._lock:
            self.bus.write(message, device)
            # From any thread, so that the flag is also raised for a line whose own thread has hung.
            for index, station in self._flags:
                self.bus.data[index] = station.unconfirmed
            self._on_change(self.bus.data)

    def _serve(self, line: LinePlan, stations: list[Station], wake: threading.Event) -> None:
        tap = self.capture.tap(line.name) if self.capture else None
        while not self._closing.is_set():
            try:
                with contextlib.closing(Port(line.port, line.baud, tap)) as port:
                    for station in stations:
                        station.attach(port, lambda: any(each.stop_at_once for each in stations))
                    self._take_turns(stations, wake)
            except (
                Exception
            ) as error:  # whatever a port or a driver's constructor does, the line is tried again
                for station in stations:
                    station.detach(str(error) if isinstance(error, PORT_ERRORS) else repr(error))
                self._closing.wait(REOPEN_S)

    def _take_turns(self, stations: list[Station], wake: threading.Event) -> None:
        while not self._closing.is_set():
            wake.clear()
            station = min(stations, key=lambda each: each.due_s)
            if (wait_s := station.due_s - time.monotonic()) > 0:
                wake.wait(min(wait_s, 0.05))
            else:
                station.serve()


def _wait(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline_s = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.005)
    return condition()

"""Every port of a bench, each with a thread that opens it, reopens it, and gives its units their turns."""

import contextlib
import threading
import time
from collections.abc import Callable
from pathlib import Path

from adcs.hal import Sample
from adcs.maths.primitives import Array
from hil.bench.capture import Capture
from hil.bench.health import DeviceHealth, handover_bus
from hil.bench.plan import LinePlan, Plan
from hil.bench.port import PORT_ERRORS, Port
from hil.bench.station import Station

REOPEN_S = 0.1
SAFING_TIMEOUT_S = 1.5


class Lines:
    """Nothing is live at first. `bus` holds the latest of everything; `on_change` runs under its lock."""

    def __init__(
        self, plan: Plan, capture: Path | None = None, on_change: Callable[[Array], None] = lambda data: None
    ) -> None:
        self.bus = handover_bus(plan)
        self.capture = Capture(capture, (line.name for line in plan.lines)) if capture else None
        self._on_change, self._lock, self._closing = on_change, threading.Lock(), threading.Event()
        self._stations: dict[str, tuple[Station, threading.Event]] = {}
        self.stations: list[Station] = []
        self._threads = []
        for line in plan.lines:
            stations, wake = [Station(unit, self._report) for unit in line.units], threading.Event()
            self.stations += stations
            self._stations |= {role.name: (s, wake) for s in stations for role in s.unit.roles}
            self._threads.append(
                threading.Thread(target=self._serve, args=(line, stations, wake), daemon=True)
            )
        for thread in self._threads:
            thread.start()

    def wait_until_connected(self, timeout_s: float) -> bool:
        return _wait(lambda: not any(station.problem for station in self.stations), timeout_s)

    def set_live(self, live: bool) -> None:
        for station, wake in self._stations.values():
            station.set_live(live)
            wake.set()

    def command(self, device: str, value: float, issued_s: float) -> None:
        station, wake = self._stations[device]
        station.command(device, value, issued_s)
        if value and station.unit.roles[0].kind == "thrusters":
            wake.set()

    def close(self) -> list[str]:
        """Makes the actuators safe. Returns the names of any that did not confirm it."""
        self.set_live(False)
        _wait(lambda: not any(station.unsafe for station in self.stations), SAFING_TIMEOUT_S)
        self._closing.set()
        for thread in self._threads:
            thread.join(1)
        if self.capture:
            self.capture.close()
        return [station.unit.name for station in self.stations if station.unsafe]

    def _report(self, device: str, message: DeviceHealth | Sample) -> None:
        with self._lock:
            self.bus.write(message, device)
            self._on_change(self.bus.data)

    def _serve(self, line: LinePlan, stations: list[Station], wake: threading.Event) -> None:
        tap = self.capture.tap(line.name) if self.capture else None
        while not self._closing.is_set():
            try:
                with contextlib.closing(Port(line.port, line.baud, tap)) as port:
                    for station in stations:
                        station.attach(port)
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

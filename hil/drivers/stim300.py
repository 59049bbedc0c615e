"""Safran STIM300, as a gyro. Its settings are made afresh at each start, and never saved to its flash."""

import contextlib

import numpy as np

from adcs.hal import GyroSample, Sample
from hil.codecs import stim300 as codec
from hil.codecs.framing import Frame
from hil.drivers.base import Driver
from hil.drivers.line import PATIENCE_S, DeviceFault, Silence

_BOOT_S = 0.5
"""Longer than it is silent after power-on."""


class Stim300(Driver):
    kinds = ("gyros",)
    decoder = codec.Replies
    bauds = (921600, 460800, 1843200, 374400)
    poll_bytes = 20
    streams = True

    @classmethod
    def actual_rate_hz(cls, wanted_hz: float) -> float:
        return next((rate for rate in codec.RATES_HZ if rate >= wanted_hz), codec.RATES_HZ[-1])

    def start(self) -> str:
        self.line.send(codec.utility("$", "xn"))  # in case a host left it in utility mode
        with contextlib.suppress(Silence):  # one that is set to an external trigger sends nothing
            self.line.expect(lambda frame: "gyro_raw" in frame, _BOOT_S)
        self.line.ask(
            codec.ENTER_UTILITY_MODE, lambda frame: frame.get("command") == "UTILITYMODE", timeout_s=0.2
        )
        name, serial = ("".join(self._command(query)) for query in ("in", "isn"))
        if name != "STIM300":
            self._command("xn")
            raise DeviceFault(f"it is a {name}, not a STIM300")
        self._command("sm", codec.RATES_HZ.index(round(self.rate_hz)))
        self._command("sd", 0)  # the gyro alone,
        self._command("sgu", 0)  # as a rate
        self._command("xn")
        self._last: Frame | None = None
        return f"{name}, serial {serial}"

    def poll(self) -> list[Sample]:
        newest = self.line.expect(self._take, PATIENCE_S)
        *_, newest = newest, *filter(self._take, self.line.backlog())
        return [
            GyroSample(
                time_s=self.line.sent_s(self.poll_bytes) - newest["latency_us"] / 1e6,
                valid=newest["gyro_status"] == 0,  # flagged data is still sent
                rate_sensor_rad_s=np.radians(newest["gyro_deg_s"]),
            )
        ]

    def _take(self, frame: Frame) -> bool:
        """Whether this is a sample. A restart may change its unit, so any sign of one raises."""
        if "id" not in frame:
            return False
        last, self._last = self._last, frame
        if frame["id"] != codec.CONTENT_IDS[0] or (
            last and frame["gyro_status"] & ~last["gyro_status"] & codec.STARTING
        ):
            raise DeviceFault("it has restarted")
        if last:
            self.lost += max(
                (frame["counter"] - last["counter"]) % 256 * round(self.rate_hz) // codec.COUNTER_HZ - 1, 0
            )
        return True

    def _command(self, name: str, *arguments: int) -> list[str]:
        request = codec.utility("$", name, *arguments)
        reply = self.line.ask(
            request, lambda frame: "status" in frame and frame["command"] in (name, ""), timeout_s=0.2
        )
        if reply["status"]:
            raise DeviceFault(f"it refused {name} with status {reply['status']}")
        return reply["values"]

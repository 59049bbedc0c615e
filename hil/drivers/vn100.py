"""VectorNav VN-100, streaming its gyro and magnetometer without its own filter's corrections."""

import math
from typing import Literal

import numpy as np

from adcs.hal import GyroSample, MagnetometerSample, Sample
from hil.codecs import vn100 as codec
from hil.codecs.framing import Frame
from hil.drivers.base import Driver, Options
from hil.drivers.line import PATIENCE_S, DeviceFault

_UPTIME_FIELD_RATE_TEMPERATURE = ("05", "0001", "001A")


class Vn100Options(Options):
    serial_port: Literal[1, 2] = 1
    """Which of the device's two is wired."""


class Vn100(Driver):
    kinds = ("gyros", "magnetometers")
    decoder = codec.Replies
    options_type = Vn100Options
    bauds = (115200, 921600, 460800, 230400, 57600, 38400, 19200, 9600)
    poll_bytes = 44
    streams = True

    @classmethod
    def actual_rate_hz(cls, wanted_hz: float) -> float:
        return codec.BASE_RATE_HZ / max(1, math.floor(codec.BASE_RATE_HZ / wanted_hz + 1e-9))

    def start(self) -> str:
        self._command("VNASY", 0)
        model, serial, firmware = ("".join(self._command("VNRRG", n).get("fields", [])) for n in (1, 3, 4))
        if not model.startswith("VN-100"):
            raise DeviceFault(f"it is a {model}, not a VN-100")
        for port in (1, 2):  # text left on at the other port can use up the device's bandwidth
            self._command("VNWRG", 6, 0, port)
        divisor = round(codec.BASE_RATE_HZ / self.rate_hz)
        self._command("VNWRG", 75, self.options.serial_port, divisor, *_UPTIME_FIELD_RATE_TEMPERATURE)
        self._command("VNASY", 1)
        self._uptime_ns: int | None = None
        return f"{model}, serial {serial}, firmware {firmware}"

    def poll(self) -> list[Sample]:
        newest = self.line.expect(self._take, 3 / self.rate_hz + PATIENCE_S)
        *_, newest = newest, *filter(self._take, self.line.backlog())
        time_s, field_t = (
            self.line.sent_s(self.poll_bytes),
            codec.TESLA_PER_GAUSS * np.array(newest["mag_gauss"]),
        )
        return [
            GyroSample(time_s=time_s, valid=True, rate_sensor_rad_s=np.array(newest["gyro_rad_s"])),
            MagnetometerSample(time_s=time_s, valid=True, field_sensor_t=field_t),
        ]

    def _take(self, frame: Frame) -> bool:
        """Whether this is a sample of ours. Anything that shows a restart raises."""
        if frame.get("error") in (1, 10):
            raise DeviceFault(f"it has restarted: {codec.ERRORS[frame['error']]}")
        if not frame.keys() >= {"uptime_ns", "mag_gauss", "gyro_rad_s"}:
            return False
        last_ns, self._uptime_ns = self._uptime_ns, frame["uptime_ns"]
        steps = 1 if last_ns is None else round((frame["uptime_ns"] - last_ns) * self.rate_hz / 1e9)
        if steps < 0:
            raise DeviceFault("it has restarted: its uptime went back")
        self.lost += max(steps - 1, 0)
        return True

    def _command(self, kind: str, *fields: object) -> Frame:
        def is_reply(frame: Frame) -> bool:
            return "error" in frame or (
                frame.get("type") == kind and frame.get("register", fields[0]) == fields[0]
            )

        reply = self.line.ask(codec.text(kind, *fields), is_reply, timeout_s=4 * PATIENCE_S)
        if "error" in reply:
            raise DeviceFault(
                f"it refused {kind},{fields[0]}: {codec.ERRORS.get(reply['error'], reply['error'])}"
            )
        return reply

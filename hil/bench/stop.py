"""Decides whether an actuator has confirmed that it has stopped.

A round is the driver's `make_safe` and then a poll. It counts if both succeed, and the device has sent a
frame that cannot be an echo. Two rounds in a row confirm a stop: replies come in order, so the first round
uses up any late reply, and the second has only its own. Rounds go on for as long as it should be stopped.
"""

import math
import statistics
import time
from collections import deque

from hil.drivers.base import Options, WheelOptions
from hil.drivers.line import Line

RETRY_S = 0.05
"""Between rounds, until the stop is confirmed."""
REPEAT_S = 0.5
"""Between rounds, once it is."""
VALID_S = 2.0
"""A confirmation that is not renewed ends after this."""
_NEVER = -math.inf


class StopConfirmation:
    """Times are on the monotonic clock. Only `ask` and the properties are for other threads."""

    def __init__(self, options: Options) -> None:
        self.confirmed_s = _NEVER
        """When the older of the two latest rounds began, if they confirm a stop."""
        self.cause = "it has not answered yet"
        """Why there is no confirmation."""
        self.due_s = 0.0
        """Of the next round."""
        self._trend = SpeedTrend(options.max_speed_rad_s) if isinstance(options, WheelOptions) else None
        self._asked_s = self._live_until_s = time.monotonic()
        self._began_s = self._previous_s = self._earliest_s = _NEVER
        self._sent = False

    def ask(self, was_live: bool) -> None:
        self._asked_s = time.monotonic()
        self.due_s = min(self.due_s, self._asked_s)
        if was_live:
            self._live_until_s = self._asked_s

    def not_before(self, time_s: float) -> None:
        """No round that begins sooner gives a confirmation."""
        self._earliest_s = max(self._earliest_s, time_s)

    @property
    def holds(self) -> bool:
        return self.confirmed_s >= max(self._live_until_s, time.monotonic() - VALID_S)

    @property
    def answered(self) -> bool:
        """It holds, and is later than the last `ask`."""
        return self.holds and self.confirmed_s >= self._asked_s

    @property
    def interval_s(self) -> float:
        return REPEAT_S if self.answered else RETRY_S

    def begin_round(self, line: Line) -> None:
        self._began_s, self._sent = time.monotonic(), False
        line.forget_replies()

    def sent(self) -> None:
        """`make_safe` has returned."""
        self._sent = True

    def take_speed(self, speed_rad_s: float) -> None:
        """A wheel that gains speed is driving, whatever it has acknowledged."""
        assert self._trend
        self._trend.add(time.monotonic(), abs(speed_rad_s))
        if self._trend.rising:
            self.confirmed_s, self.cause = _NEVER, "its speed is still rising"
        if self._trend.rising or self._trend.past_limit:
            self.due_s = min(self.due_s, self._began_s + RETRY_S)

    def end_round(self, line: Line, reads_back: bool) -> None:
        """A wheel that cannot report its own state must first be seen not to gain speed."""
        if not self._sent:
            return
        self._sent = False
        if not self._heard_device(line):
            self.withdraw("it gives no reply that differs from an echo")
            return
        previous_s, self._previous_s = self._previous_s, self._began_s
        coasts = not self._trend or (not self._trend.rising if reads_back else self._trend.rising is False)
        if coasts and self._began_s >= self._earliest_s:
            self.confirmed_s = max(self.confirmed_s, previous_s)
        if self.answered:
            self.due_s, self.cause = self._began_s + REPEAT_S, "it has not answered in time"

    def break_off(self, cause: str, reads_back: bool) -> None:
        """After one lost reply, which may yet come. A driver that reads back is not misled by it."""
        self._sent, self.cause = False, cause
        if not reads_back:
            self._previous_s = _NEVER
        self.due_s = min(self.due_s, time.monotonic() + RETRY_S)

    def withdraw(self, cause: str = "it has not answered in time") -> None:
        """It is about to be driven, or it has failed."""
        self.confirmed_s, self._previous_s, self._sent, self.cause = _NEVER, _NEVER, False, cause
        if self._trend:
            self._trend.clear()

    def needs_identity(self, line: Line) -> bool:
        """The round has brought only copies of its requests, so the device must be asked who it is."""
        return self._sent and not self._heard_device(line) and line.has_replied(copies_count=True)

    def _heard_device(self, line: Line) -> bool:
        """On a line with no echo, copies of the requests can renew a confirmation, but not give one."""
        return line.has_replied(copies_count=self.answered and line.echoes is False)


class SpeedTrend:
    """Fits a line to the last second of a wheel's speeds. The scatter about it gives the sensor's noise."""

    _WINDOW_S, _SPACING_S, _MIN_SAMPLES = 1.0, 0.04, 4
    _SIGMAS = 10.0
    _MIN_SLOPE_PER_S = 1e-4
    """As a share of the speed limit. The body's own motion changes the speed of a free wheel a little."""

    def __init__(self, limit_rad_s: float) -> None:
        self._limit_rad_s = limit_rad_s
        self._samples: deque[tuple[float, float]] = deque()
        self.clear()

    def clear(self) -> None:
        self._samples.clear()
        self.rising: bool | None = None
        """None until there are enough samples."""
        self.past_limit = False

    def add(self, time_s: float, speed_rad_s: float) -> None:
        self.past_limit = speed_rad_s >= self._limit_rad_s
        if self._samples and time_s - self._samples[-1][0] < self._SPACING_S:
            return
        self._samples.append((time_s, speed_rad_s))
        while len(self._samples) > self._MIN_SAMPLES and self._samples[0][0] < time_s - self._WINDOW_S:
            self._samples.popleft()
        if len(self._samples) >= self._MIN_SAMPLES:
            ages_s, speeds = [t - time_s for t, _ in self._samples], [speed for _, speed in self._samples]
            slope, now = statistics.linear_regression(ages_s, speeds)
            sigma = math.dist(speeds, [now + slope * t for t in ages_s]) / math.sqrt(len(speeds) - 2)
            self.rising = (
                slope > self._MIN_SLOPE_PER_S * self._limit_rad_s
                and slope * -ages_s[0] > self._SIGMAS * sigma
            )

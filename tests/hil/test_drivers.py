"""Each driver in service, over a pseudo-terminal: against its emulator, and against pymodbus."""

import contextlib
import itertools
import math
import time

import numpy as np
import pytest

from adcs import hal
from hil.bench.health import DeviceHealth
from hil.bench.lines import Lines
from hil.codecs import odrive, waveshare
from tests.rig import FIELD_T, LIMITS, RATE_RAD_S, SUN, bench_text, wait_until

pytestmark = [pytest.mark.realtime, pytest.mark.no_loop]

NSP, VALVES = "rocketlab-nsp-wheel", "waveshare-modbus-valves"
KEYS = {NSP: LIMITS, "odrive": LIMITS, VALVES: "channel = 2"}
EXPECTED = {
    "hmr2300": {"field_sensor_t": pytest.approx(FIELD_T, abs=1e-7)},
    "vn100": {"rate_sensor_rad_s": pytest.approx(RATE_RAD_S, abs=1e-7)},
    "stim300": {"rate_sensor_rad_s": pytest.approx(RATE_RAD_S, abs=1e-6)},
    "nanossoc-d60": {"sun_sensor": pytest.approx(SUN, abs=1e-6)},
    "iss-dx": {"sun_sensor": pytest.approx(SUN, abs=1e-4)},
    NSP: {"speed_rad_s": 0},
    "odrive": {"speed_rad_s": 0},
    VALVES: {},
}
EACH, WHEELS = pytest.mark.parametrize("driver", EXPECTED), pytest.mark.parametrize("driver", [NSP, "odrive"])


class Served:
    def __init__(self, rig, lines):
        self.rig, self.world, self.lines, self.station = rig, rig.world, lines, lines.stations[0]

    @property
    def emulator(self):
        return self.rig.lines["line"].emulators[0]

    def spoil(self, function):
        self.rig.lines["line"].end.spoil = function

    def health(self, name="it"):
        return self.lines.bus.read(DeviceHealth, name)

    def sample(self, name="it"):
        return next(
            self.lines.bus.read(s.kind, name) for s in self.lines.bus.slots(hal.Sample) if s.device == name
        )

    def polls(self, count=3, name="it"):
        first = self.health(name).polls
        wait_until(lambda: self.health(name).polls >= first + count)

    def reads_true(self, driver):
        self.polls()
        for key, value in EXPECTED[driver].items():
            wait_until(lambda: self.sample().valid and time.monotonic() - self.sample().time_s < 0.2)
            assert getattr(self.sample(), key) == value

    def command(self, value, name="it", age_s=0):
        self.lines.command(name, value, time.monotonic() - age_s)


@pytest.fixture
def serve(rig):
    def _serve(driver, keys="", others=None, prepare=lambda rig: None, connects=True):
        made = rig(bench_text({"it": ("line", driver, f"{KEYS.get(driver, '')}\n{keys}")} | (others or {})))
        prepare(made)
        lines = stack.enter_context(contextlib.closing(Lines(made.plan)))
        assert lines.wait_until_connected(8 if connects else 1.5) == connects
        return Served(made, lines)

    with contextlib.ExitStack() as stack:
        yield _serve


@EACH
def test_it_reads_si_through_splits_noise_and_damage_and_counts_the_errors(serve, driver):
    served = serve(driver)
    served.reads_true(driver)
    served.spoil(lambda frame: [frame[:3], frame[3:]])
    served.reads_true(driver)
    assert (served.health().bad_frames, served.station.last_fault) == (0, None)

    turn = itertools.count()
    served.spoil(
        lambda frame: (
            [b"\xff\x80\xfe" + frame] if next(turn) % 5 else [frame[:-3] + bytes([frame[-3] ^ 0x80])]
        )
    )
    for _ in range(3):
        served.reads_true(driver)
    assert served.health().bad_frames >= 3


@EACH
def test_it_comes_back_from_silence_a_reboot_and_an_unplug_in_mid_frame(serve, driver):
    served = serve(driver)
    served.spoil(lambda frame: [])
    wait_until(lambda: not served.health().connected)
    assert served.health().timeouts >= 3
    served.spoil(lambda frame: [frame])
    served.reads_true(driver)

    served.emulator.power_on()
    if driver not in ("nanossoc-d60", "iss-dx", VALVES):  # which have nothing to forget
        wait_until(lambda: served.health().faults >= 2)
    served.reads_true(driver)

    served.spoil(lambda frame: [frame[: len(frame) // 2]])
    time.sleep(0.1)
    served.rig.unplug("line")
    wait_until(lambda: "plugged in" in (served.station.problem or ""))
    served.rig.plug("line")
    served.reads_true(driver)


def test_one_vn100_is_a_gyro_and_a_magnetometer(serve):
    served = serve("vn100", others={"field": ("line", "vn100", "")})
    served.reads_true("vn100")
    assert served.sample("field").field_sensor_t == pytest.approx(FIELD_T, abs=1e-7)


def test_the_stim300_is_invalid_while_starting_and_its_counter_shows_loss(serve):
    served = serve("stim300")
    served.polls()
    assert not served.sample().valid
    served.reads_true("stim300")
    turn, lost = itertools.count(), served.health().lost
    served.spoil(lambda frame: [frame] * (next(turn) not in (3, 4, 9)))
    wait_until(lambda: served.health().lost >= lost + 3)


def test_the_hmr2300_stops_a_stream_doubts_a_jump_and_notices_a_freeze(serve):
    served = serve(
        "hmr2300", prepare=lambda rig: rig.lines["line"].emulators[0].answer({"id": 0, "command": "C"})
    )
    served.reads_true("hmr2300")
    once, seen = iter([True]), []
    served.spoil(lambda frame: [b"\x50" + frame[1:] if next(once, False) else frame])
    wait_until(lambda: seen.append(served.sample().field_sensor_t[0]) or served.health().lost == 2)
    assert max(seen) < 2.1e-5
    served.world.field_t, served.world.noise_t = -FIELD_T, 0
    wait_until(lambda: served.sample().field_sensor_t[0] < 0)
    wait_until(lambda: not served.sample().valid)


@pytest.mark.parametrize("driver", ["nanossoc-d60", "iss-dx"])
def test_a_dark_sun_sensor_is_connected_but_not_valid(serve, driver):
    served = serve(driver)
    served.world.lit = False
    served.polls()
    assert (served.health().connected, served.sample().valid) == (1, 0)


def test_the_iss_dxs_axes_can_be_swapped_and_turned(serve):
    def as_from_the_factory(rig):
        emulator = rig.lines["line"].emulators[0]
        emulator.options = type(emulator.options)()

    served = serve("iss-dx", "swap_axes = true\nx_sign = -1", prepare=as_from_the_factory)
    served.polls()
    assert served.sample().sun_sensor == pytest.approx([0.36, 0.48, 0.8], abs=1e-4)


@WHEELS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wheel_moves_only_when_live_and_within_the_benchs_limits(serve, driver, sign):
    def in_its_own_sense(rig):
        emulator = rig.lines["line"].emulators[0]
        emulator.options = emulator.options.model_copy(update={"sign": 1})
        rig.world.speeds["it"] = sign * 285.0

    served = serve(driver, f"sign = {sign}\nrate_hz = 50", prepare=in_its_own_sense)
    served.command(1.0)
    served.polls(5)
    assert (served.world.events, served.sample().speed_rad_s) == ([], pytest.approx(285))
    served.lines.set_live(True)
    wait_until(lambda: served.sample().speed_rad_s > 298)
    served.polls(20)
    assert max(sign * value for _, _, value in served.world.events) == pytest.approx(0.002)
    assert served.sample().speed_rad_s < 302  # a tenth of a second's worth
    assert served.health().limited > 0
    served.command(-0.001)
    wait_until(lambda: served.world.torques["it"] == pytest.approx(-sign * 0.001))
    served.command(math.nan)
    wait_until(lambda: served.world.torques["it"] == 0)


@WHEELS
def test_a_wheel_that_can_no_longer_be_heard_is_told_to_stop(serve, driver):
    served = serve(driver)
    served.lines.set_live(True)
    served.command(0.001)
    wait_until(lambda: served.world.torques["it"])
    served.spoil(lambda frame: [])
    wait_until(lambda: served.world.torques["it"] == 0, 2)
    assert served.lines.close() == ["it"]


def test_wheels_share_a_line_and_a_dead_one_does_not_stop_the_rest(serve):
    served = serve(NSP, others={f"w{i}": ("line", NSP, f"{LIMITS}\naddress = {0x20 + i}") for i in (1, 2)})
    served.lines.set_live(True)
    for name, torque in {"it": 1e-4, "w1": 2e-4, "w2": -3e-4}.items():
        served.command(torque, name)
        wait_until(lambda: served.world.torques[name] == pytest.approx(torque))  # noqa: B023
    served.rig.lines["line"].emulators.pop()
    wait_until(lambda: not served.health("w2").connected)
    served.polls(10)
    assert served.health().faults == served.health("w1").faults == 0


def test_a_wheel_of_another_model_is_never_commanded(serve):
    served = serve(NSP, 'identity = "RW3"', connects=False)
    assert "with no 'RW3'" in served.station.problem


def test_an_odrive_trips_its_own_watchdog_when_the_host_stops_and_keeps_a_real_error(serve):
    served = serve("odrive")
    served.lines.set_live(True)
    served.command(0.001)
    wait_until(lambda: served.world.torques["it"])
    answer, served.emulator.answer = served.emulator.answer, lambda request: b""
    wait_until(lambda: served.world.torques["it"] == 0, 1)
    assert served.emulator.axis["error"] == odrive.WATCHDOG_EXPIRED
    served.emulator.answer = answer
    wait_until(lambda: served.world.torques["it"])

    served.emulator.axis["error"] = 0x40000
    wait_until(lambda: "too hot" in (served.station.problem or ""))
    time.sleep(1)
    assert (served.emulator.axis["error"] & 0x40000, served.world.torques["it"]) == (0x40000, 0)


def test_a_valve_opens_only_by_a_fresh_pulse_of_whole_steps_within_the_limit(serve):
    served = serve(VALVES, others={"sun": ("line", "iss-dx", "address = 2\nrate_hz = 5")})
    served.command(0.2)  # not live
    served.lines.set_live(True)
    for on_s, age_s in [
        (0.05, 0),
        (0.2, 1),
        (math.nan, 0),
        (-1, 0),
        (0.29, 0),
        (0.1, 0),
    ]:  # the last finds it open
        served.command(on_s, age_s=age_s)
    time.sleep(0.5)
    served.command(60)
    wait_until(lambda: served.health().pulses == 2)
    assert served.world.pulses("it") == [0.2, 0.4]
    assert served.health().open_s == pytest.approx(0.6)
    assert served.sample("sun").valid


@pytest.mark.parametrize("heard", [True, False])
def test_a_pulse_whose_echo_is_lost_is_not_sent_again_and_counts_only_if_it_fired(serve, heard):
    served, sent = serve(VALVES), []
    answer = served.emulator.answer

    def lossy(request):
        if request["address"] != waveshare.PULSE + 2:
            return answer(request)
        sent.append(answer(request) if heard else None)
        return b""

    served.emulator.answer = lossy
    served.lines.set_live(True)
    served.command(0.4)
    served.polls(8)
    assert (len(sent), served.health().pulses) == (1, heard)


def test_a_board_that_ignores_commands_or_has_an_output_stuck_on_is_a_fault(serve):
    served = serve(VALVES)
    served.emulator.answer({"unit": 1, "function": 5, "address": 2, "value": waveshare.ON})
    wait_until(lambda: served.world.events[-1][2] == 0)
    assert "outside any pulse" in served.station.last_fault
    served.rig.unplug("line")
    served.rig.plug("line")
    served.emulator.modes[5] = 1
    wait_until(lambda: "channels [5] follow their inputs" in (served.station.problem or ""))


def test_an_emulator_is_no_faster_than_its_line(serve):
    served = serve("hmr2300")
    trips = [served.polls(1) or served.health().round_trip_s for _ in range(5)]
    assert np.min(trips) > 12 * 10 / 9600 + 0.002

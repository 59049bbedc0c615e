"""However the flight process ends, the wheels idle and the valves shut within half a second."""

import json
import os
import signal
import sys
import time

import pytest

import hil
from hil.scenario.loader import load
from tests.processes import finish, helper
from tests.rig import LIMITS, bench_text, wait_until

pytestmark = pytest.mark.realtime

WHEELS = ["rw1", "rw2", "rw3", "rw4"]
BENCH = bench_text(
    {f"rw{i}": ("wheels", "rocketlab-nsp-wheel", f"{LIMITS}\naddress = {i}\nrate_hz = 25") for i in (1, 2, 3)}
    | {"rw4": ("odrive", "odrive", LIMITS), "t1": ("valves", "waveshare-modbus-valves", "channel = 0")}
)
COMMAND = """
[[commands]]
at_s = {}
mode = "manual"
wheel_torque_nm = {{ rw1 = 1e-4, rw2 = 1e-4, rw3 = 1e-4, rw4 = 1e-4 }}
thruster_on_time_s = {{ t1 = 10 }}
"""
CRASH = """
import runpy, signal, sys
signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
signal.signal(signal.SIGUSR2, lambda *_: sum(range(10**18)))
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture
def flying(rig, start, scenario_file):
    """Starts a run, and returns as a pulse begins, with every wheel under torque."""
    commands = "".join(COMMAND.format(k / 2) for k in range(60))
    scenario = scenario_file(f'extends = "bench-serial"\nrequirements = []\nrate_hz = 20\n{commands}')
    made = rig(BENCH, load(scenario).scenario)

    def fly(*options, duration_s=30, moves=True):
        arguments = [
            "run",
            scenario,
            "--realtime",
            "--bench",
            made.path,
            "--json",
            "--duration",
            duration_s,
            *options,
        ]
        process = start(*arguments, prefix=[sys.executable, "-c", CRASH])
        if moves:
            wait_until(lambda: len(made.world.pulses("t1")) >= 2, 60)
            assert all(made.world.torques[wheel] for wheel in WHEELS)
        return process, made.world

    fly.rig = made
    return fly


def seconds_until_safe(world, since_s):
    """To the later of the wheels' last change of torque, and the all-off after the last pulse."""
    time.sleep(max(0, since_s + 1 - time.monotonic()))
    assert [world.torques[wheel] for wheel in WHEELS] == [0] * 4
    last = {device: (at_s, value) for at_s, device, value in world.events}
    assert last["t1"][1] == 0
    assert set(world.pulses("t1")) == {0.4}
    return max(at_s for at_s, _ in last.values()) - since_s


@pytest.mark.parametrize(
    ("number", "status"),
    [(signal.SIGINT, 3), (signal.SIGTERM, 3), (signal.SIGHUP, 3), (signal.SIGUSR1, 1), (signal.SIGKILL, -9)],
    ids=["ctrl-c", "sigterm", "sighup", "exception", "sigkill"],
)
def test_when_the_flight_process_ends(flying, tmp_path, number, status):
    process, world = flying("--arm")
    since_s = time.monotonic()
    os.killpg(process.pid, number)
    assert seconds_until_safe(world, since_s) < 0.5
    process.communicate(timeout=20)
    assert process.returncode == status
    assert hil.load_log(next(tmp_path.rglob("*.mcap"))).result["verdict"] == "aborted"


def test_when_the_run_ends_normally(flying):
    process, world = flying("--arm", duration_s=1.6)
    status, out, _ = finish(process)
    last_pulse_s = max(at_s for at_s, device, value in world.events if device == "t1" and value)  # at 1.5 s
    assert seconds_until_safe(world, last_pulse_s + 0.05) < 0.5
    assert status == 0
    assert len(world.pulses("t1")) == json.loads(out)["devices"][-1]["pulses"] == 4


def test_when_the_loop_spins_for_ever_at_fifo_priority(flying):
    process, world = flying("--arm")
    since_s = time.monotonic()
    process.send_signal(signal.SIGUSR2)
    try:
        assert seconds_until_safe(world, since_s) < 0.5
    finally:
        process.kill()


def test_when_the_loop_is_stopped_and_then_goes_on(flying):
    process, world = flying("--arm", duration_s=4)
    since_s = time.monotonic()
    os.killpg(process.pid, signal.SIGSTOP)
    assert seconds_until_safe(world, since_s) < 0.5
    os.killpg(process.pid, signal.SIGCONT)
    wait_until(lambda: all(world.torques[wheel] for wheel in WHEELS))
    result = json.loads(finish(process)[1])
    assert any("heartbeat lapsed 1 time" in note for note in result["notes"])


def test_when_one_wheel_on_the_line_has_gone_mute(flying):
    process, world = flying("--arm")
    emulator = flying.rig.lines["wheels"].emulators[0]
    answer = emulator.answer
    emulator.answer = lambda request: answer(request) and b""
    time.sleep(0.9)
    since_s = time.monotonic()
    process.send_signal(signal.SIGSTOP)
    try:
        assert seconds_until_safe(world, since_s) < 0.5
    finally:
        process.kill()
    assert "NOT CONFIRMED SAFE: rw1" in process.communicate(timeout=20)[1]


def test_when_the_io_process_dies_only_the_odrive_stops_itself_and_the_run_says_so(flying, tmp_path):
    process, world = flying("--arm")
    os.kill(helper(tmp_path, "I/O process"), signal.SIGKILL)
    status, out, _ = finish(process)
    assert (status, "NOT CONFIRMED SAFE" in json.loads(out)["reason"]) == (3, True)
    wait_until(lambda: world.torques["rw4"] == 0, 1)
    assert world.torques["rw1"] > 0


def test_without_arm_nothing_moves(flying):
    process, world = flying(duration_s=1.5, moves=False)
    status, _, err = finish(process)
    assert (status, "not armed" in err) == (0, True)
    assert not any(value for _, _, value in world.events)

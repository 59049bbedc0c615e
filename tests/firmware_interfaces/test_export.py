"""The exported tree, built as a user would build it. The tests share their builds, and so a worker."""

import os
import re
import shutil
import struct
import subprocess

import numpy as np
import pytest
import space_packet_parser
from sliplib import Driver
from spacepackets.ccsds.spacepacket import PacketType, SpacePacketHeader

import hil
from adcs import hal
from adcs.core.bus import split
from adcs.core.message import Message
from adcs.core.task import Task
from adcs.engine.errors import TraceError
from adcs.flight import Flight
from adcs.ground import Directive
from adcs.schedule import schedule
from benchmarks.firmware import footprint
from benchmarks.flying import BARE
from firmware_interfaces import build, export, wire
from firmware_interfaces.dictionary import Dictionary
from firmware_interfaces.packets import Report
from firmware_interfaces.target import Target
from hil.firmware.exporting import export_to
from hil.firmware.lines import Process, Qemu
from hil.firmware.verify import verify
from hil.scenario.loader import load
from tests.processes import finish
from tests.targets import needs_arm, needs_cmake

pytestmark = [pytest.mark.xdist_group("export"), needs_cmake]

USER = """
#include <cstdio>
#include "adcs.h"
int main() {
    static adcs_state_t state, twin;
    adcs_samples_t samples = {};
    adcs_commands_t commands;
    adcs_init(&state);
    adcs_directive_t manual = {};
    manual.mode = manual.goal = ADCS_MODE_MANUAL;
    manual.wheel_torque_nm[1] = 1.0;
    adcs_command(&state, &manual);
    adcs_step(&state, 0, &samples, &commands);
    std::printf("%g ", commands.rw2_command.torque_nm);
    twin = state;
    adcs_command_mode(&twin, ADCS_MODE_IDLE);
    for (adcs_state_t *each = &twin; each; each = each == &twin ? &state : nullptr) {
        adcs_step(each, 100000000, &samples, &commands);
        std::printf("%g ", commands.rw2_command.torque_nm);
    }
}
"""


def run(*command, cwd=None, status=0, **options):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, timeout=150, **options)
    assert done.returncode == status, done.stderr.decode()[-2000:]
    return done.stdout


def cmake(tree, folder, *options):
    run("cmake", "-B", folder, *options, cwd=tree)
    run("cmake", "--build", folder, "-j2", cwd=tree)
    return tree / folder


def dictionary_of(name="leo-cubesat", overrides=None):
    return Dictionary(Flight(load(name, overrides).flight, "numpy"), str(name))


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "with space"
    export_to(load("leo-cubesat"), folder)
    return folder


@pytest.fixture(scope="module")
def host(tree):
    return cmake(tree, "host")


@pytest.fixture(scope="module")
def board(tree):
    return cmake(tree, "board", "--toolchain", "ports/mps2-an500/toolchain.cmake")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return hil.run("leo-nadir", duration_s=15, link="inproc", out=tmp_path_factory.mktemp("logs")).log


def test_the_same_scenario_gives_the_same_bytes_from_a_cold_cache(tree, start, tmp_path):
    env = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONHASHSEED": "7"}
    assert finish(start("firmware", "export", "leo-cubesat", "--out", "again", env=env))[0] == 0
    assert (tmp_path / "again/MANIFEST.sha256").read_text() == (tree / "MANIFEST.sha256").read_text()
    run("sha256sum", "--check", "MANIFEST.sha256", cwd=tmp_path / "again")


def test_the_library_needs_only_libm_has_no_state_and_no_recursion(host):
    symbols = [
        line.split()[-2:] for line in run("nm", host / "libadcs.a").decode().splitlines() if " " in line
    ]
    outside = {name for kind, name in symbols if kind == "U" and not name.startswith("adcs_task_")}
    assert outside <= {"sin", "cos", "sqrt", "atan2", "floor", "memcpy", "memset", "__stack_chk_fail"}
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    for path in host.parent.glob("src/tasks/*.c"):
        assert len(re.findall(r"\badcs_\w+\(", path.read_text())) == 1  # its own name: a task calls no other


def test_it_is_usable_from_cpp_as_a_subdirectory(tree, host, tmp_path):
    (tmp_path / "main.cpp").write_text(USER)
    run(
        "c++",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pedantic",
        "-I",
        tree / "include",
        "main.cpp",
        host / "libadcs.a",
        cwd=tmp_path,
    )
    assert run(tmp_path / "a.out") == b"0.002 0 0.002 "
    (tmp_path / "CMakeLists.txt").write_text(
        f'cmake_minimum_required(VERSION 3.21)\nproject(mine C)\nadd_subdirectory("{tree}" adcs)\n'
    )
    run("cmake", "-B", "build", cwd=tmp_path)
    targets = run("cmake", "--build", "build", "--target", "help", cwd=tmp_path).decode().split()
    assert ("adcs" in targets, "adcs_flight" in targets) == (True, False)


def test_every_task_passes_its_vectors_and_the_program_its_log(host, log):
    count = len({task.name for task in schedule(load("leo-cubesat").flight)})
    last = run(host / "adcs_check_tasks").splitlines()[-1].decode()
    assert last == f"PASS: {count} of {count} tasks agree with the Python"
    found = verify(log, str(host / "adcs_flight"))
    assert (found.passed, found.cycles, found.max_relative_error) == (True, 150, 0)
    assert found.notes == ["the target was built with other values, so these were sent: directive"]


def test_a_planted_sign_error_is_caught_and_named(tree, host, log, start, tmp_path):
    path = tree / "src/tasks/point_at_nadir.c"
    sound = path.read_text()
    try:
        path.write_text(sound.replace("target->rate_eci_rad_s[1] = ", "target->rate_eci_rad_s[1] = -"))
        cmake(tree, "host")
        for name in ("adcs_flight", "adcs_check_tasks"):
            shutil.copy(host / name, tmp_path)
    finally:
        path.write_text(sound)
        cmake(tree, "host")
    (line,) = (
        line
        for line in run(tmp_path / "adcs_check_tasks", status=1).decode().splitlines()
        if "departs" in line
    )
    got, wanted = re.fullmatch(
        r"point_at_nadir: departs in case 0: target.rate_eci_rad_s\[1\] is (.*), not (.*)", line
    ).groups()
    assert float(got) == -float(wanted) != 0

    status, out, _ = finish(start("firmware", "verify", log, "--target", "./adcs_flight"))
    assert status == 1
    assert re.search(r"cycle 0, at 0 s: target.rate_eci_rad_s\[1\] is .* written by .*point_at_nadir", out)
    found = verify(log, str(tmp_path / "adcs_flight"), commands_only=True)
    assert (found.passed, found.departure.field.endswith("_command.torque_nm")) == (False, True)


def test_a_stale_build_is_refused_by_name(host):
    for overrides in ({"without": ["rw4"]}, {"rate_hz": 20}):
        with pytest.raises(
            hil.InputError, match=r"stale build: leo-cubesat, with layout \w+, where leo-nadir now has"
        ):
            hil.run("leo-nadir", overrides=overrides, target=host / "adcs_flight", log=False)


def test_exporting_again_keeps_an_edit_and_never_overwrites_one(tree, tmp_path):
    shutil.copytree(tree, tmp_path / "copy", ignore=shutil.ignore_patterns("host", "board"))
    mine = tmp_path / "copy/src/tasks/b_dot.c"
    mine.write_text("/* mine */")
    assert export_to(load("leo-cubesat", {"without": ["gnss"]}), tmp_path / "copy")[1] == [
        "src/tasks/b_dot.c"
    ]
    assert not (tmp_path / "copy/src/tasks/read_gnss.c").exists()
    (tmp_path / "copy/include/adcs.h").write_text("/* mine */")
    with pytest.raises(
        hil.InputError, match=r"adcs.h: is not as it was exported, and this export would change it"
    ):
        export_to(load("leo-cubesat"), tmp_path / "copy")
    assert mine.read_text() == (tmp_path / "copy/include/adcs.h").read_text() == "/* mine */"


def test_odd_crafts_and_names_give_clean_c(tmp_path):
    path = tmp_path / 'a *\\ "b" ??-é.toml'
    path.write_text(BARE + "[gyros.class]\n[magnetometers.NAN]\n")
    export_to(load(path), tmp_path / "out")
    assert run(cmake(tmp_path / "out", "host") / "adcs_check_tasks").splitlines()[-1].startswith(b"PASS")


def test_a_task_in_plain_python_is_refused():
    config = load("leo-nadir").flight
    first, *rest = schedule(config)
    flight = Flight(config, "numpy", [Task(first.function, traced=False), *rest])
    with pytest.raises(TraceError, match="read_gyros runs as plain Python"):
        export.flight_sources(Dictionary(flight, "x"))


def test_independent_readers_parse_real_packets_by_the_xtce(tree, host):
    dictionary, heard = dictionary_of(), bytearray()

    class Tapped(Process):
        def read(self, timeout_s):
            heard.extend(chunk := super().read(timeout_s))
            return chunk

    line = Tapped([host / "adcs_flight"])
    try:
        target = Target(line, dictionary)
        target.greet(dictionary.flight.bus.data)
        target.step(0, dictionary.flight.bus.data, Report.EVERYTHING)
    finally:
        line.close()
    slip, definition, values, counts = Driver(), space_packet_parser.load_xtce(tree / "adcs.xtce"), {}, {}
    slip.receive(bytes(heard))
    while packet := slip.get(block=False):
        header, parsed = SpacePacketHeader.unpack(packet), definition.parse_bytes(packet)
        assert (header.packet_type, header.packet_len) == (PacketType.TM, len(packet))
        assert header.seq_count == counts.get(header.apid, 0)
        assert parsed["CRC"] == int.from_bytes(packet[-2:])
        counts[header.apid], values = header.seq_count + 1, values | dict(parsed)
    for key, field in split(dictionary.flight.bus.columns(Message), target.data[None]).items():
        for index in np.ndindex(field.shape[1:]):
            assert values["_".join([key.replace(".", "__"), *map(str, index)])] == field[0][index]
    assert (values["mode_state__mode"], values["identity__layout"]) == (2, dictionary.layout)
    document = (tree / "INTERFACE.md").read_text()
    assert all(f"`{entry.slot.name}`, APID {entry.apid}" in document for entry in dictionary.entries)


def test_the_parser_survives_fuzzing_under_the_sanitizers(tree, host, tmp_path):
    sources = [*tree.glob("link/*.c"), tree / "ports/posix/port.c", tree / "src/adcs.c", host / "libadcs.a"]
    checks = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    run(
        "cc",
        "-O1",
        *checks,
        "-I",
        tree / "include",
        "-I",
        tree / "link",
        *sources,
        "-lm",
        "-o",
        tmp_path / "fuzzed",
    )
    dictionary, rng, encoder = dictionary_of(), np.random.default_rng(0), wire.Encoder()
    odd = [0, 1, 2, 3, -1, 0.5, 1e19, -1e300, np.nan, np.inf]
    hello, stream = encoder.frame(2, bytes(8))[0], []
    for _ in range(4000):
        entry, kind = rng.choice([*dictionary.control, *dictionary.entries]), rng.integers(6)
        count = entry.count if kind else rng.integers(200)
        frame, crc = encoder.frame(
            entry.apid if kind != 1 else int(rng.integers(2048)),
            rng.choice(odd, count).astype(">f8").tobytes(),
        )
        if kind == 2:  # a whole exchange, so that a cycle runs on whatever has been written
            order = [1, 0, 0, rng.choice(odd), wire.add_to_tally(0, crc), 1]
            frame = hello + frame + encoder.frame(4, struct.pack(">6d", *order))[0]
        elif kind == 3:
            frame = bytearray(frame)
            frame[rng.integers(len(frame))] = rng.choice([0xC0, 0xDB, 0xDC, rng.integers(256)])
        elif kind == 4:
            frame = frame[: rng.integers(len(frame))] + rng.bytes(rng.choice([5, 3000]))
        stream.append(bytes(frame))
    # Some sandboxes forbid the tracing that the leak checker needs, and there is no heap to leak.
    answered = run(
        tmp_path / "fuzzed",
        input=b"".join([*stream, hello]),
        env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},
    )
    packets = wire.Decoder().feed(answered)
    statuses = [struct.unpack(">5d", packet.data)[1] for packet in packets if packet.apid == 5]
    assert (statuses.count(0) > 100, set(statuses) >= {0, 1, 3}, packets[-1].apid) == (True, True, 3)


def flies_by_itself(line):
    """In manual, on a gyro sample that only the port's own sensors have."""
    dictionary = dictionary_of()
    flight, target = dictionary.flight, Target(line, dictionary)
    flight.command(flight.bus.read(Directive).replace(mode=1, wheel_torque_nm=np.array([1e-4, 0, 0, 0])))
    try:
        target.greet(flight.bus.data)
        target.fly()
        times_s = set()
        for _ in target.listen():
            times_s.add(target.data[0])
            if len(times_s) == 3:
                break
    finally:
        line.close()
    flight.bus.data[:] = target.data
    assert flight.bus.read(hal.GyroSample, "gyro").rate_sensor_rad_s.tolist() == [0.1, 0.2, 0.3]
    assert flight.bus.read(hal.WheelCommand, "rw1").torque_nm == 1e-4


@pytest.fixture
def sensors(tmp_path):
    bus = dictionary_of().flight.bus
    bus.write(hal.GyroSample(valid=True, rate_sensor_rad_s=np.array([0.1, 0.2, 0.3])), "gyro")
    (tmp_path / "sensors").write_bytes(bus.view(hal.Sample).tobytes())
    return tmp_path / "sensors"


def test_the_host_port_flies_on_its_own_clock_and_devices(host, sensors, tmp_path):
    flies_by_itself(
        Process(
            ["env", f"ADCS_SENSORS={sensors}", f"ADCS_ACTUATORS={tmp_path / 'out'}", host / "adcs_flight"]
        )
    )
    assert np.fromfile(tmp_path / "out").tolist() == [0, 0, 0, 1e-4, 0, 0, 0]


@needs_arm
def test_the_cortex_m7_port_flies_on_its_own_clock_and_devices(board, sensors):
    flies_by_itself(
        Qemu(board / "adcs_flight.elf", ["-device", f"loader,file={sensors},addr=0x60000000,force-raw=on"])
    )


@needs_arm
def test_the_cortex_m7_image_fits_has_no_heap_and_passes_the_vectors(board, log):
    flash_bytes, ram_bytes = footprint(board / "adcs_flight.elf")
    assert (flash_bytes <= 256_000, ram_bytes <= 64_000) == (True, True)
    assert not re.search(rb"malloc|sbrk", run("arm-none-eabi-nm", board / "adcs_flight.elf"))
    line, printed = Qemu(board / "adcs_check_tasks.elf"), b""
    try:
        while b"with the Python" not in printed and (chunk := line.read(20)):
            printed += chunk
    finally:
        line.close()
    assert printed.splitlines()[-1].startswith(b"PASS")
    assert verify(log, str(board / "adcs_flight.elf"), commands_only=True).passed


def test_the_bundled_builds_use_the_cmake_files_flags(tree):
    assert set(build.FLAGS.split()) - {"-std=c99"} <= set(
        re.split(r"[\s()]", (tree / "CMakeLists.txt").read_text())
    )

"""The server, driven by a client written from docs/protocol.md alone."""

import math
import struct
import threading

import msgpack
import pytest
import zmq

from hil.scenario.loader import load
from sim.free_run import FreeRun
from sim.server import Server
from sim.simulator import Simulator

ONE_WHEEL = """
duration_s = 10
spacecraft = { mass_kg = 4, inertia_kg_m2 = [[0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]] }
gyros.gyro = {}
wheels.rw1 = { axis_body = [0, 0, 1], inertia_kg_m2 = 1e-3 }
"""
HELLO = {"type": "hello", "version": 1}


@pytest.fixture
def connect(scenario_file):
    server, context, sockets = Server("tcp://127.0.0.1:*"), zmq.Context(), []
    simulator = Simulator(load(scenario_file(ONE_WHEEL)).truth, "numpy")
    thread = threading.Thread(target=server.serve, args=(FreeRun(simulator), 10))
    thread.start()

    def client(kind=zmq.REQ):
        socket = context.socket(kind)
        socket.rcvtimeo = 5000
        socket.connect(server.endpoint)

        def ask(message):
            socket.send(message if isinstance(message, bytes) else msgpack.packb(message))
            return msgpack.unpackb(socket.recv())

        sockets.append(ask)
        return ask

    yield client
    assert sockets[0]({"type": "bye"}) == {"type": "bye"}
    thread.join(5)
    context.destroy(linger=0)
    assert not thread.is_alive()


def fields(columns, data):
    values = list(struct.unpack(f"<{len(data) // 8}d", data))
    return {
        f"{c['message']}.{c['field']}": [values.pop(0) for _ in range(math.prod(c["shape"]))] for c in columns
    }


def step(seq, torque_nm=0.01):
    return {"type": "step", "seq": seq, "commands": struct.pack("<d", torque_nm)}


@pytest.mark.parametrize("kind", [zmq.REQ, zmq.DEALER])
def test_a_foreign_flight_program_spins_a_wheel(connect, kind):
    ask = connect(kind)
    welcome = ask(HELLO)
    assert (welcome["rate_hz"], welcome["epoch"]) == (10, "2026-01-01T00:00:00+00:00")
    assert welcome["command_columns"] == [
        {"message": "rw1_command", "field": "torque_nm", "unit": "N m", "shape": []}
    ]
    for seq in range(10):
        reply = ask(step(seq))
    samples = fields(welcome["sample_columns"], reply["samples"])
    assert (reply["seq"], samples["gyro_sample.time_s"]) == (10, [1.0])
    assert samples["gyro_sample.rate_sensor_rad_s"] == pytest.approx([0, 0, -0.01 / 0.099])

    truth = connect(kind)({"type": "truth"})
    assert fields(truth["columns"], truth["rows"][-len(truth["rows"]) // 11 :])["truth.time_s"] == [1.0]


def test_a_bad_request_is_refused_with_its_reason_and_changes_nothing(connect):
    ask = connect()
    assert "hello" in ask(step(0))["reason"]
    assert "version 1" in ask(HELLO | {"version": 2})["reason"]
    assert "another scenario" in ask(HELLO | {"fingerprint": "0"})["reason"]
    assert ask(HELLO)["type"] == "welcome"
    refusals = {
        "not msgpack": b"\xc1",
        "not a map": [1, 2],
        "seq should be 0": step(1),
        "8 bytes": step(0) | {"commands": b"1234"},
        "finite": step(0, math.nan),
        "not 'truth'": {"type": "truth"},
    }
    for reason, request in refusals.items():
        assert reason in ask(request)["reason"]
    other = connect()
    assert "already has" in other(HELLO)["reason"]
    assert other(step(0))["type"] == other({"type": "bye"})["type"] == "error"
    assert ask(step(0))["seq"] == 1

"""Drivers against pymodbus as the device, and emulators against pymodbus as the host."""

import asyncio
import contextlib
import math
import threading

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hil.bench.file import PortEntry
from hil.bench.port import Port
from hil.drivers import DeviceFault, Line, registry
from tests.rig import bench_text

pytestmark = [pytest.mark.realtime, pytest.mark.no_loop]


@contextlib.contextmanager
def driving(name, device):
    """RTU frames over TCP, which also tries one of pyserial's URLs."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    async def listen():
        server = ModbusTcpServer(device, framer=FramerType.RTU, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    server = asyncio.run_coroutine_threadsafe(listen(), loop).result(5)
    url, kind = f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}", registry.find(name)
    try:
        with contextlib.closing(Port(PortEntry(url=url), 9600)) as port:
            yield kind(Line(port, kind.decoder()), kind.options_type(), 10)
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(5)
        loop.call_soon_threadsafe(loop.stop)
        thread.join(5)
        loop.close()


def registers(address, values):
    return SimData(address, values=values, datatype=DataType.REGISTERS)


@pytest.mark.parametrize(("fov_deg", "degrees"), [(60, (12.4, -5.6)), (15, (1.24, -0.56))])
def test_the_iss_dx_driver_reads_the_unfiltered_angles_in_its_models_unit(fov_deg, degrees):
    table = [0, 0, fov_deg, 0, 0, 0, 0, 0, 0, 950, 253, 1, 2, 1240, -560 & 0xFFFF]
    with driving("iss-dx", SimDevice(1, simdata=[registers(0, table)])) as driver:
        assert driver.start() == f"ISS-D{fov_deg}"
        x, y, z = driver.poll()[0].sun_sensor
    assert [math.degrees(math.atan2(across, z)) for across in (x, y)] == pytest.approx(degrees)


def test_a_refusal_is_a_fault():
    with driving("iss-dx", SimDevice(1, simdata=[registers(0, [0, 0, 60])])) as driver:
        driver.start()
        with pytest.raises(DeviceFault, match="refused function 3 at 0x0008 with code 2"):
            driver.poll()


def test_the_valve_driver_identifies_a_board_and_reads_its_outputs():
    def bits(values):
        return [SimData(0, values=values, datatype=DataType.BITS)]

    holding = [registers(0x1000, [0] * 8), registers(0x8000, [300])]
    device = SimDevice(
        1, simdata=(bits([False] * 6 + [True] + [False] * 249), bits([False]), holding, [registers(0, [0])])
    )
    with driving("waveshare-modbus-valves", device) as driver:
        assert driver.start() == "Waveshare board, firmware 3.00"
        with pytest.raises(DeviceFault, match=r"channels \[6\] are on"):
            driver.poll()


def test_pymodbus_reads_and_switches_the_emulators_on_one_line(rig):
    devices = {
        "t": ("line", "waveshare-modbus-valves", "channel = 3"),
        "sun": ("line", "iss-dx", "address = 2"),
    }
    made = rig(bench_text(devices, baud=115200))
    with ModbusSerialClient(str(made.folder / "line"), baudrate=115200, timeout=2) as host:
        assert host.read_holding_registers(8, count=7, device_id=2).registers[5:] == [3096, -2423 & 0xFFFF]
        assert host.read_holding_registers(40, count=1, device_id=2).exception_code == 2
        assert host.read_holding_registers(0x8000, device_id=1).registers == [300]
        assert not host.write_coil(3, True, device_id=1).isError()
        assert host.read_coils(0, count=8, device_id=1).bits == [i == 3 for i in range(8)]
        assert not host.write_coils(0, [True] + [False] * 7, device_id=1).isError()
        assert host.read_coils(0, count=8, device_id=1).bits == [i == 0 for i in range(8)]
    assert [value > 0 for _, _, value in made.world.events[-2:]] == [True, False]

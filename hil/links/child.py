"""The simulator as a child process. Run as a module, this file is that process."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import tempfile
from typing import cast

from adcs.core.bus import Bus
from adcs.engine.errors import EngineError
from adcs.engine.program import Engine
from adcs.hal import DeviceError, Devices
from hil.links.affinity import sharing_a_core
from hil.links.zeromq import ZeroMq
from sim import protocol
from sim.config import SimConfig
from sim.protocol import LinkError
from sim.server import Server
from sim.simulator import SimulationError, Simulator

_PATIENCE_S = 600.0
"""How long the child waits for a parent that is alive but still compiling."""


class ChildSimulator:
    """A `Link` that starts its simulator at once, so that the two ends compile side by side."""

    def __init__(self, config: SimConfig, engine: Engine) -> None:
        self._config = config
        self._link: ZeroMq | None = None
        self._pinned = contextlib.ExitStack()
        with tempfile.TemporaryFile() as settings:
            settings.write(config.model_dump_json().encode())
            settings.seek(0)
            self._process = subprocess.Popen(
                # -P keeps a folder called `sim` in the user's working directory from shadowing ours.
                [sys.executable, "-P", "-m", __name__, engine, str(os.getpid())],
                stdin=settings,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )

    def connect(self, bus: Bus) -> Devices:
        output = self._process.stdout
        assert output
        if not select.select([output], [], [], protocol.HANDSHAKE_TIMEOUT_S)[0]:
            raise LinkError(f"the simulator did not start within {protocol.HANDSHAKE_TIMEOUT_S:g} s")
        endpoint = output.readline().decode().strip()
        if not endpoint:
            raise LinkError("the simulator stopped as it started")
        # Before the link is made, so that its I/O thread inherits the core.
        self._pinned.enter_context(sharing_a_core(self._process.pid))
        self._link = ZeroMq(endpoint, self._config, protocol.HANDSHAKE_TIMEOUT_S, self._check_alive)
        return self._link.connect(bus)

    def take_truth(self) -> bytes:
        return self._link.take_truth() if self._link else b""

    def close(self) -> None:
        try:
            if self._link:
                self._link.close()
        finally:
            self._pinned.close()
            self._process.kill()  # it holds nothing that needs saving
            self._process.communicate(timeout=protocol.SILENCE_TIMEOUT_S)

    def _check_alive(self) -> None:
        if (status := self._process.poll()) is not None:
            how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            raise LinkError(f"the simulator {how}")


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends the run in order
    engine, parent = cast(Engine, sys.argv[1]), int(sys.argv[2])

    def check_parent() -> None:
        if os.getppid() != parent:
            raise LinkError("the flight program has died")

    try:
        server = Server("tcp://127.0.0.1:*")
        with contextlib.suppress(BrokenPipeError):
            os.write(sys.stdout.fileno(), f"{server.endpoint}\n".encode())
        server.serve(
            Simulator(SimConfig.model_validate_json(sys.stdin.buffer.read()), engine),
            _PATIENCE_S,
            check_parent,
        )
    except SimulationError:
        return 3  # the parent has been told, and tells the user
    except (DeviceError, EngineError) as error:
        print(f"simulator: {error}", file=sys.stderr)
        return 3
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""Where the cases fly: processes of our own, or a Dask cluster. A worker that dies costs at most its case."""

import contextlib
import multiprocessing.connection
import os
import socket
import time
from collections import deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any

from hil.campaign.worker import Row, crashed, fly_case
from hil.children import Child, Parent
from hil.errors import InputError
from hil.scenario.loader import Setup

CONNECT_S = 10.0
NO_WORKER_S = 60.0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def patience_s(nominal: Setup, engine: str | None) -> float:
    """For one case: ten minutes, and some fifty times what its cycles should take."""
    return 600 + nominal.cycles * (1.0 if engine == "numpy" else 0.01)


class _Worker:
    def __init__(self, nominal: Setup, engine: str | None) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self.child = Child("worker", _work, (nominal, engine, theirs.fileno()), [theirs.fileno()])
        self.pipe, self.case, self.since_s = Connection(ours.detach()), -1, 0.0

    def give(self, case: int) -> None:
        self.case, self.since_s = case, time.monotonic()
        with contextlib.suppress(OSError):  # its death shows as the end of the pipe
            self.pipe.send(case)

    def close(self) -> None:
        self.pipe.close()
        self.child.close()


def locally(nominal: Setup, cases: Sequence[int], engine: str | None, count: int) -> Iterator[Row]:
    """A case whose worker dies is tried once more, since the cause may lie outside it."""
    waiting, retried, limit_s = deque(cases), set[int](), patience_s(nominal, engine)
    busy: dict[Any, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                worker = _Worker(nominal, engine)
                busy[worker.pipe] = worker
                worker.give(waiting.popleft())
            ready = multiprocessing.connection.wait(busy, 1.0)
            for worker in [
                w for w in busy.values() if w.pipe in ready or time.monotonic() - w.since_s > limit_s
            ]:
                row = None
                with contextlib.suppress(EOFError, OSError):
                    row = worker.pipe.recv() if worker.pipe in ready else None
                case = worker.case
                if row and waiting:
                    worker.give(waiting.popleft())
                else:
                    busy.pop(worker.pipe).close()
                if row is None and worker.pipe in ready and case not in retried:
                    retried.add(case)
                    waiting.append(case)
                else:
                    yield row or crashed(
                        case, "its worker died" if worker.pipe in ready else f"it took over {limit_s:.0f} s"
                    )
    finally:
        for worker in busy.values():
            worker.close()


def _work(orders: tuple[Setup, str | None, int], parent: Parent) -> None:
    nominal, engine, descriptor = orders
    with Connection(descriptor) as pipe, contextlib.suppress(EOFError, OSError):
        while parent.alive:
            if pipe.poll(1.0):
                pipe.send(fly_case(nominal, pipe.recv(), engine))


def on_cluster(nominal: Setup, cases: Sequence[int], engine: str | None, address: str) -> Iterator[Row]:
    """The scheduler gives a dead worker's cases to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: in the clone, pip install '.[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    waiting, flying, heard_s = deque(cases), dict[Any, int](), time.monotonic()
    with client:
        while waiting or flying:
            try:
                threads = sum(client.nthreads().values()) if client.status == "running" else 0
            except OSError:
                threads = 0
            while waiting and len(flying) < 4 * threads:
                case = waiting.popleft()
                flying[client.submit(fly_case, nominal, case, engine, pure=False)] = case
            done = [future for future in flying if future.done()]
            if done:
                heard_s = time.monotonic()
            elif time.monotonic() - heard_s > (patience_s(nominal, engine) if threads else NO_WORKER_S):
                raise ConnectionError(f"the cluster at {address} has stopped answering, or has no worker")
            time.sleep(0.02 * (not done))
            for future in done:
                case = flying.pop(future)
                try:
                    yield future.result(NO_WORKER_S)
                except distributed.KilledWorker:
                    yield crashed(case, "its worker died")
                except Exception as error:  # the cluster's fault, or its installation's, and not the case's
                    raise ConnectionError(f"the cluster at {address} failed: {error!r}") from None

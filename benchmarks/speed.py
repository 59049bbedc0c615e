"""What a cycle of `leo-nadir` costs, and each task's operation count: python -m benchmarks.speed"""

import statistics
import tempfile
import time
from collections import Counter
from typing import Any

import hil
from adcs.engine.trace import operation_count
from adcs.flight import Flight
from benchmarks.engines import FLIGHTS
from hil.scenario.loader import load
from sim.simulator import Simulator

ROUNDS = 5
WAYS: dict[str, dict[str, Any]] = {
    "numpy, inproc": {"engine": "numpy", "link": "inproc", "duration_s": 20},
    "vm, inproc": {"engine": "vm", "link": "inproc", "duration_s": 1000},
    "native, inproc": {"engine": "native", "link": "inproc"},
    "native, inproc, log": {"engine": "native", "link": "inproc", "log": True},
    "native, zmq": {"engine": "native", "link": "zmq", "duration_s": 1000},
}
"""The first is the baseline: the same source, run as plain numpy."""


def cycle_us(options: dict[str, Any]) -> float:
    """By the wall clock, with flight, truth and requirements together."""
    marks: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        result = hil.run(
            "leo-nadir",
            out=folder,
            progress=lambda *_: marks.append(time.perf_counter()),
            **({"log": False} | options),
        )
    return (marks[-1] - marks[0]) / result.cycles * 1e6


def operation_counts() -> dict[str, Counter[str]]:
    """Of one run of each task, taken from the first craft that flies it."""
    sides: dict[str, Counter[str]] = {"flight": Counter(), "truth": Counter()}
    for flight in FLIGHTS:
        setup = load(*flight)
        for side, program in (
            ("flight", Flight(setup.flight, "numpy").program),
            ("truth", Simulator(setup.truth, "numpy").program),
        ):
            for call in program.calls:
                if call.task.name not in sides[side]:
                    sides[side][call.task.name] = operation_count(call)
    return sides


def main() -> None:
    rounds = [{name: cycle_us(options) for name, options in WAYS.items()} for _ in range(ROUNDS)]
    medians = {name: statistics.median(each[name] for each in rounds) for name in WAYS}
    for name, median in medians.items():
        print(f"{name:<22}{median:9.1f} us a cycle {median / medians['numpy, inproc']:9.4f} of numpy's")
    for side, counts in operation_counts().items():
        print(f"\n{side} operations")
        for name, count in counts.most_common():
            print(f"  {name:<26}{count:6}")


if __name__ == "__main__":
    main()

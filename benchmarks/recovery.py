"""Lost devices on many seeds, and memory: python -m benchmarks.recovery"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import faults

SEEDS, ORBIT_S = 20, 5580
LOST = {"a wheel": ["rw1", "rw2", "rw3", "rw4"], "the gyro": ["gyro"], "the star tracker": ["star_tracker"]}


def lose(device: str, seed: int) -> faults.Case:
    """At a time that moves round the orbit with the seed, and for an orbit after."""
    at_s = 400 + ORBIT_S * seed / SEEDS
    return faults.fly(device, "off", seed, at_s + ORBIT_S, at_s)


def peak_mb(orbits: int) -> float:
    """The resident size of `adcs run`, with the simulator inside it and its log on."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--link", "inproc", "--duration", str(orbits * ORBIT_S), "--out", folder]
        command = [Path(sys.executable).with_name("adcs"), "run", "leo-nadir", *options]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{orbits} orbits ended with status {status}")
    return usage.ru_maxrss / 1024


def main() -> None:
    peak_mb(1)  # so that no measured run has to compile
    one, ten = peak_mb(1), peak_mb(10)
    print(f"memory: {one:.1f} MB for 1 orbit, {ten:.1f} MB for 10; ratio {ten / one:.3f}", flush=True)
    with ProcessPoolExecutor() as pool:
        for name, devices in LOST.items():
            cases = list(
                pool.map(lose, [devices[seed % len(devices)] for seed in range(SEEDS)], range(SEEDS))
            )
            later, modes = [case.later_deg for case in cases], {mode for case in cases for mode in case.modes}
            print(
                f"{name} lost: from {faults.RECOVERY_S:g} s on, median {np.median(later):.3f} deg, "
                f"worst {max(later):.3f}; peak {max(case.peak_deg for case in cases):.3f}; "
                f"modes {', '.join(modes)}",
                flush=True,
            )


if __name__ == "__main__":
    main()

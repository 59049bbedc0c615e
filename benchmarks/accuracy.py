"""Prints every accuracy figure: python -m benchmarks.accuracy"""

import numpy as np

import adcs
from benchmarks import engines, gyroless, mekf, truth, wahba

MARKLEY_TRIALS = 10000


def main() -> None:
    for case in truth.TRAJECTORIES:
        print(
            f"Basilisk, {case}:", ", ".join(f"{k} {v:.1e}" for k, v in truth.trajectory_errors(case).items())
        )
    print(f"field: {truth.field_error_nt():.1e} nT; Sun: {truth.sun_error_arcsec():.1e} arcsec")

    print("MEKF over Farrenkopf's limit: angle {:.3f}, bias {:.3f}".format(*mekf.farrenkopf_ratios()))
    print(
        "MEKF NEES over 50 seeds: mean {:.2f}, inside its bounds at {:.1%} of the times".format(*mekf.nees())
    )

    print(
        "Gyroless, example 25.3: {:.0%} converge; rms {:.3f} deg, {:.2e} rad/s".format(
            *gyroless.book_example()
        )
    )

    for engine in ("vm", "native"):
        found = [
            pair for flight in engines.FLIGHTS for pair in engines.task_differences(*flight, engine).items()
        ]
        print("{} against numpy: worst is {}, {:.1e}".format(engine, *max(found, key=lambda pair: pair[1])))

    if not wahba.CASES.exists():
        print(f"Markley's cases: not measured, since {wahba.CASES} is absent")
        return
    for solver in (adcs.quest, adcs.q_method):
        errors = wahba.rms_errors_deg(lambda *vectors, solver=solver: solver(*vectors).q, MARKLEY_TRIALS)
        ratios = np.array(list(errors)) / wahba.optimal_errors_deg()
        print(f"Markley's cases, {solver.__name__} over optimal: {ratios.min():.3f} to {ratios.max():.3f}")


if __name__ == "__main__":
    main()

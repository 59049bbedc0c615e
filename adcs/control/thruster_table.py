"""Works out, before flight, which thrusters to fire for a torque about each body axis."""

import itertools

import numpy as np

from adcs.maths.primitives import Array


def firing_table(torques_body_nm: Array) -> Array | None:
    """Seconds of each thruster for 1 N m s about +x, +y, +z, -x, -y and -z; None if one is out of reach.

    Least total on-time is a linear programme, whose optimum fires at most three thrusters, so every
    triple is tried. Tied triples are averaged, which keeps the two halves of a couple together.
    """
    triples = np.array(list(itertools.combinations(range(len(torques_body_nm)), 3)), dtype=int).reshape(-1, 3)
    bases = torques_body_nm[triples]
    independent = abs(np.linalg.det(bases)) > 1e-9 * np.linalg.norm(bases, axis=2).prod(axis=1)
    triples, inverses = triples[independent], np.linalg.inv(bases[independent])

    table = np.zeros((6, len(torques_body_nm)))
    for row, impulse in zip(table, [*np.eye(3), *-np.eye(3)], strict=True):
        on_times = impulse @ inverses
        totals = abs(on_times).sum(axis=1)
        totals[on_times.min(axis=1) < -1e-9 * totals] = np.inf
        if not np.isfinite(totals).any():
            return None
        best = totals <= totals.min() * (1 + 1e-9)
        np.add.at(row, triples[best], on_times[best] / best.sum())
        row[row < 1e-9 * row.max()] = 0.0
    return table

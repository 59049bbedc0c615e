"""Works out, before flight, which thrusters to fire for a torque or a force along each body axis."""

import itertools

import numpy as np

from adcs.maths.primitives import Array


def firing_table(torques_body_nm: Array) -> Array | None:
    """Seconds of each thruster for 1 N m s about +x, +y, +z, -x, -y and -z; None if one is out of reach."""
    table = _least_thrust(torques_body_nm)
    return table if table.any(axis=1).all() else None


def substitutes(torques_body_nm: Array, shared: Array) -> tuple[Array, Array]:
    """Row i gives the seconds of the other thrusters that match one second of thruster i.

    `shared[i, j]` says that one latch valve feeds both. Where it can be done, those that share i's valve are
    left out too; the second result says where. A thruster that nothing can replace stands for itself.
    """
    count = len(torques_body_nm)
    table, branch_free = np.eye(count), np.zeros(count, bool)
    for i, torque in enumerate(torques_body_nm):
        for others in (np.flatnonzero(~shared[i]), np.delete(np.arange(count), i)):
            if (row := _least_thrust(torques_body_nm[others], torque[None])[0]).any():
                table[i, i], branch_free[i] = 0.0, not shared[i, others].any()
                table[i, others] = row
                break
    return table, branch_free


def opposites(torques_body_nm: Array) -> Array:
    """Row i gives the duties of the other thrusters that cancel thruster i, as nearly as they can.

    The sum of their squares is least, which spreads the load and leaves room for control. It is found by
    gradient ascent on the dual; with the torques whitened, a unit step is stable.
    """
    count = len(torques_body_nm)
    whitened = np.linalg.svd(torques_body_nm, full_matrices=False)[0]
    duties, multipliers = np.zeros((count, count)), np.zeros(whitened.shape)
    for _ in range(200 * bool(count)):
        multipliers -= whitened + duties @ whitened
        duties = np.maximum(multipliers @ whitened.T, 0.0) * (1 - np.eye(count))
    return duties


def throttle_table(wrenches: Array) -> Array | None:
    """Newtons of each thruster for a unit of each torque and then each force; then the same, negated.

    A force that is out of reach has a row of zeros. If no torque can be had free of force, all are, and
    the force is left to fall where it will. None if even then a torque is out of reach.
    """
    table = _least_thrust(wrenches).reshape(2, 6, len(wrenches))
    if not table[:, :3].any(axis=2).all():
        if (torques := firing_table(wrenches[:, :3])) is None:
            return None
        table[:, :3], table[:, 3:] = torques.reshape(2, 3, -1), 0.0
    return table.reshape(12, -1)


def _least_thrust(effects: Array, targets: Array | None = None) -> Array:
    """A row for each target, or zeros if it is out of reach. The default is ± each of the k components.

    Least total thrust is a linear programme, whose optimum uses at most k thrusters, so every such set
    is tried. Tied sets are averaged, which keeps the two halves of a couple together.
    """
    count, k = effects.shape
    sets = np.array(list(itertools.combinations(range(count), k)), dtype=int).reshape(-1, k)
    bases = effects[sets]
    independent = abs(np.linalg.det(bases)) > 1e-9 * np.linalg.norm(bases, axis=2).prod(axis=1)
    sets, inverses = sets[independent], np.linalg.inv(bases[independent])

    targets = np.concatenate([np.eye(k), -np.eye(k)]) if targets is None else targets
    table = np.zeros((len(targets), count))
    for row, wanted in zip(table, targets, strict=True):
        thrusts = wanted @ inverses
        totals = abs(thrusts).sum(axis=1)
        totals[thrusts.min(axis=1) < -1e-9 * totals] = np.inf
        if np.isfinite(totals).any() and wanted.any():
            best = totals <= totals.min() * (1 + 1e-9)
            np.add.at(row, sets[best], thrusts[best] / best.sum())
            row[row < 1e-9 * row.max()] = 0.0
    return table

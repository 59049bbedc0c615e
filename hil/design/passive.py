"""What the craft does with no control (de Ruiter, Damaren and Forbes, §14 to 16)."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from hil.design.plant import initial_momentum_nms, orbit_rate_rad_s
from hil.scenario.loader import Setup


@dataclasses.dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


def gravity_gradient(moments: tuple[float, float, float], orbit_rate: float) -> Iterator[Check]:
    """For small angles from the orbit frame."""
    x, y, z = moments
    yield _oscillation("gravity gradient, pitch", [3 * (x - z) / y * orbit_rate**2], "Ix > Iz")
    p, q = (x - y + z) ** 2 / (x * z) + 4 * (y - z) / x + (y - x) / z, 4 * (y - z) * (y - x) / (x * z)
    squares = [complex(-root * orbit_rate**2) for root in np.roots([1, p, q])]
    yield _oscillation(
        "gravity gradient, roll and yaw", squares, "Iy > Ix > Iz, or the narrow DeBra-Delp region"
    )


def spin(axial: float, across: tuple[float, float], rate_rad_s: float, bias_nms: float, lossy: bool) -> Check:
    """About a principal axis, with a wheel's momentum along it. `lossy` is for a platform that dissipates."""
    first, second = (axial * rate_rad_s + bias_nms - moment * rate_rad_s for moment in across)
    name = "dual spin" if bias_nms else "spin"
    if lossy and first * second > 0 and first * (axial * rate_rad_s + bias_nms) < 0:
        return Check(name, False, "it loses energy, and so will leave its axis for the major one")
    return _oscillation(
        name, [first * second / math.prod(across)], "the major or the minor axis, or more bias"
    )


def passive_checks(setup: Setup) -> Iterator[Check]:
    """Those that bear on the scenario. The body axes are taken to be principal."""
    world, craft = setup.truth, setup.truth.spacecraft
    x, y, z = moments = np.diag(craft.inertia_kg_m2).tolist()
    rate, orbit_rate = np.array(world.rate_body_rad_s), orbit_rate_rad_s(setup)
    stored = initial_momentum_nms(world)
    momentum = abs(rate * moments + stored)
    axis = int(momentum.argmax())
    if momentum[axis] > max(0.95 * np.linalg.norm(momentum), 10 * orbit_rate * max(moments)):
        others = moments[axis - 1], moments[axis - 2]
        yield spin(
            moments[axis], others, rate[axis], stored[axis], any(mode.damping for mode in craft.elastic_modes)
        )
    elif "gravity_gradient" in world.environment.effects:
        yield from gravity_gradient((x, y, z), orbit_rate)


def _oscillation(name: str, squares: list[complex], needs: str) -> Check:
    """From the squares of its frequencies."""
    if all(square.imag == 0 and square.real > 0 for square in squares):
        periods = " and ".join(f"{2 * math.pi / math.sqrt(square.real):.5g}" for square in squares)
        return Check(name, True, f"stable, with a period of {periods} s")
    growth = max(abs((complex(-square) ** 0.5).real) for square in squares)
    how = f"unstable, growing e-fold in {1 / growth:.4g} s" if growth > 1e-12 else "neutral"
    return Check(name, False, f"{how}; it needs {needs}")

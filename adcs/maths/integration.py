"""Fixed-step integration."""

from collections.abc import Callable

from adcs.maths.primitives import Array, Scalar


def runge_kutta(derivative: Callable[[Array], Array], state: Array, dt: Scalar) -> Array:
    """One step of the classical fourth-order method."""
    k1 = derivative(state)
    k2 = derivative(state + dt / 2 * k1)
    k3 = derivative(state + dt / 2 * k2)
    k4 = derivative(state + dt * k3)
    return state + dt / 6 * (k1 + 2 * (k2 + k3) + k4)

"""`adcs.maths` against numpy and scipy."""

import math

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from adcs.maths import linear, quaternion
from adcs.maths.integration import runge_kutta
from tests.adcs.equations.general import (
    ATTITUDE,
    CALIBRATION,
    INERTIA,
    MOUNTING,
    SUN,
    WHEEL_AXES,
    angle,
    angular_velocity,
    assert_attitude,
    assert_close,
    direction,
    threshold,
    turn,
)

A, B = np.array([0.3, -1.2, 0.7]), np.array([-0.9, 0.4, 0.5])


def test_products_and_angles_of_vectors():
    assert_close([linear.cross(A, B), linear.skew(A) @ B], [np.cross(A, B)] * 2)
    assert_close(linear.angle_between(A, B), angle(A, B))
    assert_close(linear.angle_about(SUN, A, turn(-2.1 * SUN).apply(A) + 0.4 * SUN), -2.1)
    assert_close([linear.limit_norm(A, 0.5), linear.limit_norm(A, 5.0)], [0.5 * direction(A), A])
    for v in (A, B):
        assert (linear.perpendicular(v) @ v, np.linalg.norm(linear.perpendicular(v))) == pytest.approx((0, 1))


def test_factors_and_inverses_are_lapacks():
    general = CALIBRATION @ INERTIA
    assert_close(linear.cofactors(general), np.linalg.det(general) * np.linalg.inv(general).T)
    assert_close(linear.symmetric(general), np.triu(general) + np.triu(general, 1).T)
    assert_close(linear.cholesky(INERTIA), np.linalg.cholesky(INERTIA))
    assert_close(linear.whitening(INERTIA), np.linalg.inv(np.linalg.cholesky(INERTIA)))
    assert_close(linear.inverse(INERTIA), np.linalg.inv(INERTIA))
    assert_close(linear.pseudo_inverse(WHEEL_AXES), np.linalg.pinv(WHEEL_AXES).T, 1e-10)
    assert_close(linear.pseudo_inverse(WHEEL_AXES[:2]), np.linalg.pinv(WHEEL_AXES[:2]).T, 1e-8)
    least = threshold(lambda shift: linear.is_positive_definite(INERTIA - shift * np.eye(3)), 0, 5)
    assert_close(least, np.linalg.eigvalsh(INERTIA)[0], 1e-5)


@pytest.mark.parametrize("period_s", [0.01, 0.9, 7.0])
def test_the_response_to_a_held_input_is_scipys(period_s):
    system, inputs = linear.skew(3 * A) - 0.1 * INERTIA, CALIBRATION[:, :2]
    f, g, *_ = signal.cont2discrete((system, inputs, np.eye(3), np.zeros((3, 2))), period_s)
    assert_close(np.hstack(linear.held_response(system, inputs, period_s)), np.hstack([f, g]), 1e-12)


def test_runge_kutta_gives_the_exponential_series_to_fourth_order():
    series = sum(np.linalg.matrix_power(0.4 * INERTIA, k) / math.factorial(k) for k in range(5))
    assert_close(runge_kutta(lambda x: INERTIA @ x, A, 0.4), series @ A)


def test_quaternions_compose_and_rotate_as_scipys_do():
    q = ATTITUDE.as_quat()
    assert_attitude(quaternion.multiply(q, MOUNTING.as_quat()), ATTITUDE * MOUNTING)
    assert_attitude(quaternion.turned(q, A), ATTITUDE * turn(A))
    assert_close(
        [quaternion.rotate(q, A), quaternion.rotate_back(q, A)], [ATTITUDE.apply(A), ATTITUDE.inv().apply(A)]
    )
    assert_close(quaternion.to_matrix(q), ATTITUDE.as_matrix())
    assert_close([quaternion.to_rotvec(q), quaternion.to_rotvec(-q)], [ATTITUDE.as_rotvec()] * 2)


@pytest.mark.parametrize("others", [1.0, 1e-12])
@pytest.mark.parametrize("largest", range(4))
def test_a_matrix_gives_its_quaternion_whichever_element_is_largest(largest, others):
    q = direction(np.roll([0.9, *others * np.array([0.2, -0.3, 0.25])], largest))
    assert_close(quaternion.from_matrix(Rotation.from_quat(q).as_matrix()), q * np.sign(q[3]))


def test_the_turn_between_two_directions_is_scipys_shortest():
    a, b = direction(A), direction(B)
    assert_attitude(quaternion.between(a, b), Rotation.align_vectors(b, a)[0])
    assert_close(Rotation.from_quat(quaternion.between(a, -a)).apply(a), -a)


def test_the_jacobian_takes_a_rotation_vectors_rate_to_the_angular_velocity():
    assert_close(quaternion.jacobian(A) @ B, angular_velocity(lambda t: turn(A + t * B), 0.0), 1e-7)

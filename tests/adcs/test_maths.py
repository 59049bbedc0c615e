import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from adcs.maths import linear, quaternion

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
HALF_TURNS = [
    Rotation.from_rotvec(np.pi * linear.unit(np.array(v, float))) for v in [*np.eye(3), (1, 1, 0), (1, -2, 3)]
]


def same_rotation(q, rotation):
    return abs(np.linalg.norm(q) - 1) < 1e-12 and (Rotation.from_quat(q).inv() * rotation).magnitude() < 1e-12


@given(seeds)
def test_quaternions_are_scipys(rng):
    a, b = Rotation.random(2, rng)
    v = rng.normal(size=3)
    assert same_rotation(quaternion.multiply(a.as_quat(), b.as_quat()), a * b)
    assert same_rotation(quaternion.from_rotvec(5 * v), Rotation.from_rotvec(5 * v))
    assert same_rotation(quaternion.from_matrix(a.as_matrix()), a)
    assert quaternion.rotate(a.as_quat(), v) == pytest.approx(a.apply(v))
    assert quaternion.rotate_back(a.as_quat(), v) == pytest.approx(a.inv().apply(v))
    assert quaternion.to_matrix(a.as_quat()) == pytest.approx(a.as_matrix())
    assert quaternion.to_rotvec(-a.as_quat()) == pytest.approx(a.as_rotvec())


@pytest.mark.parametrize("rotation", [Rotation.identity(), *HALF_TURNS])
def test_conversions_hold_at_no_turn_and_at_a_half_turn(rotation):
    assert same_rotation(quaternion.from_matrix(rotation.as_matrix()), rotation)
    assert same_rotation(quaternion.from_rotvec(quaternion.to_rotvec(rotation.as_quat())), rotation)


@given(seeds, st.sampled_from([0, 1, -1]))
def test_the_turn_between_two_vectors_is_the_smallest(rng, sign):
    a, b = (linear.unit(v) for v in rng.normal(size=(2, 3)))
    b = sign * a if sign else b
    turn = Rotation.from_quat(quaternion.between(a, b))
    assert turn.apply(a) == pytest.approx(b)
    assert turn.magnitude() == pytest.approx(linear.angle_between(a, b))


@given(seeds, st.integers(1, 6))
def test_pseudo_inverse_is_lapacks_at_any_rank(rng, count):
    axes = (
        np.vstack([np.eye(3), linear.unit(np.ones(3)), -np.eye(3)])[:count]
        @ Rotation.random(rng=rng).as_matrix()
    )
    assert linear.pseudo_inverse(axes) == pytest.approx(np.linalg.pinv(axes).T, abs=1e-8)

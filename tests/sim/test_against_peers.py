from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

import sim
from benchmarks import truth

LIMITS = {"attitude_rad": 1e-6, "position_m": 1.0, "wheel_rad_s": 1e-6}
NOON = datetime(2026, 3, 20, 12, tzinfo=UTC)


@pytest.mark.parametrize("case", truth.TRAJECTORIES)
def test_trajectories_are_basilisks(case):
    errors = truth.trajectory_errors(case)
    assert errors
    assert {key: error for key, error in errors.items() if not error < LIMITS[key]} == {}


def test_the_field_is_within_a_nanotesla():
    assert truth.field_error_nt() < 1


def test_the_sun_is_within_an_arcsecond():
    assert truth.sun_error_arcsec() < 1


def test_the_field_is_smooth_over_the_pole():
    at_pole, beside = (sim.magnetic_field_ecef_t([x, 0, 7e6], NOON) for x in (0, 1))
    assert at_pole == pytest.approx(beside, abs=1e-10)


def test_any_time_zone_gives_the_same_instant():
    elsewhere = NOON.astimezone(timezone(timedelta(hours=-7)))
    assert np.array_equal(sim.sun_direction_eci(elsewhere), sim.sun_direction_eci(NOON))


@pytest.mark.parametrize(
    ("position", "utc", "cause"),
    [
        ([7e6, 0, 0], NOON.replace(tzinfo=None), "no time zone"),
        ([7e6, 0, 0], NOON.replace(year=2031), "covers 1900-01-01 to 2030-01-01"),
        ([7000, 0, 0], NOON, "in metres"),
    ],
)
def test_the_field_says_what_it_cannot_do(position, utc, cause):
    with pytest.raises(ValueError, match=cause):
        sim.magnetic_field_ecef_t(position, utc)

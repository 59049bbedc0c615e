"""The simulator against other people's tables. Each JSON file in peers/ names its table's source."""

import csv
import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import sim
from benchmarks.flying import fly

PEERS = Path(__file__).parent / "peers"
TRAJECTORIES = ("tumble", "wheels", "gravity_gradient", "j2_orbit")


def trajectory_errors(case: str) -> dict[str, float]:
    """The worst difference from Basilisk, with the run made as any user's is."""
    inputs = json.loads((PEERS / f"{case}.json").read_text())["inputs"]
    table = np.genfromtxt(PEERS / f"{case}.csv", delimiter=",", names=True)
    log = fly(_scenario(inputs))
    rows = np.searchsorted(log["truth.time_s"], table["t_s"])
    assert (log["truth.time_s"][rows] == table["t_s"]).all()

    def peer(*names: str) -> np.ndarray:
        return np.transpose([table[name] for name in names])

    errors = {}
    if "q0_xyzw" in inputs:
        ours = Rotation.from_quat(log["truth.q_body_to_eci"][rows])
        errors["attitude_rad"] = (
            (ours.inv() * Rotation.from_quat(peer("qx", "qy", "qz", "qw"))).magnitude().max()
        )
    if "r0_m" in inputs:
        apart = log["truth.position_eci_m"][rows] - peer("rx_m", "ry_m", "rz_m")
        errors["position_m"] = np.linalg.norm(apart, axis=1).max()
    if "wheel_axes" in inputs:
        speeds = peer(*(f"wheel{i}_rad_s" for i in range(1, 5)))
        errors["wheel_rad_s"] = abs(log["truth.wheel_speed_rad_s"][rows] - speeds).max()
    return errors


def field_error_nt() -> float:
    worst = 0.0
    for utc, row in _rows("igrf14.csv"):
        theta, phi = np.radians(row["colatitude_deg"]), np.radians(row["longitude_deg"])
        south, east, up = Rotation.from_euler("ZY", [phi, theta]).as_matrix().T
        expected = row["Br_nT"] * up + row["Btheta_nT"] * south + row["Bphi_nT"] * east
        worst = max(
            worst, np.linalg.norm(1e9 * sim.magnetic_field_ecef_t(1e3 * row["r_km"] * up, utc) - expected)
        )
    return worst


def sun_error_arcsec() -> float:
    apart = [sim.sun_direction_eci(utc) - [row["x"], row["y"], row["z"]] for utc, row in _rows("sun.csv")]
    return np.degrees(np.linalg.norm(apart, axis=1).max()) * 3600


def _rows(name: str) -> list[tuple[datetime, dict[str, float]]]:
    return [
        (
            datetime.fromisoformat(row.pop("utc")).replace(tzinfo=UTC),
            {key: float(v) for key, v in row.items()},
        )
        for row in csv.DictReader((PEERS / name).read_text().splitlines())
    ]


def _scenario(inputs: dict[str, Any]) -> dict[str, Any]:
    keys = {
        "duration_s": "duration_s",
        "inertia_kg_m2": "spacecraft.inertia_kg_m2",
        "q0_xyzw": "initial.q_body_to_eci",
        "w0_rad_s": "initial.rate_body_rad_s",
        "mu_m3_s2": "environment.mu_m3_s2",
        "Re_m": "environment.earth_radius_m",
        "J2": "environment.j2",
    }
    settings = {ours: inputs[theirs] for theirs, ours in keys.items() if theirs in inputs}
    settings["log.rate_hz"] = 1 / inputs["output_step_s"]
    if "r0_m" in inputs:
        settings["orbit"] = {"position_eci_m": inputs["r0_m"], "velocity_eci_m_s": inputs["v0_m_s"]}
    if "J2" in inputs:
        settings |= {"environment.effects": ["j2"], "environment.j2_pole_eci": [0, 0, 1], "rate_hz": 1}
    if inputs.get("gravity_gradient"):
        settings["environment.effects"] = ["gravity_gradient"]
    if "wheel_axes" in inputs:
        names = ["rw1", "rw2", "rw3", "rw4"]
        wheels = zip(
            names, inputs["wheel_axes"], inputs["wheel_Js_kg_m2"], inputs["wheel_speed0_rad_s"], strict=True
        )
        settings["wheels"] = {
            n: {"axis_body": a, "inertia_kg_m2": j, "initial_speed_rad_s": s} for n, a, j, s in wheels
        }
        torques = dict(zip(names, inputs["wheel_torque_Nm"], strict=True))
        settings["commands"] = [{"at_s": 0, "mode": "manual", "wheel_torque_nm": torques}]
    return settings

"""All of the loop but the law: actuators, the three coupled axes with their modes, sensors and delays."""

import dataclasses
import math

import control as ct
import numpy as np

from adcs.control.sizing import frame_s
from adcs.maths.linear import skew
from adcs.maths.primitives import Array
from hil.scenario.loader import Setup
from sim.config import SimConfig, hub_inertia_kg_m2
from sim.faults.config import LINK

_ONE, _NONE = np.eye(3), np.zeros((3, 3))
MAX_DELAY_CYCLES = 100


@dataclasses.dataclass(frozen=True)
class Plant:
    motion: ct.StateSpace
    """From the law's torque to the true angle and change of rate."""
    sensing: ct.StateSpace
    """From those to their estimates."""
    frame_rate_rad_s: Array
    stored_nms: Array
    parts: dict[str, float]
    """Each delay and lag, in seconds."""


def orbit_rate_rad_s(setup: Setup) -> float:
    r, v, mu = (
        np.array(setup.truth.position_eci_m),
        np.array(setup.truth.velocity_eci_m_s),
        setup.truth.environment.mu_m3_s2,
    )
    return math.sqrt(max(2 / np.linalg.norm(r) - v @ v / mu, 0.0) ** 3 * mu)


def initial_momentum_nms(world: SimConfig) -> Array:
    """In the wheels."""
    fixed = [w.inertia_kg_m2 * w.initial_speed_rad_s * np.array(w.axis_body) for w in world.wheels.values()]
    return sum([*fixed, *(wheel.bias_body_nms for wheel in world.gimballed_wheels.values())], np.zeros(3))


def sampled_plant(setup: Setup) -> Plant:
    """About `nadir` if the craft makes for that, and else about a fixed attitude. Raises ValueError."""
    world, flight, period_s = setup.truth, setup.flight, 1 / setup.flight.rate_hz
    in_nadir = "nadir" in (
        flight.modes.initial,
        flight.modes.goal,
        *(c.mode for c in setup.scenario.commands),
    )
    frame_rate = np.array([0.0, -orbit_rate_rad_s(setup) * in_nadir, 0.0])
    kind = (
        "proportional_thrusters"
        if flight.points_with == "thrusters" and flight.throttles
        else flight.points_with
    )
    actuators = getattr(world, str(kind))
    if kind == "proportional_thrusters" and flight.throttle_table is not None:
        turning = flight.throttle_table.reshape(2, 6, -1)[:, :3].max(axis=(0, 1))
        actuators = {
            name: each
            for (name, each), used in zip(actuators.items(), turning, strict=True)
            if used > 0.1 * turning.max()
        }
    sensors = world.earth_sensors if flight.flies_on_horizon else world.gyros if flight.uses_gyros else {}

    def whole_cycles(seconds: float) -> float:
        return math.ceil(seconds / period_s - 1e-9) * period_s

    def injected_s(*devices: str) -> float:
        """A delay fault that lasts for good is taken as part of the craft."""
        late = [
            f
            for f in world.faults
            if f.kind in ("late", "delay") and f.device in devices and f.ends_s == math.inf
        ]
        return whole_cycles(max((f.lateness_s for f in late), default=0.0))

    first = list(sensors)[:1]
    parts = {
        "hold": period_s / 2,
        "sensor latency": sum(whole_cycles(sensors[name].latency_s) + injected_s(name) for name in first),
        "sensor hold": sum((sensors[name].period_s(flight.rate_hz) - period_s) / 2 for name in first),
        "gyro's averaging": sum(
            world.gyros[name].averages * world.gyros[name].period_s(flight.rate_hz) / 2
            for name in first
            if name in world.gyros
        ),
        "link, each way": injected_s(LINK),
        "actuator delay": injected_s(*actuators),
        "pulse frame": (frame_s(flight) - period_s) / 2 * (kind == "thrusters"),
        "actuator lag": max(getattr(each, "lag_s", 0.0) for each in actuators.values()),
    }
    stored = flight.bias_body_nms if flight.unloads_with else initial_momentum_nms(world)
    motion = _motion(setup, frame_rate, stored)
    if lag_s := parts["actuator lag"]:
        motion = motion * ct.ss(-_ONE / lag_s, _ONE / lag_s, _ONE, _NONE)
    before_s = parts["link, each way"] + parts["actuator delay"] + parts["pulse frame"]
    age_s = (
        parts["link, each way"] + parts["sensor latency"] + parts["sensor hold"] + parts["gyro's averaging"]
    )
    if flight.flies_on_horizon:
        estimator = _horizon(max(flight.navigation.horizon_smoothing_s, period_s), frame_rate, period_s)
    else:  # the filter carries a late rate forward, to the present angle
        estimator = ct.ss([], [], [], np.block([[_ONE, age_s * _ONE], [_NONE, _ONE]]), period_s)
    motion = ct.c2d(motion, period_s) * delay(before_s, 3, period_s)
    return Plant(
        motion,
        estimator * delay(age_s, 6, period_s),
        frame_rate,
        stored,
        {k: s for k, s in parts.items() if s},
    )


def delay(seconds: float, width: int, period_s: float) -> ct.StateSpace:
    """A part of a cycle is shared between its two neighbours."""
    whole, part = divmod(round(seconds / period_s, 9), 1)
    if (length := int(whole) + (part > 0)) > MAX_DELAY_CYCLES:
        raise ValueError(f"a delay of {seconds:g} s is over the limit of {MAX_DELAY_CYCLES} cycles")
    taps = np.zeros(length + 2)
    taps[int(whole) : int(whole) + 2] = 1 - part, part
    matrices = np.eye(length, k=-1), np.eye(length, 1), taps[None, 1 : length + 1], taps[None, :1]
    return ct.ss(*(np.kron(matrix, np.eye(width)) for matrix in matrices), period_s)


def _motion(setup: Setup, frame_rate: Array, stored_nms: Array) -> ct.StateSpace:
    """The simulator's equations, linearised. The state is angle, change of rate, modes, and their rates.

    The stored momentum is taken to be constant: what the wheels take up in a small motion is left out.
    """
    world, craft = setup.truth, setup.truth.spacecraft
    inertia, coupling, count = np.array(craft.inertia_kg_m2), craft.coupling, len(craft.elastic_modes)
    frequencies = np.array([mode.frequency_rad_s for mode in craft.elastic_modes])
    damping = np.diag(2 * frequencies * [mode.damping for mode in craft.elastic_modes])
    for name, piezo in world.piezos.items():
        damping = damping + setup.flight.piezos[name].gain_v_s * np.outer(piezo.coupling, piezo.coupling)
    restoring = np.hstack([np.zeros((count, 6)), np.diag(frequencies**2), damping])

    turn, down = skew(frame_rate), np.eye(3)[2]
    gradient = 3 * frame_rate @ frame_rate * ("gravity_gradient" in world.environment.effects)
    by_angle = gradient * (skew(down) @ inertia - skew(inertia @ down)) @ skew(down)
    by_rate = skew(inertia @ frame_rate + stored_nms) - turn @ inertia
    torque = np.hstack([by_angle, by_rate, np.zeros((3, count)), -turn @ coupling.T]) + coupling.T @ restoring
    compliance = np.linalg.inv(hub_inertia_kg_m2(craft, world))
    states = np.eye(6 + 2 * count)
    a = np.vstack(
        [
            states[3:6] - turn @ states[:3],
            compliance @ torque,
            states[6 + count :],
            -restoring - coupling @ compliance @ torque,
        ]
    )
    b = np.vstack([_NONE, compliance, np.zeros((count, 3)), -coupling @ compliance])
    return ct.ss(a, b, states[:6], np.zeros((6, 3)))


def _horizon(smoothing_s: float, frame_rate: Array, period_s: float) -> ct.StateSpace:
    """`smooth_horizon`, which sees no yaw."""
    tilt, seen = np.eye(3, 2), np.eye(2, 6) / smoothing_s
    rate = -tilt / smoothing_s + skew(frame_rate) @ tilt
    c, d = np.vstack([tilt, rate]), np.vstack([np.zeros((3, 6)), tilt @ seen])
    return ct.ss((1 - period_s / smoothing_s) * np.eye(2), period_s * seen, c, d, period_s)

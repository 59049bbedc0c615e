"""What the flight side must know of a bench: its devices' real rates, and the limits put on them."""

import math

from adcs.config.devices import DEVICE_KINDS, Magnetometer, Sensor, Thruster, Wheel
from hil.bench.plan import Plan, Role, Unit
from hil.drivers.base import ValveDriver, WheelOptions
from hil.scenario.loader import Setup, retuned

HOST_JITTER_S = 0.15
"""Allowed on every sample's age in real time. It covers one timeout on a shared line."""


def on_bench(setup: Setup, plan: Plan) -> Setup:
    """The changes go into the scenario's `[flight]`, and so into the log, for replay."""
    real = {role.name: (unit, role) for unit in plan.units for role in unit.roles if not role.beside}
    overrides = {}
    for kind in DEVICE_KINDS:
        for name, device in getattr(setup.flight, kind).items():
            changes = _changes(device, *real[name]) if name in real else {}
            if isinstance(device, Sensor) and device.max_age_s is None:
                changed = device.model_copy(update=changes)
                changes["max_age_s"] = changed.stale_after_s(setup.flight.rate_hz) + HOST_JITTER_S
            overrides[f"flight.{kind}.{name}"] = changes
    return retuned(setup, overrides, "as the bench has it")


def _changes(device: Sensor | Thruster, unit: Unit, role: Role) -> dict[str, float]:
    if isinstance(device, Thruster):
        assert issubclass(unit.driver, ValveDriver)
        return {
            "on_time_step_s": unit.driver.step_s,
            "min_on_time_s": max(device.min_on_time_s, unit.driver.step_s),
            "max_on_time_s": min(device.max_on_time_s, role.max_pulse_s),
        }
    changes = {"rate_hz": unit.rate_hz}
    if isinstance(device, Magnetometer):
        changes["torquer_coupling_t_am2"] = 0.0  # torquers are simulated, so a real one cannot feel them
    if isinstance(device, Wheel) and isinstance(unit.options, WheelOptions):
        top_rad_s = min(device.max_speed_rad_s, unit.options.max_speed_rad_s)
        changes["max_torque_nm"] = min(device.max_torque_nm, unit.options.max_torque_nm)
        changes["max_speed_rad_s"] = top_rad_s
        if abs(device.bias_speed_rad_s) >= top_rad_s:
            changes["bias_speed_rad_s"] = math.copysign(top_rad_s / 2, device.bias_speed_rad_s)
    return changes

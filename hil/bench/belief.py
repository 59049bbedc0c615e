"""What the flight side must know of a bench: its devices' real rates, and the limits put on them."""

import math
from typing import Any

from adcs.config.devices import DEVICE_KINDS, Sensor, Thruster, Wheel
from adcs.config.flight import FlightConfig
from hil.bench.plan import Plan, Role, Unit
from hil.drivers.base import ValveDriver, WheelOptions

HOST_JITTER_S = 0.15
"""Allowed on every sample's age in real time. It covers one timeout on a shared line."""


def on_bench(flight: FlightConfig, plan: Plan) -> FlightConfig:
    real = {role.name: (unit, role) for unit in plan.units for role in unit.roles if not role.beside}

    def believed(name: str, device: Any) -> Any:
        if name in real:
            device = device.model_copy(update=_changes(device, *real[name]))
        if isinstance(device, Sensor) and device.max_age_s is None:
            return device.model_copy(
                update={"max_age_s": device.stale_after_s(flight.rate_hz) + HOST_JITTER_S}
            )
        return device

    kinds = {
        kind: {name: believed(name, d) for name, d in getattr(flight, kind).items()} for kind in DEVICE_KINDS
    }
    return flight.model_copy(update=kinds)


def _changes(device: Sensor | Thruster, unit: Unit, role: Role) -> dict[str, float]:
    if isinstance(device, Thruster):
        assert issubclass(unit.driver, ValveDriver)
        return {
            "on_time_step_s": unit.driver.step_s,
            "min_on_time_s": max(device.min_on_time_s, unit.driver.step_s),
            "max_on_time_s": min(device.max_on_time_s, role.max_pulse_s),
        }
    changes = {"rate_hz": unit.rate_hz}
    if isinstance(device, Wheel) and isinstance(unit.options, WheelOptions):
        top_rad_s = min(device.max_speed_rad_s, unit.options.max_speed_rad_s)
        changes["max_torque_nm"] = min(device.max_torque_nm, unit.options.max_torque_nm)
        changes["max_speed_rad_s"] = top_rad_s
        if abs(device.bias_speed_rad_s) >= top_rad_s:
            changes["bias_speed_rad_s"] = math.copysign(top_rad_s / 2, device.bias_speed_rad_s)
    return changes

"""Wheels, torquers, thrusters and piezos. Each gives its mean effect over the step, so impulses are exact."""

import numpy as np

from adcs.control.thrusters import possible_pulse_s
from adcs.core.message import Message, Parameters, field, flag
from adcs.hal import (
    GimbalCommand,
    LatchCommand,
    ThrottleCommand,
    ThrusterCommand,
    TorquerCommand,
    WheelCommand,
)
from adcs.maths.primitives import Array, Scalar, all_of, clip, maximum, not_, where
from adcs.sensors.wheels import gimbal_axes
from sim.state import Body, Step

INSTANT_S = 1e-12
"""A floor for times that divide: the first step has no length, and an ideal device no lag."""


class WheelModel(Parameters, device="wheels"):
    axis_body: Array = field("1", 3)
    inertia_kg_m2: Scalar = field("kg m^2")
    max_torque_nm: Scalar = field("N m")
    max_speed_rad_s: Scalar = field("rad/s")
    lag_s: Scalar = field("s")
    coulomb_friction_nm: Scalar = field("N m")
    viscous_friction_nms: Scalar = field("N m s")
    speed_noise_rad_s: Scalar = field("rad/s")


class WheelDrive(Message, device="wheels"):
    motor_nm: Scalar = field("N m")
    """The lag's state, at the end of the step."""
    net_nm: Scalar = field("N m")
    """On the rotor, friction included."""


class TorquerModel(Parameters, device="torquers"):
    axis_body: Array = field("1", 3)
    gain: Scalar = field("1")
    max_dipole_am2: Scalar = field("A m^2")
    lag_s: Scalar = field("s")


class TorquerDrive(Message, device="torquers"):
    dipole_am2: Scalar = field("A m^2")
    """At the end of the step."""
    mean_body_am2: Array = field("A m^2", 3)


class ThrusterModel(Parameters, device="thrusters"):
    force_body_n: Array = field("N", 3)
    position_body_m: Array = field("m", 3)
    min_on_time_s: Scalar = field("s")
    max_on_time_s: Scalar = field("s")
    on_time_step_s: Scalar = field("s")
    flow_kg_s: Scalar = field("kg/s")
    fed_by: Array = flag("latch_valves")


class ThrusterDrive(Message, device="thrusters"):
    closes_s: Scalar = field("s")
    mean_force_body_n: Array = field("N", 3)
    propellant_kg: Scalar = field("kg")


class GimbalModel(Parameters, device="gimballed_wheels"):
    mount_to_body: Array = field("1", 3, 3)
    inertia_kg_m2: Scalar = field("kg m^2")
    limits: Array = field("N m, rad/s", 3)
    max_gimbal_rad: Scalar = field("rad")
    lag_s: Scalar = field("s")


class GimbalDrive(Message, device="gimballed_wheels"):
    """All at the end of the step. The gimbals have no inertia, and hold the rotor rigidly."""

    speed_rad_s: Scalar = field("rad/s")
    gimbal_rad: Array = field("rad", 2)
    lagged: Array = field("N m, rad/s", 3)
    momentum_body_nms: Array = field("N m s", 3)
    change_body_nm: Array = field("N m", 3)
    """That momentum's mean rate of change in the step."""


class ThrottleModel(Parameters, device="proportional_thrusters"):
    wrench: Array = field("m, 1", 6)
    max_thrust_n: Scalar = field("N")
    lag_s: Scalar = field("s")
    flow_kg_n_s: Scalar = field("kg/(N s)")


class ThrottleDrive(Message, device="proportional_thrusters"):
    thrust_n: Scalar = field("N")
    mean_wrench: Array = field("N m, N", 6)
    propellant_kg: Scalar = field("kg")


class PiezoModel(Parameters, device="piezos"):
    coupling: Array = field("kg^0.5 m/(V s^2)", "elastic_modes")
    max_voltage_v: Scalar = field("V")


def drive_wheels(
    wheels: list[WheelModel], commands: list[WheelCommand], drives: list[WheelDrive], body: Body, step: Step
) -> list[WheelDrive]:
    dt = maximum(step.dt_s, INSTANT_S)

    def drive(wheel: WheelModel, command: WheelCommand, last: WheelDrive, speed: Scalar) -> WheelDrive:
        wanted = clip(command.torque_nm, -wheel.max_torque_nm, wheel.max_torque_nm)
        motor, mean = _lag(last.motor_nm, wanted, wheel.lag_s, dt)
        per_rad_s = wheel.inertia_kg_m2 / dt  # the torque that changes the speed by 1 rad/s in this step
        torque = mean - per_rad_s * speed * (1 - np.exp(-wheel.viscous_friction_nms / per_rad_s))
        # Dry friction can stop the wheel and hold it, but never turn it back.
        torque = torque - clip(
            per_rad_s * speed + torque, -wheel.coulomb_friction_nm, wheel.coulomb_friction_nm
        )
        top = maximum(wheel.max_speed_rad_s, abs(speed))  # the limiter cuts the drive; it does not brake
        return WheelDrive(
            motor_nm=motor, net_nm=clip(torque, per_rad_s * (-top - speed), per_rad_s * (top - speed))
        )

    return list(map(drive, wheels, commands, drives, body.wheel_speed_rad_s))


def drive_torquer(
    torquer: TorquerModel, command: TorquerCommand, last: TorquerDrive, step: Step
) -> TorquerDrive:
    wanted = torquer.gain * clip(command.dipole_am2, -torquer.max_dipole_am2, torquer.max_dipole_am2)
    dipole, mean = _lag(last.dipole_am2, wanted, torquer.lag_s, maximum(step.dt_s, INSTANT_S))
    return TorquerDrive(dipole_am2=dipole, mean_body_am2=mean * torquer.axis_body)


def drive_thruster(
    thruster: ThrusterModel,
    command: ThrusterCommand,
    latches: list[LatchCommand],
    last: ThrusterDrive,
    step: Step,
) -> ThrusterDrive:
    pulse_s = possible_pulse_s(thruster, command.on_time_s)
    closes_s = maximum(last.closes_s, step.commanded_s + pulse_s)
    open_s = clip(closes_s - (step.time_s - step.dt_s), 0.0, step.dt_s)
    open_s = where(open_s > 1e-9, open_s, 0.0)  # less is the rounding of the step's start
    for feeds, latch in zip(thruster.fed_by, latches, strict=True):
        open_s = where(all_of(feeds, not_(latch.is_open)), 0.0, open_s)
    return ThrusterDrive(
        closes_s=closes_s,
        mean_force_body_n=thruster.force_body_n * (open_s / maximum(step.dt_s, INSTANT_S)),
        propellant_kg=last.propellant_kg + thruster.flow_kg_s * open_s,
    )


def drive_gimballed_wheel(
    wheel: GimbalModel, command: GimbalCommand, last: GimbalDrive, step: Step
) -> GimbalDrive:
    dt = maximum(step.dt_s, INSTANT_S)
    wanted = clip(np.array([command.torque_nm, *command.gimbal_rate_rad_s]), -wheel.limits, wheel.limits)
    lagged, mean = _lag(last.lagged, wanted, wheel.lag_s, dt)
    speed = last.speed_rad_s + mean[0] * step.dt_s / wheel.inertia_kg_m2
    gimbal = clip(last.gimbal_rad + mean[1:] * step.dt_s, -wheel.max_gimbal_rad, wheel.max_gimbal_rad)
    momentum = wheel.inertia_kg_m2 * speed * (wheel.mount_to_body @ gimbal_axes(gimbal)[0])
    change = where(step.dt_s > 0.0, (momentum - last.momentum_body_nms) / dt, 0.0)
    return GimbalDrive(
        speed_rad_s=speed, gimbal_rad=gimbal, lagged=lagged, momentum_body_nms=momentum, change_body_nm=change
    )


def drive_throttle(
    thruster: ThrottleModel, command: ThrottleCommand, last: ThrottleDrive, step: Step
) -> ThrottleDrive:
    wanted = clip(command.thrust_n, 0.0, thruster.max_thrust_n)
    thrust, mean = _lag(last.thrust_n, wanted, thruster.lag_s, maximum(step.dt_s, INSTANT_S))
    used_kg = thruster.flow_kg_n_s * mean * step.dt_s
    return ThrottleDrive(
        thrust_n=thrust, mean_wrench=mean * thruster.wrench, propellant_kg=last.propellant_kg + used_kg
    )


def _lag(value: Scalar, wanted: Scalar, lag_s: Scalar, dt_s: Scalar) -> tuple[Scalar, Scalar]:
    """A first-order lag, solved exactly: its value at the end of the step, and its mean over it."""
    left = np.exp(-dt_s / maximum(lag_s, INSTANT_S))
    return wanted + (value - wanted) * left, wanted + (value - wanted) * (1 - left) * lag_s / dt_s

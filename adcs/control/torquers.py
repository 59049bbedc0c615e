"""Sharing a dipole among the torquers, and the torquers' time with the magnetometer."""

import numpy as np

from adcs.control.requests import DipoleRequest
from adcs.control.saturation import fitting_scale
from adcs.core.message import Parameters, field
from adcs.executive import Tick
from adcs.hal import TorquerCommand
from adcs.health.status import TorquerStatus
from adcs.maths.linear import pseudo_inverse, total
from adcs.maths.primitives import Array, Scalar, any_of, where
from adcs.sensors.magnetometer import CoilField, CoilSharing, CoilState


class TorquerParams(Parameters, device="torquers"):
    axis_body: Array = field("1", 3)
    max_dipole_am2: Scalar = field("A m^2")


def allocate_torquers(
    torquers: list[TorquerParams],
    statuses: list[TorquerStatus],
    sharing: CoilSharing,
    request: DipoleRequest,
    magnetic: CoilField,
    tick: Tick,
) -> list[TorquerCommand]:
    """Each quiet reading buys one drive. The coils then stay off until the next, however late that is."""
    limits = np.array([torquer.max_dipole_am2 for torquer in torquers])
    axes = [where(s.isolated, np.zeros(3), t.axis_body) for t, s in zip(torquers, statuses, strict=True)]
    wanted = pseudo_inverse(np.array(axes)) @ request.body_am2
    probes = np.array([status.probe for status in statuses])
    driving = tick.time_s - magnetic.received_s < sharing.drive_s - 1e-6
    dipoles = where(driving, fitting_scale(wanted, -limits, limits) * wanted + probes, 0.0)
    return [TorquerCommand(dipole_am2=dipole) for dipole in dipoles]


def note_coils(
    torquers: list[TorquerParams], commands: list[TorquerCommand], last: CoilState, tick: Tick
) -> CoilState:
    driven = any_of(*(command.dipole_am2 != 0.0 for command in commands))
    return CoilState(
        dipole_body_am2=total(t.axis_body * c.dipole_am2 for t, c in zip(torquers, commands, strict=True)),
        driven=driven,
        switched_on_s=where(last.driven, last.switched_on_s, tick.time_s),
        switched_off_s=where(last.driven, tick.time_s, last.switched_off_s),
    )

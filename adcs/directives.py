"""Accepting or refusing a command from the ground, whatever checks were made there."""

import numpy as np

from adcs.ground import Directive, Intent, Toward
from adcs.health.craft import Means
from adcs.maths.linear import norm
from adcs.maths.primitives import Flag, Scalar, all_of, any_of, is_finite, not_, where
from adcs.modes import INVALID_TARGET, UNKNOWN_MODE, Mode, Orders, Receipt, is_one_of, unmet_need

_MANUAL = ("wheel_torque_nm", "dipole_am2", "thruster_on_time_s", "thrust_n")
"""The limiters screen these one by one."""


def take_directive(
    directive: Directive, means: Means, orders: Orders, last: Receipt
) -> tuple[Orders, Receipt]:
    """The directive is also the spare copy of the orders. Their checksum shows which of the two is intact."""
    given = Orders(**vars(directive))
    given_checksum = _checksum(given)
    repeated = all_of(directive.serial == orders.serial, given_checksum == last.checksum)
    new = all_of(directive.serial != last.serial, is_finite(directive.serial), not_(repeated))
    refusal = where(new, _refusal(directive, means), last.refusal)
    accepted = all_of(new, refusal == 0.0)
    restored = all_of(given_checksum == last.checksum, _checksum(orders) != last.checksum)
    return where(any_of(accepted, restored), given, orders), Receipt(
        serial=where(is_finite(directive.serial), directive.serial, last.serial),
        fresh=new,
        refusal=refusal,
        checksum=where(accepted, given_checksum, last.checksum),
    )


def _refusal(directive: Directive, means: Means) -> Scalar:
    goal_exists = all_of(
        is_one_of(directive.goal, Mode), any_of(directive.goal != float(Mode.BURN), means.engine)
    )
    refusal = where(_has_valid_target(directive), 0.0, float(INVALID_TARGET))
    refusal = where(all_of(is_one_of(directive.mode, Mode), goal_exists), refusal, float(UNKNOWN_MODE))
    need = unmet_need(directive.mode, means)
    return where(need > 0.0, need, refusal)


def _has_valid_target(directive: Directive) -> Flag:
    def in_mode(mode: Mode, valid: Flag) -> Flag:
        return any_of(valid, all_of(directive.mode != float(mode), directive.goal != float(mode)))

    is_rotation = abs(norm(directive.q_body_to_eci) - 1.0) < 0.01
    axes = [
        all_of(
            abs(norm(axis) - 1.0) < 0.01,
            any_of(*(toward == float(each) for each in Toward)),
            any_of(toward != float(Toward.INERTIAL), norm(direction) > 0.0),
        )
        for axis, toward, direction in zip(
            directive.axes_body, directive.toward, directive.directions_eci, strict=True
        )
    ]
    return all_of(
        is_finite(_checksum(directive)),
        in_mode(Mode.INERTIAL, any_of(is_rotation, not_(directive.has_target))),
        in_mode(Mode.CONING, is_rotation),
        in_mode(Mode.ALIGN, all_of(*axes)),
        in_mode(Mode.BURN, norm(directive.delta_v_m_s) > 0.0),
    )


def _checksum(intent: Intent) -> Scalar:
    """A weighted sum of the mode, the goal and the target."""
    fields = (value for name, value in vars(intent).items() if name not in ("serial", *_MANUAL))
    values = np.concatenate([np.ravel(value) for value in fields])
    return values @ np.sqrt(np.arange(2.0, len(values) + 2))

"""The table of device monitors, and the one rule that isolates a device and brings it back."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeVar, get_args

import numpy as np

from adcs.config.tuning import MonitorName
from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, minimum, not_, where


class Monitor(NamedTuple):
    symptom: MonitorName
    kinds: Collection[str]
    persistence_s: float
    reason: str


_VECTORS = ("magnetometers", "fine_sun_sensors", "coarse_sun_sensors")
_UNCOMPARED = ("accelerometers", "earth_sensors", "gimballed_wheels", "piezos")
_SAMPLED = ("gyros", "star_trackers", "gnss_receivers", "wheels", *_VECTORS, *_UNCOMPARED)

# The order of the persistences matters: a faulty device can make those below it look wrong too.
# fmt: off
MONITORS = (
    Monitor("non_finite",   _SAMPLED,           0.5,  "its samples are not finite"),
    Monitor("stale",        _SAMPLED,           1.0,  "its samples are stale"),
    Monitor("out_of_range", _SAMPLED,           0.5,  "its samples are out of range"),
    Monitor("frozen",       _SAMPLED,           0.5,  "its samples are frozen"),
    Monitor("disobeys",     ["wheels"],         0.5,  "its speed does not follow its command"),
    Monitor("disagrees",    ["gyros"],          1.0,  "it disagrees with the dynamics and the other sensors"),
    Monitor("disagrees",    ["star_trackers"],  3.0,  "it disagrees with the other sensors"),
    Monitor("disagrees",    ["gnss_receivers"], 5.0,  "it disagrees with the propagated orbit"),
    Monitor("disagrees",    _VECTORS,           10.0, "it disagrees with the other sensors"),
    Monitor("disobeys",     ["torquers"],       10.0, "its field does not follow its command"),
    Monitor("adds_energy",  ["torquers"],       0.0,  "B-dot adds energy through it"),
    Monitor("disobeys",     ["thrusters"],      0.0,  "it is stuck shut"),
    Monitor("disobeys",     ["thrusters"],      0.0,  "it is stuck open"),
)
# fmt: on

LEAK = 0.02
"""How fast a symptom is forgotten, against how fast it builds. One that comes more often adds up."""
MAX_STEP_S = 0.5
"""No one look at a device counts for more, however long it has been since the last."""
VERDICT_STANDS_S = 1.5
RELAPSE = 10
"""A fault within this many waits of a return doubles the wait."""
MAX_WAIT_S = 1800.0


class HealthParams(Parameters):
    enabled: Array = flag(len(get_args(MonitorName)))
    recovery_s: Scalar = field("s")
    wheel_tolerance: Scalar = field("1")
    saturated_fraction: Scalar = field("1")
    max_tracking_error_rad: Scalar = field("rad")

    def watches(self, name: MonitorName) -> Flag:
        return self.enabled[get_args(MonitorName).index(name)]


class Status(Message):
    """An isolated device is not used, but is still watched."""

    isolated: Flag = flag()
    reason: Scalar = field("index")
    """The row of MONITORS that last isolated it."""
    garbled: Flag = flag()
    """Its latest sample is unfit in itself."""
    suspect: Flag = flag()
    """It failed its last comparison with the rest of the craft."""
    compared_s: Scalar = field("s", initial=NEVER_S)
    checked_s: Scalar = field("s")
    held_s: Array = field("s", 5)
    """How far each of its monitors has got."""
    clear_s: Scalar = field("s")
    wait_s: Scalar = field("s")
    """The `clear_s` that it needs in order to return."""
    switched_s: Scalar = field("s", initial=NEVER_S)
    signature: Scalar = field("1")
    changed_s: Scalar = field("s")
    """When the signature of its samples last changed."""

    def isolated_for(self, symptom: MonitorName) -> Flag:
        rows = (row for row, m in enumerate(MONITORS) if m.symptom == symptom and self.device_kind in m.kinds)
        return all_of(self.isolated, self.reason == float(next(rows)))

    def on_probation(self, tick: Tick) -> Flag:
        """It is in use, but is suspect, or has only just returned."""
        return all_of(
            not_(self.isolated), any_of(self.suspect, tick.time_s - self.switched_s < RELAPSE * self.wait_s)
        )


class GyroStatus(Status, device="gyros"):
    bias_rad_s: Array = field("rad/s", 3)
    """As it was estimated when the gyro was last in use."""


class AccelerometerStatus(Status, device="accelerometers"):
    pass


class EarthStatus(Status, device="earth_sensors"):
    pass


class GimbalStatus(Status, device="gimballed_wheels"):
    pass


class PiezoStatus(Status, device="piezos"):
    pass


class MagnetometerStatus(Status, device="magnetometers"):
    pass


class CellStatus(Status, device="coarse_sun_sensors"):
    pass


class FineSunStatus(Status, device="fine_sun_sensors"):
    pass


class StarTrackerStatus(Status, device="star_trackers"):
    pass


class GnssStatus(Status, device="gnss_receivers"):
    pass


class ActuatorStatus(Status):
    """An actuator that is asked for nothing cannot show that it has recovered, so it is probed."""

    probe: Scalar = field("N m, A m^2")
    """Its command while it is isolated."""
    probed_s: Scalar = field("s", initial=NEVER_S)


class WheelStatus(ActuatorStatus, device="wheels"):
    observing: Flag = flag()
    """`expected_rad_s` has been set from a sample."""
    expected_rad_s: Scalar = field("rad/s")
    effort_rad_s2: Scalar = field("rad/s^2")
    probed_from_rad_s: Scalar = field("rad/s")


class TorquerStatus(ActuatorStatus, device="torquers"):
    pass


class ThrusterStatus(Status, device="thrusters"):
    pass


S = TypeVar("S", bound=Status)


def judge(
    params: HealthParams, last: S, tick: Tick, symptoms: Mapping[str, Flag], compared: Flag, failed: Flag
) -> S:
    """`symptoms` are those of the sample itself. The device may also have been `compared` with others.

    A failed comparison stands for a moment; or, for an isolated device, until one is passed.
    """
    now_s, elapsed_s = tick.time_s, maximum(tick.time_s - last.checked_s, 0.0)
    step_s = minimum(elapsed_s, MAX_STEP_S)
    compared_s = where(compared, now_s, last.compared_s)
    stands = any_of(last.isolated, now_s - compared_s < VERDICT_STANDS_S)
    rows = [(row, monitor) for row, monitor in enumerate(MONITORS) if last.device_kind in monitor.kinds]
    watched = any_of(*(params.watches(m.symptom) for _, m in rows if m.symptom not in symptoms))
    suspect = all_of(where(compared, failed, all_of(last.suspect, stands)), watched)

    held_s, seen, trips, reason = [0.0] * len(last.held_s), [], False, last.reason
    for i, (row, monitor) in reversed(list(enumerate(rows))):
        seen.append(all_of(symptoms.get(monitor.symptom, suspect), params.watches(monitor.symptom)))
        held_s[i] = maximum(last.held_s[i] + where(seen[-1], step_s, -LEAK * step_s), 0.0)
        due = all_of(held_s[i] > monitor.persistence_s + 1e-6, not_(last.isolated))
        trips, reason = any_of(trips, due), where(due, float(row), reason)

    clear_s = where(any_of(*seen), 0.0, last.clear_s + elapsed_s)
    returns = all_of(last.isolated, clear_s > last.wait_s)
    relapse = now_s - last.switched_s < RELAPSE * last.wait_s
    return last.replace(
        isolated=where(last.isolated, not_(returns), trips),
        reason=reason,
        garbled=any_of(*symptoms.values()),
        suspect=suspect,
        compared_s=compared_s,
        checked_s=now_s,
        held_s=where(last.isolated, np.zeros(len(held_s)), np.array(held_s)),
        clear_s=clear_s,
        wait_s=where(
            trips,
            maximum(minimum(where(relapse, 2 * last.wait_s, 0.0), MAX_WAIT_S), params.recovery_s),
            last.wait_s,
        ),
        switched_s=where(any_of(trips, returns), now_s, last.switched_s),
    )

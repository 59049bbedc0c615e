"""The magnetic field from the magnetometers, taken only while the torquers are quiet."""

from collections.abc import Iterable
from typing import TypeVar

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.hal import MagnetometerSample
from adcs.health.status import MagnetometerStatus
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, any_of, maximum, minimum, not_, where
from adcs.sensors.screening import Reading, SensorParams, first_valid, sound

MIN_FIELD_T = 1e-8
"""A tenth of the field at geostationary height. Less than this has no useful direction."""
STRENGTH_SHARE = 0.1
"""However good a magnetometer is said to be, a strength this far off is no fault."""
CLEAR_TURN_RAD, CLEAR_SIGMAS = 0.2, 20.0


class MagnetometerParams(SensorParams, device="magnetometers"):
    sensor_to_body: Array = field("1", 3, 3)
    calibration_matrix: Array = field("1", 3, 3)
    calibration_bias_t: Array = field("T", 3)
    noise_t: Scalar = field("T")
    systematic_t: Scalar = field("T")
    """Bias and the field model's error."""
    systematic_rad: Scalar = field("rad")
    """Misalignment and scale error."""
    max_field_t: Scalar = field("T")
    torquer_coupling_t_am2: Scalar = field("T/(A m^2)")

    def in_range(self, sample: MagnetometerSample) -> Flag:
        return all_of(*(abs(field_t) <= self.max_field_t for field_t in sample.field_sensor_t))

    def body_t(self, sample: MagnetometerSample) -> Array:
        calibrated = self.calibration_matrix @ (sample.field_sensor_t - self.calibration_bias_t)
        return self.sensor_to_body @ calibrated


class CoilSharing(Parameters):
    drive_s: Scalar = field("s")
    """How long the torquers may run on one reading."""
    settle_s: Scalar = field("s")
    """How long their field takes to die away."""
    hold_s: Scalar = field("s")
    """How long a reading stands: through one drive, and until the next should have come."""


class CoilState(Message):
    dipole_body_am2: Array = field("A m^2", 3)
    driven: Flag = flag()
    switched_on_s: Scalar = field("s", initial=NEVER_S)
    switched_off_s: Scalar = field("s", initial=NEVER_S)

    def were_quiet(self, time_s: Scalar, sharing: CoilSharing) -> Flag:
        return all_of(not_(self.driven), time_s > self.switched_off_s + sharing.settle_s)


class FieldReading(Reading):
    body_t: Array = field("T", 3)
    modelled: Flag = flag()
    """No magnetometer is in use, and this is the on-board model's field."""
    received_s: Scalar = field("s", initial=NEVER_S)
    noise_rad2: Scalar = field("rad^2")
    systematic_rad2: Scalar = field("rad^2")

    def could_be(self, reference_t: Array) -> Flag:
        """By its strength, which a magnet or a current nearby changes, and no turn does."""
        excess = (norm(self.body_t) / norm(reference_t) - 1.0) ** 2
        return excess < maximum(STRENGTH_SHARE**2, 25 * (self.noise_rad2 + self.systematic_rad2))


class CoilField(Reading):
    """The field that times the torquers, and that B-dot differences.

    With no other, it comes from a magnetometer that is isolated for disagreeing: an offset cancels.
    """

    body_t: Array = field("T", 3)
    received_s: Scalar = field("s", initial=NEVER_S)
    noise_t2: Scalar = field("T^2")

    @classmethod
    def of(cls, reading: FieldReading) -> "CoilField":
        shared = {name: getattr(reading, name) for name in ("time_s", "valid", "body_t", "received_s")}
        return cls(**shared, noise_t2=reading.noise_rad2 * (reading.body_t @ reading.body_t))


Held = TypeVar("Held", FieldReading, CoilField)


class FieldRate(Message):
    """How fast the field turns in body axes, and the reading that the next difference starts from."""

    valid: Flag = flag()
    body_t_s: Array = field("T/s", 3)
    from_s: Scalar = field("s", initial=NEVER_S)
    from_body_t: Array = field("T", 3)
    fresh: Flag = flag()
    """It was worked out in this cycle."""
    span_s: Scalar = field("s")
    """Between the two readings."""


def read_magnetometers(
    magnetometers: list[MagnetometerParams],
    samples: list[MagnetometerSample],
    statuses: list[MagnetometerStatus],
    sharing: CoilSharing,
    coils: CoilState,
    last: FieldReading,
    last_for_coils: CoilField,
    tick: Tick,
) -> tuple[FieldReading, CoilField]:
    def reading(params: MagnetometerParams, sample: MagnetometerSample, allowed: Flag) -> FieldReading:
        body_t, quiet = params.body_t(sample), coils.were_quiet(sample.time_s, sharing)
        strength_t = norm(body_t)
        return FieldReading(
            time_s=sample.time_s,
            valid=all_of(allowed, sound(params, sample, tick), quiet, strength_t > MIN_FIELD_T),
            body_t=body_t,
            noise_rad2=(params.noise_t / strength_t) ** 2,
            systematic_rad2=(params.systematic_t / strength_t) ** 2 + params.systematic_rad**2,
        )

    def held(candidates: Iterable[Held], last: Held) -> Held:
        latest = first_valid(candidates, last)
        return latest.replace(
            valid=tick.time_s - latest.time_s <= sharing.hold_s,
            received_s=where(latest.fresh, tick.time_s, last.received_s),
        )

    in_use = held(map(reading, magnetometers, samples, [not_(each.isolated) for each in statuses]), last)
    disagreeing = [all_of(each.isolated_for("disagrees"), not_(each.garbled)) for each in statuses]
    last_resort = held(map(CoilField.of, map(reading, magnetometers, samples, disagreeing)), last_for_coils)
    return in_use, where(in_use.valid, CoilField.of(in_use), last_resort)


def difference_field(sharing: CoilSharing, reading: CoilField, last: FieldRate) -> FieldRate:
    """Differences readings half a drive apart, or sooner if the change stands clear of the noise."""
    span_s, change_t = reading.time_s - last.from_s, reading.body_t - last.from_body_t
    differenced = FieldRate(
        valid=span_s < 2 * sharing.hold_s,
        body_t_s=change_t / maximum(span_s, 1e-9),
        from_s=reading.time_s,
        from_body_t=reading.body_t,
        fresh=True,
        span_s=minimum(span_s, 2 * sharing.hold_s),
    )
    clear_t2 = CLEAR_TURN_RAD**2 * (reading.body_t @ reading.body_t) + CLEAR_SIGMAS**2 * reading.noise_t2
    due = any_of(span_s >= sharing.drive_s / 2, all_of(span_s > 0.0, change_t @ change_t > clear_t2))
    rate = where(due, differenced, last.replace(fresh=False))
    return rate.replace(valid=all_of(rate.valid, reading.valid))

"""The magnetic field from the magnetometers, taken only while the torquers are quiet."""

from adcs.core.message import Message, Parameters, field, flag
from adcs.executive import NEVER_S, Tick
from adcs.hal import MagnetometerSample
from adcs.health.status import MagnetometerStatus
from adcs.maths.linear import norm
from adcs.maths.primitives import Array, Flag, Scalar, all_of, maximum, not_, where
from adcs.sensors.screening import Reading, SensorParams, first_valid, usable

MIN_FIELD_T = 1e-8
"""A tenth of the field at geostationary height. Less than this has no useful direction."""
STRENGTH_SHARE = 0.1
"""However good a magnetometer is said to be, a strength this far off is no fault."""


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


class FieldRate(Message):
    """How fast the field turns in body axes, and the reading that the next difference starts from."""

    valid: Flag = flag()
    body_t_s: Array = field("T/s", 3)
    from_s: Scalar = field("s", initial=NEVER_S)
    from_body_t: Array = field("T", 3)


def read_magnetometers(
    magnetometers: list[MagnetometerParams],
    samples: list[MagnetometerSample],
    statuses: list[MagnetometerStatus],
    sharing: CoilSharing,
    coils: CoilState,
    last: FieldReading,
    tick: Tick,
) -> FieldReading:
    def reading(
        params: MagnetometerParams, sample: MagnetometerSample, status: MagnetometerStatus
    ) -> FieldReading:
        body_t, quiet = params.body_t(sample), coils.were_quiet(sample.time_s, sharing)
        strength_t = norm(body_t)
        return FieldReading(
            time_s=sample.time_s,
            valid=all_of(usable(params, sample, status, tick), quiet, strength_t > MIN_FIELD_T),
            body_t=body_t,
            noise_rad2=(params.noise_t / strength_t) ** 2,
            systematic_rad2=(params.systematic_t / strength_t) ** 2 + params.systematic_rad**2,
        )

    latest = first_valid(map(reading, magnetometers, samples, statuses), last)
    return latest.replace(
        valid=tick.time_s - latest.time_s <= sharing.hold_s,
        received_s=where(latest.fresh, tick.time_s, last.received_s),
    )


def difference_field(sharing: CoilSharing, reading: FieldReading, last: FieldRate) -> FieldRate:
    """Differences readings at least half a drive apart; closer ones would give mostly noise."""
    span_s = reading.time_s - last.from_s
    differenced = FieldRate(
        valid=span_s < 2 * sharing.hold_s,
        body_t_s=(reading.body_t - last.from_body_t) / maximum(span_s, sharing.drive_s / 2),
        from_s=reading.time_s,
        from_body_t=reading.body_t,
    )
    rate = where(span_s >= sharing.drive_s / 2, differenced, last)
    return rate.replace(valid=all_of(rate.valid, reading.valid))

"""The flight software's choices and gains. The defaults suit a craft in low orbit."""

import math
from typing import Annotated, Literal

from pydantic import Field

from adcs.config.types import Direction, Fraction, Gain, Limit, NonNegative, Number, Positive, Settings

ModeName = Literal[
    "idle", "manual", "detumble", "sun", "nadir", "inertial", "align", "timeline", "coning", "burn"
]
LawName = Literal["pid", "linear", "quaternion", "robust", "rate_free", "internal_model"]
MonitorName = Literal[
    "non_finite", "stale", "out_of_range", "frozen", "disagrees", "disobeys",
    "divergence", "momentum", "pointing", "overruns", "adds_energy",
]  # fmt: skip
DEGREE = math.pi / 180


class Modes(Settings):
    initial: Literal["idle", "manual", "detumble", "sun", "nadir", "inertial"] = "idle"
    goal: Literal["sun", "nadir", "inertial"] | None = None
    """Where the craft makes for by itself, from `detumble` or `sun`. By default it stays in `initial`."""
    calm_rate_rad_s: Positive = 1 * DEGREE
    """Detumbling ends below this rate."""
    tumble_rate_rad_s: Positive = 10 * DEGREE
    """Pointing gives way to detumbling above this rate."""
    sun_acquired_rad: Positive = 5 * DEGREE
    """`sun` hands over to the goal within this angle."""
    dwell_s: NonNegative = 60.0
    """How long a condition must hold before the mode changes. Urgent ones need a share of it."""


class Navigation(Settings):
    filter: Literal["mekf", "gyroless"] = "mekf"
    """`gyroless` ignores the gyros. With `mekf` it stands by, and takes over while no gyro can be used."""
    unknown_torque_nm: Positive | None = None
    """For the gyroless filter: the size of the disturbances. By default, enough for 2e-5 rad/s²."""
    initial_fix: Literal["quest", "triad"] = "quest"
    """How the filter starts from the Sun and the field, if no star tracker has a fix."""
    gate_sigma: Positive = 5.0
    """A measurement further than this from its prediction is rejected."""
    patience_s: Positive = 20.0
    """After rejecting a source for this long, the filter doubts itself."""
    correlation_s: NonNegative = 30.0
    """How long a magnetometer's or Sun sensor's systematic error is taken to persist."""
    field_degree: Annotated[int, Field(strict=True, ge=1, le=13)] = 8
    """Where the on-board IGRF is cut off."""
    field_model_sigma_t: Positive = 50e-9
    """The on-board field's error on each axis."""
    horizon_smoothing_s: Positive = 2.0
    """The time constant of roll and pitch, for a craft that flies on an Earth sensor alone."""
    gnss_gain: Fraction | None = None
    """A fixed gain: how far each fix pulls the orbit. By default the orbit filter works out its own."""


class Guidance(Settings):
    sun_axis_body: Direction = (0.0, 0.0, -1.0)
    """What `sun` mode points at the Sun."""
    slews: bool = True
    """With false, the law is given the target itself, however far off that is."""
    max_rate_rad_s: Positive | None = None
    """By default 1°/s, or what half of the wheels' momentum allows."""
    max_acceleration_rad_s2: Positive | None = None
    """By default 0.1°/s², or what half of the actuators' torque allows."""
    instrument_body: Direction = (0.0, 0.0, 1.0)
    """The axis that `sun_keep_out_rad` protects."""
    sun_keep_out_rad: Annotated[NonNegative, Field(le=math.pi / 2)] = 0.0
    """Guidance keeps the instrument at least this far from the Sun."""


class Health(Settings):
    ignore: tuple[MonitorName, ...] = ()
    """Monitors that are switched off."""
    recovery_s: Positive = 30.0
    """How long an isolated device must look healthy before it is used again. A relapse doubles it."""
    wheel_tolerance: Annotated[Fraction, Field(gt=0)] = 0.05
    """The share of a wheel's top torque that may go missing, beyond twice its stated friction."""
    saturated_fraction: Annotated[Fraction, Field(gt=0)] = 0.95
    """A wheel beyond this share of its top speed is saturated."""
    max_tracking_error_rad: Positive = 10 * DEGREE
    """Between the estimate and the slew's reference."""


_Harmonics = Annotated[tuple[NonNegative, ...], Field(max_length=4)]


class Notch(Settings):
    frequency_rad_s: Positive
    depth: Fraction = 0.1
    """The gain at that frequency."""
    width: Positive = 0.5
    """The damping ratio of its poles."""


class Control(Settings):
    actuator: Literal["wheels", "gimballed_wheels", "thrusters"] | None = None
    """What points the craft. By default the first of these that it has. Thrusters are the pulsed ones if
    those can turn it every way, and else the proportional ones."""
    law: LawName = "pid"
    bandwidth_rad_s: Positive | None = None
    """The loop's natural frequency. By default 0.8 (0.5 on thrusters), or at most 0.2 over its delay."""
    damping: Positive = 0.8
    integral_ratio: Fraction = 0.125
    """The integral's corner frequency, as a share of the bandwidth; 0 leaves a PD law. Pulses use none."""
    deadband_rad: NonNegative = 1 * DEGREE
    """The pointing error that `pid` on pulsed thrusters keeps within."""
    stiffness_nm: Gain | None = None
    """Kp, for any law but `pid`: one number, three, or a matrix. By default it gives the bandwidth."""
    damping_nms: Gain | None = None
    """Kd, likewise."""
    feedforward: bool = False
    """`quaternion` adds the torque that the reference needs."""
    global_gain_nm: Positive | None = None
    """γ of `robust`; at least half of Kp's largest eigenvalue, and by default that eigenvalue."""
    filter_per_s: Positive = 1.0
    """The corner of `rate_free`'s filter, and where `internal_model`'s observer has its poles."""
    frequencies_rad_s: Annotated[tuple[_Harmonics, ...], Field(min_length=3, max_length=3)] = ((0.0,),) * 3
    """For `internal_model`: a list for each axis, of the torques to reject. Zero is a constant one."""
    max_torque_nm: Limit = math.inf
    """On each axis. For `internal_model`, by default what the actuators can give on all three at once."""
    notches: Annotated[tuple[Notch, ...], Field(max_length=6)] = ()
    """Filters on the law's torque."""
    pulse_period_s: Positive = 0.5
    """The thruster modulator's frame, and so the longest pulse."""
    null_space_gain_per_s: NonNegative = 0.02
    """How fast redundant wheels return to their bias speeds."""


class Detumbling(Settings):
    actuator: Literal["torquers", "thrusters", "wheels"] | None = None
    """By default the first of these that the craft has."""
    gain_per_s: Positive | None = None
    """Rate of decay, while not saturated. For torquers the default comes from the orbit, and is about 0.005
    in a low one. Otherwise it is at most 0.1."""


class Unloading(Settings):
    actuator: Literal["torquers", "thrusters", "none"] | None = None
    """By default the first of these that the craft has."""
    gain_per_s: Positive | None = None
    """Rate of decay of the excess momentum. By default 0.003 for torquers and 0.05 for thrusters."""
    start_fraction: Annotated[Fraction, Field(gt=0)] = 0.3
    """Thrusters start at this share of the smallest wheel's capacity, and stop at a tenth of that.
    If no wheel has a top speed, they never stop."""
    drive_s: Positive = 0.8
    """How long torquers may run on one magnetometer reading, in any mode but `manual`."""


class DragFree(Settings):
    bandwidth_rad_s: NonNegative = 0.0
    """Above zero, the proportional thrusters cancel what the accelerometer feels, in the three-axis modes."""


class OwnTask(Settings):
    """A function of yours, in the schedule."""

    function: Annotated[str, Field(pattern=r"^\w+(\.\w+)*:\w+$")]
    """As `package.module:name`. Loading the scenario imports it."""
    role: Literal["law", "estimator", "monitor"]
    """A law replaces the pointing law. An estimator runs after the filters, and its estimate replaces
    theirs. A monitor runs last."""
    parameters: dict[str, Number | tuple[Number, ...] | tuple[tuple[Number, ...], ...]] = Field(
        default_factory=dict
    )
    """The fields of its own `Parameters`, by name."""
    traced: bool = True
    """With false it runs as plain Python, and cannot be exported."""


class Burning(Settings):
    engine: str | None = None
    """A proportional thruster. By default the strongest."""
    aligned_rad: Positive = 2 * DEGREE
    """It lights within this angle of its attitude, and pauses beyond three times that."""

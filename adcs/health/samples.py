"""What can be wrong with a sample in itself."""

import numpy as np

from adcs.executive import Tick
from adcs.hal import Sample
from adcs.health.status import S
from adcs.maths.primitives import Flag, all_of, any_of, is_finite, not_, where
from adcs.sensors.screening import SensorParams, timely

FROZEN_S = 0.5
"""Beyond the age at which a sample is stale: a device that is polled fast repeats itself for a while."""


def examine(
    params: SensorParams, sample: Sample, status: S, tick: Tick, noisy: Flag, can_be_blind: bool
) -> tuple[S, dict[str, Flag]]:
    """The symptoms, by name. A `noisy` device's samples must change, unless it is dark or at rest.

    For a sensor that cannot be blinded, a sample that it calls invalid is one beyond its range.
    """
    values = np.concatenate(
        [np.ravel(v) for name, v in vars(sample).items() if name not in ("time_s", "valid")]
    )
    signature = values @ np.linspace(1.0, 2.0, len(values))
    finite, fresh = is_finite(signature, sample.time_s), timely(params, sample, tick)
    repeats = all_of(noisy, sample.valid, signature == status.signature, signature != 0.0)
    changed_s = where(any_of(repeats, not_(finite), not_(fresh)), status.changed_s, sample.time_s)
    refused = all_of(not can_be_blind, sample.time_s > 0.0)  # until its first sample, it is merely invalid
    symptoms = {
        "non_finite": not_(finite),
        "stale": not_(fresh),
        "out_of_range": all_of(finite, fresh, where(sample.valid, not_(params.in_range(sample)), refused)),
        "frozen": all_of(repeats, sample.time_s - changed_s > params.stale_after_s + FROZEN_S),
    }
    return status.replace(signature=where(finite, signature, 0.0), changed_s=changed_s), symptoms

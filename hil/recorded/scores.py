"""How well an estimate agrees with each sensor and with the truth, and how well it is founded."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from adcs.maths import quaternion
from adcs.maths.primitives import Array
from hil.recorded.mapping import MappingFile
from hil.recorded.recording import Recording
from hil.verdict.angles import angle_deg

Fields = Mapping[str, Array]
POOR_SIGMA_DEG = 8.0
POOR_SHARE = 0.1
LIT = 0.4
"""A cell's error is scored above this reading, where the Sun outshines the Earth."""
_INNOVATIONS = {"magnetometers": "field", "accelerometers": "up", "fine_sun_sensors": "sun"}


@dataclasses.dataclass(frozen=True)
class Agreement:
    """Of one sensor's samples with the prediction from before they were applied. Rejected ones count."""

    withheld: bool
    samples: int
    rejected: int
    rms: float
    median: float
    unit: str
    correlation: float | None
    """For a coarse Sun sensor, of reading with prediction, in sunlight."""


@dataclasses.dataclass(frozen=True)
class Accuracy:
    rows: int
    rms_deg: float
    median_deg: float
    max_deg: float
    within_3_sigma: float
    """The share of those rows."""


class Scorer:
    def __init__(self, recording: Recording, mapping: MappingFile) -> None:
        self._recording, self._mapping = recording, mapping
        self._series: dict[str, list[Array]] = defaultdict(list)

    def take(self, rows: slice, fields: Fields) -> dict[str, Array]:
        """Returns the signals for the log. Each is NaN where it has no meaning."""
        recording, valid = self._recording, fields["attitude_estimate.valid"] != 0
        source = "prediction" if self._mapping.method == "mekf" else "attitude_estimate"
        predicted = np.where(
            fields[f"{source}.valid"][:, None] != 0, fields[f"{source}.q_body_to_eci"], np.nan
        )
        sigma_deg = np.degrees(np.linalg.norm(fields["attitude_estimate.sigma_body_rad"], axis=1))
        signals = {"sigma_deg": np.where(valid, sigma_deg, np.nan)}
        if recording.truth is not None:
            error = angle_deg(recording.truth[rows], fields["attitude_estimate.q_body_to_eci"])
            signals["knowledge_error_deg"] = np.where(valid, error, np.nan)
        others = (
            {"reopened": fields["filter.reopened_s"] == fields["tick.time_s"]}
            if source == "prediction"
            else {}
        )
        for kind, name, sensor in self._mapping.sensors():
            if (innovation := self._innovation(kind, name, rows, predicted, fields)) is None:
                continue
            signals[f"{name}_innovation" + ("" if kind == "coarse_sun_sensors" else "_deg")] = innovation
            verdict = f"{_INNOVATIONS.get(kind, name)}_innovation"
            if f"{verdict}.time_s" in fields and not sensor.withheld:
                now_s = fields["tick.time_s"] - (sensor.latency_s if kind != "accelerometers" else 0.0)
                judged = abs(fields[f"{verdict}.time_s"] - now_s) < 1e-9
                others[f"{name} rejected"] = judged & (
                    fields[f"{verdict}.accepted_s"] < fields[f"{verdict}.time_s"]
                )
        for key, values in (signals | others).items():
            self._series[key].append(values)
        return signals

    def agreements(self) -> dict[str, Agreement]:
        agreements = {}
        for kind, name, sensor in self._mapping.sensors():
            is_cell = kind == "coarse_sun_sensors"
            errors, correlation = self._scored(f"{name}_innovation" + ("" if is_cell else "_deg")), None
            if not (known := np.isfinite(errors)).any():
                continue
            if is_cell:
                read = self._recording.values[name][:, 0]
                if read[known].std() and (read - errors)[known].std():
                    correlation = float(np.corrcoef(read[known], (read - errors)[known])[0, 1])
                known &= (read > LIT) | (not (known & (read > LIT)).any())
            agreements[name] = Agreement(
                withheld=sensor.withheld,
                samples=int(known.sum()),
                rejected=int(np.nansum(self._scored(f"{name} rejected")[known])),
                rms=float(np.sqrt(np.mean(errors[known] ** 2))),
                median=float(np.median(abs(errors[known]))),
                unit="1" if is_cell else "deg",
                correlation=correlation,
            )
        return agreements

    def accuracy(self) -> Accuracy | None:
        errors, sigmas = self._scored("knowledge_error_deg"), self._scored("sigma_deg")
        if not (known := np.isfinite(errors)).any():
            return None
        errors, inside = errors[known], float(np.mean(errors[known] < 3 * sigmas[known]))
        rms = float(np.sqrt(np.mean(errors**2)))
        return Accuracy(len(errors), rms, float(np.median(errors)), float(errors.max()), inside)

    def estimated_rows(self) -> int:
        return int(np.isfinite(np.concatenate(self._series["sigma_deg"])).sum())

    def warnings(self, directions: int) -> list[str]:
        warnings, sigmas = [], np.concatenate(self._series["sigma_deg"])
        time_s, poor = self._recording.table.time_s, ~(sigmas < POOR_SIGMA_DEG)
        if directions < 2:
            warnings.append(
                "the attitude is poorly observable: with one direction measured, the turn about it may be "
                "tens of degrees off while the innovations look good"
            )
        elif poor.mean() > POOR_SHARE:
            edges = np.flatnonzero(np.diff(poor, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
            first_s, last_s = time_s[max(edges, key=lambda edge: edge[1] - edge[0])]
            warnings.append(
                f"the attitude is poorly observable in {poor.mean():.0%} of the rows, longest "
                f"from {first_s:.0f} "
                f"to {last_s:.0f} s: it is unknown or its sigma is over {POOR_SIGMA_DEG:g} deg, as when one "
                "direction alone is seen, or two nearly in line"
            )
        if (reopened := self._scored("reopened") == 1).any():
            warnings.append(
                f"the filter found itself wrong {reopened.sum():,} time(s), first at "
                f"{time_s[reopened][0]:.0f} s; "
                "do not trust the attitude just before"
            )
        for name, each in self.agreements().items():
            if each.rejected > 0.2 * each.samples:
                warnings.append(
                    f"{name}: {each.rejected / each.samples:.0%} of its samples were rejected; it "
                    "was disturbed, "
                    "or its noise, calibration or mounting is not as stated"
                )
        if self._recording.truth is not None and not self.accuracy():
            warnings.append("no row has both an estimate and a truth to score")
        return warnings

    def _scored(self, key: str) -> Array:
        settled = self._recording.table.time_s >= self._mapping.settle_s
        return np.where(settled, np.concatenate(self._series[key]) if key in self._series else np.nan, np.nan)

    def _innovation(
        self, kind: str, name: str, rows: slice, predicted: Array, fields: Fields
    ) -> Array | None:
        recording, config = self._recording, self._recording.config
        device, values = getattr(config, kind)[name], recording.values[name][rows]
        if kind == "gyros" or (kind == "accelerometers" and not config.room):
            return None
        body_to_eci = quaternion.to_matrix(predicted.T)
        if device.latency_s:
            turn = -device.latency_s * fields["attitude_estimate.rate_body_rad_s"]
            angle = np.linalg.norm(turn, axis=1)
            since = np.array([*(turn.T * np.sinc(angle / (2 * np.pi)) / 2), np.cos(angle / 2)])
            body_to_eci = np.einsum("ijn,jkn->ikn", body_to_eci, quaternion.to_matrix(since))
        if kind == "star_trackers":
            seen = np.einsum("ijn,kj->ikn", quaternion.to_matrix(values.T), device.sensor_to_body)
            return np.degrees(
                2 * np.arcsin(np.minimum(np.linalg.norm(seen - body_to_eci, axis=(0, 1)) / np.sqrt(8), 1))
            )
        sun = np.where(fields["orbit_estimate.sunlit"][:, None] != 0, fields["almanac.sun_eci"], np.nan)
        reference = fields["expected_field.eci_t"] if kind == "magnetometers" else sun
        if kind == "accelerometers" and config.room:
            reference = np.array(config.room.up)
        expected = np.einsum("ijn,ni->nj", body_to_eci, np.broadcast_to(reference, sun.shape))
        if kind == "coarse_sun_sensors":
            return values[:, 0] - np.maximum(expected @ device.normal_body, 0.0)
        seen = values @ device.sensor_to_body.T if kind == "fine_sun_sensors" else device.calibrated(values)
        return np.degrees(
            np.arctan2(np.linalg.norm(np.cross(seen, expected), axis=1), (seen * expected).sum(axis=1))
        )

"""The report's figures. With two logs, the second is dotted."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adcs.maths.primitives import Array
from adcs.modes import Mode
from hil.pages.page import COLOURS, RED, Figure, figure, label, line
from hil.report.record import Record
from hil.report.traces import Traces

DEG, RPM = 180 / math.pi, 30 / math.pi
_MAX_MARKS = 300
_PLAIN = ("max", "min", "peak", "final")
"""Statistics whose limit is on the signal itself."""
_MODE_COLOURS = dict(
    zip((mode.name.lower() for mode in Mode), (*COLOURS[::-1], "#1d2430", RED), strict=False)
)
_COMMANDS = {
    "torque_nm": ("Wheel torque, as commanded", "N m"),
    "gimbal_rate_rad_s": ("Gimbal rate, as commanded", "rad/s"),
    "dipole_am2": ("Torquer dipole, as commanded", "A m²"),
    "on_time_s": ("Thruster pulses", "s"),
    "thrust_n": ("Thrust, as commanded", "N"),
    "voltage_v": ("Piezo voltage", "V"),
}


class Curve(NamedTuple):
    key: str
    name: str
    factor: float = 1.0
    colour: int | None = None


class Plotter:
    def __init__(self, records: Sequence[Record]) -> None:
        self._records = records
        self._keys = list(dict.fromkeys(key for record in records for key in record.traces.lines))
        self._end_s = max(record.traces.end_s for record in records)
        self._eclipses = list(_eclipses(records[0].traces))

    def timeline(self) -> Figure:
        traces, shown = [], set[str]()
        for row, record in zip("AB", self._records, strict=False):
            y = [f"modes {row}" if len(self._records) > 1 else "modes"]
            for from_s, until_s, mode in record.modes[:_MAX_MARKS]:
                bar = {"type": "bar", "orientation": "h", "base": [from_s], "x": [until_s - from_s], "y": y}
                traces.append(
                    bar
                    | {
                        "name": label(mode),
                        "marker": {"color": _MODE_COLOURS.get(mode)},
                        "showlegend": mode not in shown,
                    }
                )
                shown.add(mode)
            events = [event for event in record.events if event.source != "mode"][:_MAX_MARKS]
            marks = {"x": [e.time_s for e in events], "y": [y[0].replace("modes", "events")] * len(events)}
            words = [label(f"{e.source} {e.what}: {e.reason}") for e in events]
            style = {
                "mode": "markers",
                "marker": {"symbol": "diamond", "color": RED},
                "showlegend": False,
            }
            traces.append(marks | style | {"text": words, "hoverinfo": "x+text"})
        return self._over_time(
            traces, "", "", 110 + 50 * len(self._records), barmode="overlay", yaxis={"autorange": "reversed"}
        )

    def pointing(self) -> Iterator[Figure]:
        named = {o.signal.removeprefix("signals.") for record in self._records for o in record.outcomes}
        angles = dict.fromkeys(
            [
                "pointing_error_deg",
                "estimated_error_deg",
                *sorted(n for n in named if n.endswith("error_deg")),
            ]
        )
        angles.pop("knowledge_error_deg", None)
        if "signals.pointing_error_deg" in self._keys:
            angles.pop("estimated_error_deg")
        curves = [Curve(f"signals.{name}", name.removesuffix("_deg").replace("_", " ")) for name in angles]
        yield from self._plot(curves, "Pointing error", "deg", yaxis={"type": "log"})
        for name in sorted(named - angles.keys() - {"knowledge_error_deg"}):
            judged = [o for record in self._records for o in record.outcomes if o.signal == name]
            unit = next((o.unit for o in judged if o.statistic in _PLAIN and o.unit != "1"), "")
            words = name.replace("_", " ")
            yield from self._plot([Curve(f"signals.{name}", words)], words.capitalize(), unit, height=220)

    def knowledge(self) -> Iterator[Figure]:
        if "error_rad[0]" not in self._keys:
            curves = [Curve(f"sigma_rad[{i}]", axis, 3 * DEG) for i, axis in enumerate("xyz")]
            yield from self._plot(
                curves, "The filter's 3σ; there is no truth to hold it to", "deg", yaxis={"type": "log"}
            )
        for i, axis in enumerate("xyz" * ("error_rad[0]" in self._keys)):
            curves = [
                Curve(f"error_rad[{i}]", "error", DEG, i),
                *(Curve(f"sigma_rad[{i}]", f"{k:+}σ", k * DEG, 7) for k in (3, -3)),
            ]
            # The first moments of a filter would dwarf the rest; a double click shows all.
            sizes = np.concatenate([abs(y) for curve in curves for _, _, y in self._points(curve)])
            if len(sizes := sizes[np.isfinite(sizes)]):
                reach = 3 * float(np.quantile(sizes, 0.75)) or 1.0
                shares = " and ".join(
                    f"{r.traces.inside[i] / r.traces.judged[i]:.1%}"
                    for r in self._records
                    if r.traces.judged[i]
                )
                title = f"Knowledge error about {axis}" + f": within 3σ {shares} of the time" * bool(shares)
                title += f"; off the scale, up to {sizes.max():.3g}" * bool(sizes.max() > reach)
                yield from self._plot(curves, title, "deg", height=220, yaxis={"range": [-reach, reach]})
        innovations = [
            Curve(key, key.removeprefix("signals.").removesuffix("_innovation_deg"))
            for key in self._keys
            if key.endswith("_innovation_deg")
        ]
        yield from self._plot(innovations, "Innovations", "deg")

    def motion(self) -> Iterator[Figure]:
        true = "truth.rate_body_rad_s[0]" in self._keys
        source = "truth" if true else "attitude_estimate"
        yield from self._plot(
            _axes(f"{source}.rate_body_rad_s", DEG), "Body rate" + ", estimated" * (not true), "deg/s"
        )
        wheels = list(self._records[0].scenario.get("wheels", ()))
        if self._records[0].scenario.get("gyros", True):
            truths = [
                c._replace(name=f"true, sensor {c.name}", colour=7)
                for c in _axes("truth.gyro_bias_rad_s", 3600 * DEG)
            ]
            yield from self._plot([*_axes("filter.bias_rad_s", 3600 * DEG), *truths], "Gyro bias", "deg/h")
        key = "truth.wheel_speed_rad_s" if true else "wheel_state.speed_rad_s"
        yield from self._plot(
            [Curve(f"{key}[{i}]", name, RPM) for i, name in enumerate(wheels)], "Wheel speed", "rpm"
        )
        for prefix, title, unit, factor in (
            ("truth.gimbal_rad", "Gimbal angles", "deg", DEG),
            ("truth.modal_displacement", "Elastic modes", "√kg m", 1.0),
        ):
            keys = [key for key in self._keys if key.startswith(prefix)]
            yield from self._plot([Curve(key, str(i + 1), factor) for i, key in enumerate(keys)], title, unit)
        for field, (title, unit) in _COMMANDS.items():
            keys = [key for key in self._keys if f"_command.{field}" in key]
            yield from self._plot(
                [Curve(key, key.replace(f"_command.{field}", "")) for key in keys], title, unit
            )

    def timing(self) -> Iterator[Figure]:
        for key, title in (
            ("timing.lateness_s", "Lateness of a cycle's start"),
            ("timing.work_s", "A cycle's work"),
        ):
            traces, top = [], 1.0
            for name, record in zip("AB", self._records, strict=False):
                if (counts := record.traces.histograms.get(key, np.zeros(0))).any():
                    span = slice(max(np.flatnonzero(counts)[0] - 1, 0), np.flatnonzero(counts)[-1] + 2)
                    heights, top = np.append(counts, 0)[span].clip(0.1), max(top, counts.max())
                    steps = line(Traces.EDGES_US[span], heights, name, fill="tozeroy")
                    traces.append(steps | {"line": {"shape": "hv", "width": 1}})
            if traces:
                across = {"type": "log", "exponentformat": "none"}
                up = across | {"dtick": 1, "range": [-0.3, math.log10(top) + 0.2]}
                yield figure(
                    traces, title, "µs", "cycles", 260, xaxis=across, yaxis=up, showlegend=len(traces) > 1
                )

    def links(self) -> Iterator[Figure]:
        trips = [
            Curve(key, key.partition("_health")[0], 1e3)
            for key in self._keys
            if key.endswith("_health.round_trip_s")
        ]
        yield from self._plot(trips, "Round trip of each serial device", "ms")
        yield from self._plot(
            [Curve("signals.sample_age_s", "oldest")], "Age of the oldest sample", "s", height=220
        )

    def _points(self, curve: Curve) -> Iterator[tuple[int, Array, Array]]:
        for n, record in enumerate(self._records):
            if curve.key in record.traces.lines:
                times_s, values = record.traces.lines[curve.key].points
                yield n, times_s, np.clip(curve.factor * values, -1e30, 1e30)

    def _plot(
        self, curves: Iterable[Curve], title: str, unit: str, height: int = 280, **layout: Any
    ) -> Iterator[Figure]:
        """Nothing, if no curve has a value."""
        traces, limits = [], []
        for i, curve in enumerate(curves):
            for n, times_s, values in self._points(curve):
                if np.isfinite(values).any():
                    colour = COLOURS[((i if curve.colour is None else curve.colour) + 4 * n) % len(COLOURS)]
                    name = f"{'AB'[n]}: {curve.name}" if len(self._records) > 1 else curve.name
                    traces.append(line(times_s, values, name, colour, "dot" if n else "solid"))
            limits += list(self._limits(curve.key))
        if traces:
            yield self._over_time(traces + limits, title, unit, height, **layout)

    def _limits(self, key: str) -> Iterator[Figure]:
        record = self._records[0]
        for outcome, given in zip(record.outcomes, record.scenario.get("requirements", ()), strict=False):
            if key in (outcome.signal, f"signals.{outcome.signal}") and outcome.statistic in _PLAIN:
                window_s = [given["from_s"], min(given["until_s"] or math.inf, self._end_s)]
                yield line(window_s, [outcome.limit] * 2, f"limit {outcome.bound}", RED, "dash")
                if outcome.time_s is not None:  # judged on every cycle, so perhaps between two rows
                    name, mark = (
                        f"judged {outcome.statistic}",
                        {"color": RED, "symbol": "circle-open", "size": 9},
                    )
                    yield line([outcome.time_s], [outcome.value], name, mode="markers", marker=mark)

    def _over_time(self, traces: list[Figure], title: str, unit: str, height: int, **layout: Any) -> Figure:
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": "#1d2430", "opacity": 0.07}
        shapes = [
            shade | {"x0": a, "x1": b, "line": {"width": 0}, "layer": "below"}
            for a, b in self._eclipses[:_MAX_MARKS]
        ]
        fixed = {"margin": {"l": 70, "r": 190, "t": 36, "b": 40, "autoexpand": False}, "showlegend": True}
        return figure(
            traces,
            title,
            "s",
            unit,
            height,
            shapes=shapes,
            xaxis={"range": [0, self._end_s], "exponentformat": "none"},
            **fixed,
            **layout,
        )


def attitude_view(record: Record) -> dict[str, Any] | None:
    """What attitude.js draws."""
    if (rows := record.traces.poses.rows) is None:
        return None
    time_s, q, position, velocity, sun, light = np.split(rows, [1, 5, 8, 11, 14], axis=1)
    modes, box = record.modes or [(0.0, 0.0, "recorded")], record.scenario.get("spacecraft", {}).get("box")
    places = np.searchsorted([from_s for from_s, _, _ in modes], time_s[:, 0], side="right") - 1
    if not position.any():  # a laboratory, where z is up
        position, velocity = position + np.eye(3)[2], velocity * 0
    return {
        "time_s": time_s[:, 0].tolist(),
        "attitude": [row if np.isfinite(row).all() else None for row in q.round(4).tolist()],
        "position": np.nan_to_num(position).round().tolist(),
        "velocity": np.nan_to_num(velocity).round().tolist(),
        "sun": np.nan_to_num(sun).round(3).tolist(),
        "sunlit": ((light[:, 0] >= 0.5) | ~sun.any(axis=1)).tolist(),
        "mode": [modes[max(i, 0)][2] for i in places],
        "size": box["size_m"] if box else [1, 0.8, 0.6],
        "colours": COLOURS[:3],
    }


def _axes(key: str, factor: float) -> list[Curve]:
    return [Curve(f"{key}[{i}]", axis, factor) for i, axis in enumerate("xyz")]


def _eclipses(traces: Traces) -> Iterator[tuple[float, float]]:
    light = traces.lines.get("truth.sunlight") or traces.lines.get("orbit_estimate.sunlit")
    if light and ("truth.sunlight" in traces.lines or light.points[1].any()):
        times_s, values = light.points
        edges = np.flatnonzero(np.diff(values < 0.5, prepend=False, append=False)).reshape(-1, 2)
        yield from ((float(times_s[a]), float(times_s[min(b, len(times_s) - 1)])) for a, b in edges)

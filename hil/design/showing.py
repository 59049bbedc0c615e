"""A study as tables, for the terminal and the page, and as plots."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adcs.maths.primitives import Array
from hil.design.loop import Loop
from hil.design.study import Study
from hil.pages.page import COLOURS, Figure, Page, Styled, figure, line, verdict

Rows = list[list[str | Styled]]
_CRITICAL = {
    "x": [-1],
    "y": [0],
    "mode": "markers",
    "marker": {"symbol": "x", "size": 10, "color": "black"},
    "name": "-1",
}


def tables(study: Study) -> Iterator[tuple[list[str], Rows]]:
    def number(value: float, unit: str = "", form: str = ".3g") -> str:
        return "-" if math.isnan(value) else f"{value:{'.0f' if abs(value) > 999 else form}}{unit}"

    yield (
        [
            "axis",
            "crossover",
            "phase margin",
            "gain margins",
            "delay margin",
            "rise",
            "overshoot",
            "settling",
        ],
        [
            [
                axis.name,
                number(m.crossover_rad_s, " rad/s"),
                number(m.phase_margin_deg, " deg"),
                f"{number(m.gain_margin_down_db, form='+.1f')} / "
                f"{number(m.gain_margin_up_db, ' dB', '+.1f')}",
                number(m.delay_margin_s, " s"),
                number(axis.step.rise_s, " s"),
                f"{axis.step.overshoot:.1%}",
                number(axis.step.settling_s, " s"),
            ]
            for axis in study.axes
            for m in [axis.margins]
        ],
    )
    rows: Rows = [[check.name, verdict(check.passed), check.detail] for check in study.checks]
    yield ["check", "result", ""], rows
    judged = not study.law
    yield (
        ["with no control", "", ""],
        [[c.name, verdict(c.passed) if judged else "", c.detail] for c in study.passive],
    )


def remarks(study: Study) -> Iterator[str]:
    if study.law:
        yield (
            f"The law {study.law}, with: "
            + ", ".join(f"{name} {s:.3g} s" for name, s in study.delays_s.items())
            + "."
        )
    elif not study.passive:
        yield "It has nothing to point with, and no spin or gravity gradient to hold it."
    if listed := ", ".join(f"{w:.4f}" for w in study.free_frequencies_rad_s):
        yield f"Elastic modes, with the hub free: {listed} rad/s."
    if study.delay_margin_s > 0:
        yield f"A further delay of {study.delay_margin_s:.3g} s on all three axes would make it unstable."


def write_page(study: Study, loop: Loop, path: Path) -> None:
    page = Page(
        f"Design of {study.scenario}",
        Styled(*(verdict(study.passed).text.upper(), verdict(study.passed).style)),
    )
    for remark in remarks(study):
        page.text(remark)
    if study.toml:
        page.code(study.toml)
    for titles, rows in tables(study):
        page.table(titles, rows)
    page.text("Each axis is broken at the law's torque, with the other two closed.", aside=True)
    with page.side_by_side():
        for content, group in _figures(loop):
            page.plot(content, group)
    page.save(path)


def _figures(loop: Loop) -> Iterator[tuple[Figure, str]]:
    w, responses = loop.frequencies_rad_s, [loop.response(axis) for axis in range(3)]
    named = list(zip("xyz", COLOURS, responses, strict=False))
    log = {"type": "log", "dtick": 1}
    gains = (line(w, 20 * np.log10(np.maximum(abs(r), 1e-12)), name) for name, _, r in named)
    yield figure(gains, "Bode: gain", "rad/s", "dB", 340, xaxis=log), "bode"
    phases = (line(w, _phase_deg(r), name) for name, _, r in named)
    yield figure(phases, "Bode: phase", "rad/s", "deg", 340, xaxis=log, yaxis={"dtick": 90}), "bode"

    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 100))
    loci = [line(r.real.clip(-1e3, 1e3), r.imag.clip(-1e3, 1e3), name) for name, _, r in named]
    loci += [line(circle.real, circle.imag, "unit circle", "#999", "dot"), _CRITICAL]
    yield (
        figure(
            loci,
            "Nyquist",
            "real",
            "imaginary",
            420,
            xaxis={"range": [-3, 1.5]},
            yaxis={"range": [-2.2, 1.3], "scaleanchor": "x"},
        ),
        "",
    )

    factors = np.geomspace(0.01, 100, 121)
    roots, reach = (
        loop.root_locus(factors),
        2.5
        * max(
            np.nan_to_num(loop.margins(axis).crossover_rad_s, nan=0.01 / loop.period_s) for axis in range(3)
        ),
    )
    decibels = np.repeat(20 * np.log10(factors), roots.shape[1])
    marker = {
        "size": 4,
        "color": decibels,
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": "dB"}, "thickness": 12},
    }
    locus = [
        {
            "x": roots.real.ravel(),
            "y": roots.imag.ravel(),
            "mode": "markers",
            "marker": marker,
            "name": "as the gain changes",
        },
        _CRITICAL | {"x": loop.poles.real, "y": loop.poles.imag, "name": "as flown"},
    ]
    ranges = {"xaxis": {"range": [-reach, reach / 3]}, "yaxis": {"range": [-reach, reach]}}
    yield (
        figure(
            locus,
            "Root locus; crosses are the poles as flown",
            "1/s",
            "rad/s",
            420,
            showlegend=False,
            **ranges,
        ),
        "",
    )

    time_s, angles = loop.step(loop.span_s)
    shown = slice(max(20, 2 * np.flatnonzero((abs(angles - 1) > 0.02).any(axis=0)).max(initial=0)))
    steps = (
        line(time_s[shown], angle[shown].clip(-1e6, 1e6), name)
        for name, angle in zip("xyz", angles, strict=True)
    )
    yield figure(steps, "A small step of the target", "s", "share of the step", 340), ""


def _phase_deg(response: Array) -> Array:
    """With no jumps, and about -180° where the gain is nearest to one."""
    phase = np.degrees(np.unwrap(np.angle(-response)))
    return phase - 360 * round(phase[abs(abs(response) - 1).argmin()] / 360) - 180

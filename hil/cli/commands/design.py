"""`adcs design`."""

import dataclasses
import importlib.util
import json
import math
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import AsJson, Sets, Source, overrides
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError


def design(
    scenario: Source,
    overshoot: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="With --settling: find gains.")
    ] = None,
    settling: Annotated[float | None, typer.Option(metavar="S", help="To 2% of a small step.")] = None,
    rise: Annotated[
        float | None, typer.Option(metavar="S", help="To the first crossing of the target.")
    ] = None,
    crossover: Annotated[
        float | None, typer.Option(metavar="RAD/S", help="With --phase-margin: find gains.")
    ] = None,
    phase_margin: Annotated[float | None, typer.Option(metavar="DEG", help="On the worst axis.")] = None,
    pd: Annotated[bool, typer.Option("--pd", help="With no integral.")] = False,
    sets: Sets = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the page of plots.")] = Path(
        "runs"
    ),
    as_json: AsJson = False,
) -> None:
    """Give a scenario's margins and plots, or find gains for it."""
    with plain_errors(as_json):
        for name, value, top in (
            ("overshoot", overshoot, 90),
            ("settling", settling, 1e6),
            ("rise", rise, 1e6),
            ("crossover", crossover, 1e4),
            ("phase-margin", phase_margin, 85),
        ):
            if value is not None and not 1e-6 <= value <= top:
                raise InputError(f"--{name} should be above 0, and at most {top:g}")
        in_time, in_frequency = (overshoot, settling), (crossover, phase_margin)
        if any((*in_time, rise, *in_frequency, pd)) and not (
            (all(in_time) and not any(in_frequency)) or (all(in_frequency) and not any((*in_time, rise)))
        ):
            raise InputError(
                "to find gains, give either --overshoot and --settling, or --crossover and --phase-margin"
            )
        if not importlib.util.find_spec("control"):
            raise InputError("adcs design needs python-control: in the clone, pip install '.[design]'")
        from hil.cli.views import terminal
        from hil.design import showing, tuning
        from hil.design.study import study
        from hil.scenario.loader import load
        from hil.verdict.result import without_nan

        spec: tuning.TimeSpec | tuning.FrequencySpec | None = None
        if overshoot and settling:
            spec = tuning.TimeSpec(overshoot / 100, settling, rise or math.inf)
        elif crossover and phase_margin:
            spec = tuning.FrequencySpec(crossover, phase_margin)
        result, loop = study(load(scenario, overrides(sets)), spec, integral=not pd)
        page = out.expanduser().absolute() / f"{result.scenario[:100]}-design.html"
        if loop:
            showing.write_page(result, loop, page)
        # With gains to print, standard output is the TOML alone, so that it can be added to a file.
        with terminal.screen(to_stderr=as_json or bool(spec)) as console:
            console.print("\n".join(showing.remarks(result)) + "\n", soft_wrap=True)
            terminal.print_tables(
                console, *(terminal.filled(titles, rows) for titles, rows in showing.tables(result))
            )
            if loop:
                console.print(f"plots       {page}", soft_wrap=True)
        if as_json:
            more = {"passed": result.passed, "plots": str(page) if loop else None}
            emit(json.dumps(without_nan(dataclasses.asdict(result)) | more) + "\n")
        else:
            emit(result.toml or "")
    raise typer.Exit(EXIT_STATUS["pass" if result.passed else "fail"])

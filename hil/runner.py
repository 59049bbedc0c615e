"""`hil.run`: checks its options, loads what they name, and flies in lockstep or in real time."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from adcs.engine.errors import EngineError, TraceError
from adcs.engine.program import Engine
from hil import lockstep
from hil.errors import InputError, suggest
from hil.ground.options import Sockets
from hil.options import Options, choose_engine
from hil.scenario.loader import load
from hil.verdict.result import Result

Place = str | os.PathLike[str]


def run(
    scenario: Place,
    *,
    seed: int | None = None,
    duration_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    link: Literal["zmq", "inproc"] = "zmq",
    connect: str | None = None,
    engine: Engine | None = None,
    out: Place = "runs",
    log: bool = True,
    progress: lockstep.Progress | None = None,
    realtime: bool = False,
    bench: Place | None = None,
    arm: bool = False,
    capture: Place | None = None,
    show: bool = False,
    listen: str | None = None,
    telemetry: str | None = None,
    keys: Place | None = None,
    checkpoint: Place | None = None,
    resume: Place | None = None,
    target: Place | None = None,
    baud: int | None = None,
    report: bool = False,
    case: int | None = None,
) -> Result:
    """What `adcs run` does. Raises InputError for bad input; a run that breaks off returns as aborted.

    `overrides` maps dotted keys to values, as `--set` does. `connect` is the endpoint of a simulator that
    was started elsewhere. In lockstep, `progress` is called with the cycles done and the cycles in all. In
    real time nothing of the caller's may run, and `show` puts notices and a progress bar on standard error.
    `report` writes the page beside the log. `case` flies that case of the scenario's campaign.
    """
    if link not in ("zmq", "inproc"):
        raise InputError(f"there is no link {link!r}; {suggest(link, ['zmq', 'inproc'])}")
    for conflict, message in (
        (link == "inproc" and connect, "an inproc link has no endpoint to connect to"),
        (
            link == "inproc" and realtime,
            "in real time the simulator has its own process, so --link must be zmq",
        ),
        (bench is not None and not realtime, "--bench needs --realtime"),
        (
            target is not None and realtime,
            "a target flies in lockstep, so --target cannot go with --realtime",
        ),
        (baud is not None and (target is None or baud < 1), "--baud needs --target, and a rate above 0"),
        ((checkpoint or resume) and not realtime, "--checkpoint and --resume need --realtime"),
        (keys and not (realtime or listen or telemetry), "--keys needs --realtime, --listen or --telemetry"),
        ((arm or capture) and bench is None, "--arm and --capture need --bench"),
    ):
        if conflict:
            raise InputError(message)
    given = {key: value for key, value in (("seed", seed), ("duration_s", duration_s)) if value is not None}
    setup = load(scenario if isinstance(scenario, str) else Path(scenario), {**(overrides or {}), **given})
    if case is not None:
        from hil.campaign.cases import draw_case

        setup = draw_case(setup, case).setup
    options = Options(
        engine=choose_engine(engine),
        connect=connect,
        out=Path(out).expanduser() if log else None,
        show=show,
        sockets=Sockets(listen, telemetry, _path(keys), defaults=realtime),
        target=None if target is None else os.fspath(target),
        baud=baud,
        arm=arm,
        capture=_path(capture),
        checkpoint=_path(checkpoint or resume),
        resume=_path(resume),
    )
    try:
        if not realtime:
            result = lockstep.fly(setup, link, options, progress or (lambda done, total: None))
        else:
            from hil.bench.loader import load_bench  # these bring in pyserial, which lockstep does without
            from hil.bench.plan import Plan
            from hil.realtime import flying

            result = flying.fly(
                setup, Plan() if bench is None else load_bench(bench, setup.scenario), options
            )
    except (EngineError, TraceError) as error:
        raise InputError(str(error)) from None
    return _with_report(result) if report else result


def _with_report(result: Result) -> Result:
    """A page that cannot be made does not cost the verdict."""
    from hil.report.page import write_report

    try:
        return dataclasses.replace(
            result, report=result.log and write_report([result.log], result.log.with_suffix(".html"))
        )
    except InputError as error:
        return dataclasses.replace(result, notes=[*result.notes, f"there is no report: {error}"])


def _path(place: Place | None) -> Path | None:
    return Path(place).expanduser() if place else None

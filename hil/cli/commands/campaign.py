"""`adcs campaign`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import AsJson, Duration, EngineChoice, Seed, Sets, Source, overrides
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError


def campaign(
    scenario: Source,
    runs: Annotated[int, typer.Option(metavar="N", min=1, max=1_000_000, help="How many cases.")] = 100,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="By default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")
    ] = None,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
    engine: EngineChoice = None,
    pass_rate: Annotated[
        float, typer.Option(metavar="SHARE", min=0, max=1, help="What must pass, for status 0.")
    ] = 1.0,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results and the page.")] = Path(
        "runs"
    ),
    as_json: AsJson = False,
) -> None:
    """Fly many dispersed cases. Run it again to resume."""
    with plain_errors(as_json):
        from hil.campaign import showing
        from hil.campaign.running import run_campaign
        from hil.cli.views import terminal
        from hil.progress import progress_bar

        if scheduler and workers:
            raise InputError("a cluster has its own workers, so --workers cannot go with --scheduler")
        options = [word for each in sets or () for word in ("--set", each)]
        for name, value in (("--seed", seed), ("--duration", duration), ("--engine", engine)):
            options += [] if value is None else [name, str(value)]
        with progress_bar(scenario) as progress:
            progress(0, 0)
            summary = run_campaign(
                scenario,
                overrides(sets, seed, duration),
                runs,
                workers,
                scheduler,
                engine and engine.value,
                out.expanduser(),
                progress,
            )
        page = showing.write_page(summary, options)
        with terminal.screen(to_stderr=as_json) as console:
            for note in showing.notes(summary):
                console.print(f"note: {note}", style="yellow", soft_wrap=True)
            terminal.print_tables(console, *(terminal.filled(*table) for table in showing.tables(summary)))
            for line in (
                *showing.reruns(summary, options),
                "",
                f"results     {summary.journal}",
                f"plots       {page}",
            ):
                console.print(line, soft_wrap=True)
            console.print(f"digest      {summary.digest[:16]}\n{showing.headline(summary)}", soft_wrap=True)
        if as_json:
            emit(json.dumps(showing.as_json(summary, options, page)) + "\n")
    raise typer.Exit(EXIT_STATUS["pass" if summary.passed / runs >= pass_rate else "fail"])

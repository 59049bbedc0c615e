"""`adcs send`, `adcs console` and `adcs keys`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.arguments import AsJson, Keys
from hil.cli.output import EXIT_STATUS, emit, plain_errors
from hil.errors import InputError

To = Annotated[
    str | None, typer.Option(metavar="ENDPOINT", help="The run's --listen; by default port 5571 on loopback.")
]


def send(
    words: Annotated[list[str], typer.Argument(metavar="COMMAND...", show_default=False)],
    to: To = None,
    keys: Keys = None,
    as_json: AsJson = False,
) -> None:
    """Command a running bench.

    \b
    adcs send mode MODE [KEY=VALUE]...          the keys of [[commands]]
    adcs send set flight.KEY=VALUE...           change parameters
    adcs send fault DEVICE KIND [KEY=VALUE]...  the keys of [[faults]]
    adcs send clear DEVICE                      end its faults
    adcs send arm | disarm                      let the serial actuators move, or stop them

    disarm exits with 0 only when every serial actuator has confirmed that it has stopped.
    """
    with plain_errors(as_json):
        from hil.ground import client, options

        reply = client.send(
            options.COMMANDS if to is None else to, *client.parse(words), keys, chosen=bool(to)
        )
        emit(client.in_words(reply) + "\n", sys.stdout if reply["accepted"] and not as_json else sys.stderr)
        if reply["run"] and not to:
            emit(f"answered by run {reply['run']}, of {reply['scenario']}\n", sys.stderr)
        if as_json:
            emit(json.dumps(reply) + "\n")
    raise typer.Exit(EXIT_STATUS["pass" if reply["accepted"] else "fail"])


def make_keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")]) -> None:
    """Make the CURVE keys that binding beyond loopback needs."""
    with plain_errors():
        from hil.ground import keys

        bench, bench_secret, operator, operator_secret = keys.create(folder)
        emit(f"the bench needs {bench_secret} and {operator}\n")
        emit(f"an operator needs {operator_secret} and {bench}\n")


def console(
    to: To = None,
    telemetry: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="The run's --telemetry; by default port 9872 on loopback."),
    ] = None,
    keys: Keys = None,
) -> None:
    """Watch and command a running bench."""
    with plain_errors():
        from hil.console.screen import Console
        from hil.console.watch import Watch

        with contextlib.closing(Watch(telemetry, to, keys, chosen=bool(to or telemetry))) as watch:
            if not (sys.stdin.isatty() and sys.stdout.isatty()):
                raise InputError("the console needs a terminal; from a script, use adcs send")
            Console(watch).run()

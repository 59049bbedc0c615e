"""`adcs send` and `adcs keys`."""

import json
import sys
from pathlib import Path

from hil.cli.output import emit
from hil.ground import client, keys


def send(words: list[str], endpoint: str, folder: Path | None, as_json: bool) -> bool:
    reply = client.send(endpoint, *client.parse(words), folder)
    said = client.in_words(reply)
    emit(said + "\n", sys.stdout if reply["accepted"] and not as_json else sys.stderr)
    if as_json:
        emit(json.dumps(reply) + "\n")
    return reply["accepted"]


def make_keys(folder: Path) -> None:
    bench, bench_secret, operator, operator_secret = keys.create(folder)
    emit(f"the bench needs {bench_secret} and {operator}\nan operator needs {operator_secret} and {bench}\n")

"""`adcs send` and `adcs keys`."""

import json
import sys
from pathlib import Path

from hil.cli.arguments import key_values
from hil.cli.output import emit
from hil.errors import InputError, suggest
from hil.ground import client, keys
from hil.text import read_text

_POSITIONAL = {
    "mode": ["mode"],
    "set": [],
    "fault": ["device", "kind"],
    "clear": ["device"],
    "arm": [],
    "disarm": [],
}


def send(words: list[str], endpoint: str, folder: Path | None, as_json: bool) -> bool:
    verb, *rest = words
    if verb not in _POSITIONAL:
        raise InputError(f"there is no command {verb}; {suggest(verb, _POSITIONAL)}")
    names = _POSITIONAL[verb]
    if len(rest) < len(names) or any("=" in word for word in rest[: len(names)]):
        raise InputError(f"{verb} needs {' '.join(names).upper()} first")
    given = key_values(rest[len(names) :], label="")
    for name in given.keys() & names:
        raise InputError(f"{name} is given twice")
    settings = dict(zip(names, rest, strict=False)) | given
    if verb == "mode" and "aem_file" in settings:  # the bench may be on another machine
        settings["aem"] = read_text(Path(str(settings.pop("aem_file"))).expanduser())
    reply = client.send(endpoint, verb, settings, folder)
    said = f"accepted at {reply['time_s']:.2f} s" if reply["accepted"] else f"refused: {reply['reason']}"
    emit(said + "\n", sys.stdout if reply["accepted"] and not as_json else sys.stderr)
    if as_json:
        emit(json.dumps(reply) + "\n")
    return reply["accepted"]


def make_keys(folder: Path) -> None:
    bench, bench_secret, operator, operator_secret = keys.create(folder)
    emit(f"the bench needs {bench_secret} and {operator}\nan operator needs {operator_secret} and {bench}\n")

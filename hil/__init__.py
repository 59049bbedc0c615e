"""The bench: scenarios, runs, verdicts and logs.

The names in `__all__` are public, as are those of `hil.drivers`. All else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.errors import InputError
    from hil.log.reader import Log, load_log
    from hil.runner import run
    from hil.verdict.result import Result

__all__ = ["InputError", "Log", "Result", "load_log", "run"]

# Imported on first use, so that `adcs --help` does not wait for numpy.
_HOMES = {
    "InputError": "errors",
    "Log": "log.reader",
    "load_log": "log.reader",
    "run": "runner",
    "Result": "verdict.result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hil.{_HOMES[name]}"), name)

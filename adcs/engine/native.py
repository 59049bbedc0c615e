"""The `native` engine: the schedule as C, compiled once and loaded into this process."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from adcs.core.task import Call
from adcs.engine import cache
from adcs.engine.errors import EngineError
from adcs.maths.primitives import Array

# No fused multiply-add and no merging of sin with cos: either would part the last bit from the `vm`'s.
_FLAGS = "-std=c99 -O1 -shared -fPIC -ffp-contract=off -fno-math-errno -fno-builtin-sin -fno-builtin-cos"
_COMPILE_TIMEOUT_S = 300
NO_COMPILER = "the native engine needs a C compiler (cc, or $CC); the vm engine needs none"


def compiler() -> list[str] | None:
    """The command in $CC, or `cc`, if it exists."""
    command = shlex.split(os.environ.get("CC", "")) or ["cc"]
    return command if shutil.which(command[0]) else None


class Library:
    def __init__(self, calls: Sequence[Call], data: Array, mode_index: int) -> None:
        command = compiler()
        if command is None:
            raise EngineError(NO_COMPILER)
        command += _FLAGS.split()

        @functools.cache
        def source() -> str:
            from adcs.engine.c_source import generate  # imports CasADi, which a warm start does without

            return generate(calls, mode_index)

        key = cache.source_key(calls) or source()
        name = cache.digest(
            key, _structure(calls), mode_index, command, platform.machine(), version("casadi")
        )
        # PyDLL keeps the interpreter's lock: handing it over would cost more than a cycle does.
        library = cache.fetch(
            name + ".so", lambda path: _compile(command, source(), path), lambda path: ctypes.PyDLL(str(path))
        )
        bus = data.ctypes.data_as(ctypes.c_void_p)
        library.run_cycle.argtypes = [ctypes.c_void_p, ctypes.c_longlong]
        self.run_cycle: Callable[[int], None] = functools.partial(library.run_cycle, bus)
        self.runners = [functools.partial(library[f"call_{n}"], bus) for n in range(len(calls))]


def _structure(calls: Sequence[Call]) -> list[object]:
    return [
        (
            call.task.every,
            None if call.task.modes is None else sorted(call.task.modes),
            call.guard,
            call.signature,
            [slot.span for slot in call.inputs + call.outputs],
        )
        for call in calls
    ]


def _compile(command: list[str], source: str, output: Path) -> None:
    try:
        subprocess.run(
            [*command, "-o", str(output), "-x", "c", "-", "-lm"],
            input=source,
            capture_output=True,
            text=True,
            check=True,
            timeout=_COMPILE_TIMEOUT_S,
        )
    except (subprocess.SubprocessError, OSError) as error:
        said = str(getattr(error, "stderr", None) or error).strip()[:500]
        raise EngineError(f"{command[0]} failed ({said}); the vm engine needs no compiler") from error

"""The `native` engine's C: a function for each task, and a cycle that branches on rate, mode and flag."""

from collections.abc import Iterator, Sequence

from adcs.core.task import Call
from adcs.engine.c_body import statements


def generate(calls: Sequence[Call], mode_index: int) -> str:
    """Defines `call_N(bus)` for each call, and `run_cycle(bus, cycle)`."""
    lines = ["#include <math.h>"]
    names: dict[object, str] = {}
    for n, call in enumerate(calls):
        if call.form not in names:
            names[call.form] = f"task_{n}"
            lines += _task(f"task_{n}", call)
        arguments = ", ".join(f"bus + {slot.span.start}" for slot in call.slots)
        lines.append(f"void call_{n}(double *bus) {{ {names[call.form]}({arguments}); }}")
    lines.append("void run_cycle(double *bus, long long cycle) {")
    lines += [f"  if ({_condition(call, mode_index)}) call_{n}(bus);" for n, call in enumerate(calls)]
    return "\n".join([*lines, "}", ""])


def _condition(call: Call, mode_index: int) -> str:
    terms = [f"cycle % {call.task.every} == 0"]
    if call.task.modes is not None:
        terms.append(f"({sum(1 << mode for mode in set(call.task.modes))}UL >> (int)bus[{mode_index}] & 1)")
    if call.guard is not None:
        terms.append(f"bus[{call.guard}] != 0")
    return " && ".join(terms)


def _task(name: str, call: Call) -> Iterator[str]:
    numbers = {slot.name: i for i, slot in enumerate(call.slots)}
    yield f"static void {name}({', '.join(f'double *m{i}' for i in numbers.values()) or 'void'}) {{"
    yield from statements(call, lambda slot, i: f"m{numbers[slot.name]}[{i}]")
    yield "}"

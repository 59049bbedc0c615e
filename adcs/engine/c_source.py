"""Writes a schedule as C99: a function for each task, and a cycle that branches on rate, mode and flag.

The C does the evaluator's operations in the evaluator's order, so the two agree to the last bit.
"""

import math
from collections.abc import Iterator, Sequence

import casadi

from adcs.core.bus import width
from adcs.core.task import Call
from adcs.engine.errors import TraceError
from adcs.engine.trace import kernel

_OPERATIONS = {
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_TWICE: "2.0 * {0}",
    casadi.OP_INV: "1.0 / {0}",
    casadi.OP_LT: "{0} < {1}",
    casadi.OP_LE: "{0} <= {1}",
    casadi.OP_EQ: "{0} == {1}",
    casadi.OP_NE: "{0} != {1}",
    casadi.OP_NOT: "!{0}",
    casadi.OP_IF_ELSE_ZERO: "{0} ? {1} : 0.0",
    casadi.OP_POW: "pow({0}, {1})",
    casadi.OP_CONSTPOW: "pow({0}, {1})",
    casadi.OP_ATAN2: "atan2({0}, {1})",
} | {
    getattr(casadi, f"OP_{name.upper()}"): name + "({0})"
    for name in ("fabs", "floor", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos")
}


def generate(calls: Sequence[Call], mode_index: int) -> str:
    """Defines `call_N(bus)` for each call, and `run_cycle(bus, cycle)`."""
    lines = ["#include <math.h>"]
    names: dict[object, str] = {}
    for n, call in enumerate(calls):
        if call.task.function not in names:
            names[call.task.function] = f"task_{n}"
            lines += _task(f"task_{n}", call)
        arguments = ", ".join(f"bus + {slot.span.start}" for slot in call.inputs + call.outputs)
        lines.append(f"void call_{n}(double *bus) {{ {names[call.task.function]}({arguments}); }}")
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
    parameters = [f"const double *in{i}" for i in range(len(call.inputs))]
    parameters += [f"double *out{i}" for i in range(len(call.outputs))]
    targets = [f"out{i}[{j}]" for i, slot in enumerate(call.outputs) for j in range(width(slot.columns))]
    yield f"static void {name}({', '.join(parameters) or 'void'}) {{"
    function = kernel(call)
    registers: dict[int, str] = {}
    stores = []
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, results = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            stores.append(f"  {targets[results[1]]} = {registers[sources[0]]};")
            continue
        if operation == casadi.OP_INPUT:
            value = f"in{sources[0]}[{sources[1]}]"
        elif operation == casadi.OP_CONST:
            value = _literal(function.instruction_constant(k))
        elif operation in _OPERATIONS:
            value = _OPERATIONS[operation].format(*(registers[source] for source in sources))
        else:
            raise TraceError(f"task {call.task.name} uses CasADi operation {operation}, which has no C here")
        registers[results[0]] = f"v{k}"
        yield f"  const double v{k} = {value};"
    yield from stores  # after every load, so that a task may overwrite its own state
    yield "}"


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"

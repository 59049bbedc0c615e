"""The `vm` engine: CasADi's own evaluator, reading straight from the bus."""

import numpy as np

from adcs.core.task import Call
from adcs.engine.trace import kernel
from adcs.maths.primitives import Array


class Runner:
    def __init__(self, call: Call, data: Array) -> None:
        self._data = data
        self._targets = np.array([i for slot in call.outputs for i in range(len(data))[slot.span]], dtype=int)
        # The evaluator's results must not overlap its arguments, and a task's state is both.
        self._results = np.zeros(len(self._targets))
        self._function = kernel(call)
        self._buffer, self._evaluate = self._function.buffer()
        for i, slot in enumerate(call.inputs):
            self._buffer.set_arg(i, data[slot.span].data)
        self._buffer.set_res(0, self._results.data)

    def run(self) -> None:
        self._evaluate()
        self._data[self._targets] = self._results

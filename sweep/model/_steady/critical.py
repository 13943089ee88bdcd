"""The term critical(p, low, high, level)."""

from collections.abc import Mapping

import numpy as np

from kernels.evaluate import evaluate
from kernels.expr import Expr, substitute, symbols_of
from kernels.kernel import MapKernel, Values
from kernels.steady.conditions import Outcome
from kernels.steady.critical import least_crossing
from kernels.writer import Writer
from sweep.language._resolve import resolve
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_constant, check_not_in_events
from sweep.model._steady.response import Response


class CriticalTerm:
    def __init__(self, system: System, term: Term) -> None:
        self._term = term
        check_constant(system, [system.meanings[term.subject]], term.source)
        _check_range(system, term)
        opened = resolve(system.specification, system.varied | {term.subject})
        self._response = Response(opened, term.subject, term.source)
        if term.subject not in self._response.inputs:
            check_not_in_events(opened, term.subject, term.source)
        inputs = (self._response.inputs | symbols_of(term.args)) & system.parameters.keys()
        self._kernel = MapKernel(inputs, self._body)

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        value, status = self._kernel(values, count)
        return Batch({self._term: value}, status.astype(np.int8))

    def _body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        low, high, level = writer.let_all(substitute(self._term.args, inputs))
        r0_at = self._response.function(writer, inputs)

        def excess(point: Expr, mask: Expr) -> Outcome:
            r0 = r0_at(point, mask)
            return Outcome(r0.value - level, r0.status)

        outcome = least_crossing(writer, excess, low, high)
        return [outcome.value, outcome.status]


def _check_range(system: System, term: Term) -> None:
    if not system.is_constant(system.meanings[term.subject]):
        raise term.source.error(f'"{term.subject}" depends on the states. Choose a constant parameter.')
    ends = [
        float(evaluate(end, system.parameters))
        for end in term.args[:2]
        if end.symbols.isdisjoint(system.varied)
    ]
    if len(ends) == 2 and not ends[0] <= ends[1]:
        raise term.source.error(f"low is {ends[0]:g}, above high, {ends[1]:g}. Swap them.")
    for end in ends:
        system.specification.check_range(term.subject, end, end, term.source.place)

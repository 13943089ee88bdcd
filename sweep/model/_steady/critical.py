"""The term critical(p, low, high, level)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from kernels.calculus import directional
from kernels.evaluate import evaluate
from kernels.expr import ZERO, Expr, equal, is_finite, substitute, symbol, symbols_of, where
from kernels.kernel import MapKernel, Values
from kernels.steady.conditions import ValueAndStatus
from kernels.steady.critical import least_crossing
from kernels.writer import Writer
from sweep.language._resolve import resolve
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_constant, check_not_in_events
from sweep.model._steady.response import R0Response


class CriticalTerm:
    """Computes one term and its `slopes`."""

    def __init__(self, system: System, term: Term, slopes: Sequence[Term]) -> None:
        self._term, self._slopes = term, slopes
        check_constant(system, [system.meanings[term.subject]], term.source)
        _check_range(system, term)
        opened = resolve(system.specification, system.varied | {term.subject})
        self._response = R0Response(opened, term.subject, term.source)
        if term.subject not in self._response.inputs:
            check_not_in_events(opened, term.subject, term.source)
        self.inputs = (self._response.inputs | symbols_of(term.args)) & system.parameters.keys()
        self._kernel = MapKernel(self.inputs, self._body)

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        *rows, status = self._kernel(values, count)
        return Batch(dict(zip([self._term, *self._slopes], rows, strict=True)), status.astype(np.int8))

    def _body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        low, high, level = writer.let_all(substitute(self._term.args, inputs))
        r0_at = self._response.function(writer, inputs)

        def excess(point: Expr, mask: Expr) -> ValueAndStatus:
            r0 = r0_at(point, mask)
            return ValueAndStatus(r0.value - level, r0.status)

        found = least_crossing(writer, excess, low, high)
        slopes = self._written_slopes(writer, inputs, found.value, low, level) if self._slopes else []
        return [found.value, *slopes, found.status]

    def _written_slopes(
        self, writer: Writer, inputs: Mapping[str, Expr], point: Expr, low: Expr, level: Expr
    ) -> list[Expr]:
        """The point moves so that R0 stays at the level, unless it is the low end. A jump has no slope."""
        searched = self._term.subject
        numbers = self._response.once(writer, {**inputs, searched: point}, writer.let(is_finite(point)))
        r0 = numbers.first_order_of_r0()
        own, slopes = numbers.state.slope(r0, searched), []
        for name in (term.subject for term in self._slopes):
            of_low, _, of_level = substitute(directional(self._term.args, {name: symbol(name)}), inputs)
            other = ValueAndStatus(ZERO) if name == searched else numbers.state.slope(r0, name)
            crosses = equal(own.status + other.status, 0) & (abs(numbers.r0.value - level) <= 1e-9 * level)
            inside = where(crosses, point * (of_level - other.value) / own.value, math.nan)
            slopes.append(where(point <= low, of_low, inside))
        return slopes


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

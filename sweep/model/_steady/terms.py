"""The terms that need no trajectory, as one kernel."""

from collections.abc import Sequence

import numpy as np

from kernels.calculus import jacobian
from kernels.expr import ZERO, Expr, dot, substitute, symbols_of
from kernels.kernel import MapKernel, Values
from kernels.linear import factorise, solve
from kernels.steady.perron import leading_eigenvalue
from kernels.steady.rounding import difference
from kernels.writer import Writer
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._system import System


class SteadyTerms:
    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        infected, self._terms = system.infected, terms
        for term in terms:
            if term.kind != "R0" or len(infected) + len(system.disease_free) < len(system.states):
                raise term.source.error("is not available yet.")
        at = dict.fromkeys(infected, ZERO) | dict(system.disease_free)
        new = jacobian([system.new_infections.get(name, ZERO) for name in infected], infected)
        whole = jacobian([system.rhs[name] for name in infected], infected)
        f = [substitute(row, at) for row in new]
        v = [substitute(map(difference, a, b), at) for a, b in zip(new, whole, strict=True)]
        if "t" in (inputs := symbols_of(entry for row in f + v for entry in row)):
            raise terms[0].source.error("the rates depend on time. Use R0_periodic(period).")

        def body(writer: Writer, values: dict[str, Expr]) -> list[Expr]:
            pivots = factorise([substitute(row, values) for row in v], writer.let_all)
            columns = [solve(pivots, [ZERO + (i == j) for i in range(len(v))]) for j in range(len(v))]
            k = [[dot(substitute(row, values), column) for column in columns] for row in f]
            return [leading_eigenvalue(writer, k).value]

        self._kernel = MapKernel(inputs, body)

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        return Batch(dict.fromkeys(self._terms, self._kernel(values, count)[0]), np.zeros(count, np.int8))

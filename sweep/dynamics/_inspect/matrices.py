"""F, V and R0 at the disease-free state, as numbers and as formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.calculus import jacobian
from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import FALSE, Expr, replace, substitute, symbols_of, walk
from kernels.linear import factorise, solve
from kernels.steady.disease_free import Subsystem
from kernels.steady.graph import entries_of, reach, substitute_rows
from sweep.dynamics._inspect.formula import r0_formula
from sweep.dynamics._inspect.notation import Notation, notation
from sweep.language._system import System
from sweep.model._steady.epidemic import epidemic_of

_LARGEST_WRITTEN_MATRIX = 8
_LARGEST_SOLVED_SUBSYSTEM = 6


@dataclass(frozen=True)
class Matrix:
    """Rows and columns follow `infected`. The formulas are None where they would be too long to read."""

    values: list[list[float]]
    plain: list[list[str]] | None = None
    latex: str | None = None


class NextGeneration:
    def __init__(self, system: System, disease_free: Mapping[str, float]) -> None:
        epidemic = epidemic_of(system)
        self._states, self._values = system.states, {**system.parameters, **disease_free}
        matrices = epidemic.new_cases_matrix, epidemic.transition_matrix
        subsystem = Subsystem(epidemic, [entry for matrix in matrices for entry in entries_of(matrix)])
        known = subsystem.known | self._solved(subsystem.rhs)
        self._new, self._transitions = (
            [self._without_ties(row) for row in substitute_rows(matrix, known)] for matrix in matrices
        )

    @property
    def new_infections(self) -> Matrix:
        return self._written(self._new)

    @property
    def transitions(self) -> Matrix:
        return self._written(self._transitions)

    def formula(self, r0: float) -> Notation | None:
        """Only one that gives the computed R0."""
        expr = r0_formula(self._new, self._transitions)
        if expr is None or not math.isclose(evaluate(expr, self._values), r0, rel_tol=1e-8):
            return None
        return notation(expr, self._states)

    def _without_ties(self, row: Sequence[Expr]) -> list[Expr]:
        """The derivative of min or max has a case for a tie, which only clutters a formula."""
        ties = [node for node in walk(row) if node.op == "eq" and not evaluate(node, self._values)]
        return replace(row, dict.fromkeys(ties, FALSE))

    def _solved(self, rates: Mapping[str, Expr]) -> dict[str, Expr]:
        """Closed forms for the disease-free states that follow from a few linear equations."""
        forms, uses = {}, {name: rate.symbols for name, rate in rates.items()}
        for name in rates:
            names = reach(uses, [name])
            if len(names) > _LARGEST_SOLVED_SUBSYSTEM:
                continue
            matrix = jacobian([-rates[other] for other in names], names)
            if symbols_of(entries_of(matrix)).isdisjoint(names):
                inflows = substitute([rates[other] for other in names], dict.fromkeys(names, 0))
                form = solve(factorise(matrix), inflows)[0]
                if math.isclose(evaluate(form, self._values), self._values[name], rel_tol=1e-8):
                    forms[name] = form
        return forms

    def _written(self, matrix: Sequence[Sequence[Expr]]) -> Matrix:
        values = [[float(value) + 0.0 for value in evaluate_all(row, self._values)] for row in matrix]
        if len(matrix) > _LARGEST_WRITTEN_MATRIX:
            return Matrix(values)
        rows = [[text for entry in row if (text := notation(entry, self._states))] for row in matrix]
        if any(len(row) < len(matrix) for row in rows):
            return Matrix(values)
        body = r" \\ ".join(" & ".join(text.latex for text in row) for row in rows)
        plain = [[text.plain for text in row] for row in rows]
        return Matrix(values, plain, rf"\begin{{pmatrix}} {body} \end{{pmatrix}}")

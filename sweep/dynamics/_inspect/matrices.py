"""F, V and R0 at the disease-free state, as numbers and as formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kernels.calculus import jacobian
from kernels.evaluate import evaluate
from kernels.expr import FALSE, Expr, bits_of, replace, substitute, symbols_of, walk
from kernels.linear import factorise, solve
from kernels.steady.disease_free import Subsystem
from kernels.steady.graph import entries_of, filled, reach, substitute_rows
from sweep.dynamics._inspect.formula import r0_formula
from sweep.dynamics._inspect.notation import Notation, notation
from sweep.language._system import System
from sweep.model._steady.epidemic import epidemic_of

_MOST_INFECTED_STATES = 30
_MOST_OPERATIONS = 3000
_LARGEST_WRITTEN_MATRIX = 8
_LARGEST_SOLVED_SUBSYSTEM = 6


@dataclass(frozen=True)
class MatrixWithFormulas:
    """Rows and columns follow `infected`. The formulas are None where they would be too long to read."""

    values: list[list[float]]
    plain: list[list[str]] | None = None
    latex: str | None = None


class NextGenerationFormulas:
    def __init__(self, system: System, disease_free: Mapping[str, float]) -> None:
        epidemic = self._epidemic = epidemic_of(system)
        self._states, self._values = set(system.states), {**system.parameters, **disease_free}
        self._new: list[list[Expr]] = []
        self._transitions: list[list[Expr]] = []
        if len(system.infected) > _MOST_INFECTED_STATES or _is_long(epidemic.linearisation.exprs):
            return
        # The symbols that the model itself compares for equality.
        self._compared = bits_of(symbols_of(node for node in walk(system.rhs.values()) if node.op == "eq"))
        matrices = epidemic.linearisation.new_cases, filled(epidemic.linearisation.transitions)
        subsystem = Subsystem(epidemic, [entry for matrix in matrices for entry in entries_of(matrix)])
        known = subsystem.known | self._solved(subsystem.rhs)
        self._new, self._transitions = (
            [self._without_ties(row) for row in substitute_rows(matrix, known)] for matrix in matrices
        )

    def matrices(self) -> tuple[MatrixWithFormulas, MatrixWithFormulas]:
        """Return F and V."""
        new, transitions = self._epidemic.linearisation.evaluated(self._values)
        return self._written(self._new, new), self._written(self._transitions, transitions)

    def formula(self, r0: float) -> Notation | None:
        """A formula is returned only if it gives the computed R0."""
        expr = r0_formula(self._new, self._transitions) if self._new else None
        if expr is None or not math.isclose(evaluate(expr, self._values), r0, rel_tol=1e-8):
            return None
        return notation(expr, self._states)

    def _without_ties(self, row: Sequence[Expr]) -> list[Expr]:
        """The derivative of min or max has a case for a tie, which only clutters a formula."""
        made = (node for node in walk(row) if node.op == "eq" and not node.bits & self._compared)
        ties = [node for node in made if not evaluate(node, self._values)]
        return replace(row, dict.fromkeys(ties, FALSE))

    def _solved(self, rates: Mapping[str, Expr]) -> dict[str, Expr]:
        """Return closed forms for the disease-free states that follow from a few linear equations."""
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

    def _written(self, matrix: Sequence[Sequence[Expr]], numbers: np.ndarray) -> MatrixWithFormulas:
        values = (numbers + 0.0).tolist()
        if not 0 < len(matrix) <= _LARGEST_WRITTEN_MATRIX:
            return MatrixWithFormulas(values)
        rows = [[text for entry in row if (text := notation(entry, self._states))] for row in matrix]
        if any(len(row) < len(matrix) for row in rows):
            return MatrixWithFormulas(values)
        body = r" \\ ".join(" & ".join(text.latex for text in row) for row in rows)
        plain = [[text.plain for text in row] for row in rows]
        return MatrixWithFormulas(values, plain, rf"\begin{{pmatrix}} {body} \end{{pmatrix}}")


def _is_long(exprs: Sequence[Expr]) -> bool:
    return sum(1 for _ in walk(exprs)) > _MOST_OPERATIONS

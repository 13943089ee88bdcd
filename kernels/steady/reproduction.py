"""R0, and the other numbers that come from F and V."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

from kernels.expr import ONE, ZERO, Expr, all_of, any_of, dot, equal, total, where
from kernels.linear import factorise, solve
from kernels.steady.conditions import (
    Outcome,
    exit_conditions,
    first_failure,
    is_not_positive,
    sign_conditions,
    status_of,
)
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import (
    Rows,
    entries_of,
    irreducible_blocks,
    submatrix,
    substitute_rows,
    transposed,
)
from kernels.steady.perron import eigenvector, leading_eigenvalue


class NextGeneration:
    """F, V and K = F V^-1 in the inputs and the sought states. K covers only the entry states."""

    def __init__(self, epidemic: Epidemic, also_wanted: Iterable[Expr] = ()) -> None:
        self.epidemic = epidemic
        matrices = epidemic.new_cases_matrix, epidemic.transition_matrix
        self.subsystem = Subsystem(epidemic, [*entries_of([*matrices[0], *matrices[1]]), *also_wanted])
        self.new_cases, self.transitions = (substitute_rows(rows, self.subsystem.known) for rows in matrices)
        self.pivots = factorise(self.transitions)
        self.conditions = [
            *sign_conditions(epidemic.infected, self.new_cases, self.transitions),
            *exit_conditions(epidemic.infected, self.pivots),
        ]
        times = [solve(self.pivots, self.spread({j: ONE})) for j in epidemic.entries]
        self.matrix = [[dot(self.new_cases[i], time) for time in times] for i in epidemic.entries]

    @property
    def exprs(self) -> list[Expr]:
        return [*entries_of([*self.new_cases, *self.transitions]), *self.subsystem.exprs]

    def spread(self, values: Mapping[int, Expr]) -> list[Expr]:
        return [values.get(i, ZERO) for i in range(len(self.transitions))]


class Reproduction:
    """Writes K at once, and each number when it is first asked for."""

    def __init__(self, generation: NextGeneration, state: DiseaseFree) -> None:
        self._writer, self._generation, self.state = state.writer, generation, state
        [status], *self._matrix = self._computed([[status_of(generation.conditions)], *generation.matrix])
        self.status = self._writer.let(first_failure(self.state.status, status))

    @cached_property
    def r0(self) -> Expr:
        return leading_eigenvalue(self._writer, self._matrix)

    def growth_rate(self) -> Expr:
        return leading_eigenvalue(self._writer, self._computed(self._generation.epidemic.growth_matrix))

    def type_number(self, name: str) -> Expr:
        """Roberts and Heesterbeek's T: infinite where the other types sustain infection by themselves."""
        epidemic, matrix = self._generation.epidemic, self._matrix
        own = [epidemic.entries.index(i) for i in epidemic.entries_leading_to(name)]
        linked = [i for block in irreducible_blocks(matrix) if set(own) & set(block) for i in block]
        rest = [i for i in linked if i not in own]
        pivots = factorise([[float(i == j) - matrix[i][j] for j in rest] for i in rest])
        away, back = submatrix(matrix, rest, own), submatrix(matrix, own, rest)
        unlinked = any_of(all_of(equal(entry, 0) for entry in entries_of(part)) for part in (away, back))
        visits = [solve(pivots, [row[j] for row in away]) for j in range(len(own))]
        returns = [
            [matrix[i][j] + where(unlinked, 0, dot(row, visit)) for j, visit in zip(own, visits, strict=True)]
            for i, row in zip(own, back, strict=True)
        ]
        sustained = any_of(map(is_not_positive, pivots)) & ~unlinked
        return where(sustained, math.inf, leading_eigenvalue(self._writer, returns))

    def elasticity(self, name: str) -> Outcome:
        return self.state.rate_of(self._first_order, name)

    @cached_property
    def _first_order(self) -> Expr:
        """An expression with the first derivatives of log R0: w (F - K V) V^-1 v / (R0 w v).

        The eigenvectors w and v, and all but the F and V in the brackets, are held fixed.
        """
        writer, generation, entries = self._writer, self._generation, self._generation.epidemic.entries
        left, right = (
            eigenvector(writer, rows, self.r0) for rows in (transposed(self._matrix), self._matrix)
        )
        w, v = (generation.spread(dict(zip(entries, part, strict=True))) for part in (left, right))
        offspring = [dot(w, column) for column in transposed(generation.new_cases)]
        worth, time = self._computed(
            [solve(factorise(transposed(generation.transitions)), offspring), solve(generation.pivots, v)]
        )
        rows = zip(w, generation.new_cases, worth, generation.transitions, strict=True)
        change = total(a * dot(new, time) - b * dot(moves, time) for a, new, b, moves in rows)
        return change * writer.let(1 / (self.r0 * dot(left, right)))

    def _computed(self, rows: Rows) -> list[list[Expr]]:
        values = iter(self._writer.let_all(self.state.bind(entries_of(rows))))
        return [[next(values) for _ in row] for row in rows]

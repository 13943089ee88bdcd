"""The solver that uses LAPACK: for a large model, or for a lone run that would not repay a kernel."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from threadpoolctl import ThreadpoolController

from kernels.equilibria import newton
from kernels.equilibria.derivatives import VectorField
from kernels.equilibria.newton import NewtonSettings, StateRules
from kernels.equilibria.problem import EquilibriumProblem, Flags, Floats, Positions, RootVerdict, SearchRuns
from kernels.equilibria.spectrum import eigenvalues
from kernels.steady.monomials import conserved_totals
from kernels.steady.rounding import accurate_near_zero

_NUMBERS_AT_ONCE = 2**18


class LapackSolver:
    """A `RootSolver` that takes one run at a time."""

    def __init__(self, problem: EquilibriumProblem, fixed: dict[str, float]) -> None:
        """The totals are those that are conserved when the `fixed` inputs have these values."""
        self.problem, self._fixed = problem, fixed
        self._totals: dict[frozenset[str], _PinnedTotals] = {}
        cubed = len(problem.names) ** 3
        self.first_starts = int(np.clip(4e6 / cubed, 6 if cubed > 2e8 else 12, 384))
        self.most_starts = int(np.clip(1e8 / cubed, 7 * self.first_starts, 2**13))

    def compile(self) -> None:
        self._derivatives.compile()

    def strains(self, runs: SearchRuns) -> Flags:
        """A strain is a set of states that infect one another, with all that they feed."""
        infected = np.flatnonzero(self.problem.is_infected)
        if not len(infected):
            return np.zeros((0, len(self.problem.names)), bool)
        links = csr_array(self._links_at(runs, 0, runs.sizes).T)
        _, blocks = connected_components(links, connection="strong")
        entries = np.flatnonzero(self.problem.is_entry[infected])
        seeds = entries[np.unique(blocks[entries], return_index=True)[1]]
        strains = np.zeros((len(seeds), len(self.problem.names)), bool)
        for strain, seed in zip(strains, seeds, strict=True):
            strain[infected[breadth_first_order(links, seed, return_predecessors=False)]] = True
        return strains

    def links(self, runs: SearchRuns) -> Flags:
        return np.stack([self._links_at(runs, run, runs.anchor) for run in range(len(runs))], axis=-1)

    def roots(self, runs: SearchRuns, starts: Floats, settings: NewtonSettings) -> Floats:
        roots, step = np.empty_like(starts), max(1, _NUMBERS_AT_ONCE // len(runs.anchor) ** 2)
        with _one_thread():
            for run in range(len(runs)):
                for first in range(0, len(roots), step):
                    part = slice(first, first + step)
                    roots[part, :, run] = self._newton(
                        runs, run, starts[part, :, run], np.array(settings)[:, part]
                    )
        return roots

    def judge(self, runs: SearchRuns, states: Floats) -> RootVerdict:
        verdicts: dict[bytes, tuple[bool, bool]] = {}
        keys = []
        with _one_thread():
            for run, x in enumerate(states.T):
                # Many starts reach one root, and differ only by rounding.
                keys.append(self._inputs(runs, run).tobytes() + x.astype(np.float32).tobytes())
                if keys[-1] not in verdicts:
                    verdicts[keys[-1]] = self._verdict(runs, run, x)
        return RootVerdict(*np.array([verdicts[key] for key in keys]).T)

    def step(self, runs: SearchRuns, states: Floats, rates: Floats, excess: Floats) -> Floats:
        changes, units = np.empty_like(states), abs(states) + 1e-3 * runs.sizes
        with _one_thread():
            for run in range(len(runs)):
                matrix, own = self._jacobian(runs, run, states[:, run])[None], units[None, :, run]
                right = self._totals_of(runs, run).pin(matrix, own, rates[None, :, run], excess[None, :, run])
                [changes[:, run]] = _solved(matrix, right) * own
        return changes

    @cached_property
    def _derivatives(self) -> VectorField:
        problem = self.problem
        return VectorField(
            accurate_near_zero(problem.rhs.values()), problem.names, problem.inputs, problem.infected
        )

    def _inputs(self, runs: SearchRuns, run: int) -> Floats:
        return np.array(
            [column[run % column.size] for column in map(runs.values.__getitem__, self.problem.inputs)]
        )

    def _jacobian(self, runs: SearchRuns, run: int, x: Floats) -> Floats:
        return self._derivatives.linearise(x, self._inputs(runs, run)).jacobian

    def _links_at(self, runs: SearchRuns, run: int, states: Floats) -> Flags:
        infected = self.problem.is_infected
        return (
            self._jacobian(runs, run, np.where(infected, 0, states[:, run]))[np.ix_(infected, infected)] > 0
        )

    def _totals_of(self, runs: SearchRuns, run: int) -> "_PinnedTotals":
        """A rate of zero, such as of deaths, can make a total."""
        inputs = zip(self.problem.inputs, self._inputs(runs, run), strict=True)
        zeros = frozenset(name for name, value in inputs if value == 0)
        if zeros not in self._totals:
            self._totals[zeros] = _PinnedTotals(self.problem, self._fixed | dict.fromkeys(zeros, 0))
        return self._totals[zeros]

    def _verdict(self, runs: SearchRuns, run: int, x: Floats) -> tuple[bool, bool]:
        """Only the stability of an endemic state is asked for, so no other gets the costly eigenvalues."""
        totals = self._totals_of(runs, run)
        matrix = totals.reduced(self._jacobian(runs, run, x))
        if not np.isfinite(matrix).all():
            return False, not self.problem.infected
        scaled = matrix * (abs(x) + 1e-3 * runs.sizes[:, run])[totals.kept]
        scaled /= abs(scaled).sum(axis=1, keepdims=True).clip(1e-300)
        push = np.sin(np.arange(len(matrix)) ** 2 + 1.0)
        singular = not abs(_solved(scaled[None], push[None])).max(initial=0) < newton.SINGULAR
        return bool(
            not singular and x[self.problem.is_infected].any() and eigenvalues(matrix)[0].real < 0
        ), singular

    def _newton(self, runs: SearchRuns, run: int, x: Floats, settings: Floats) -> Floats:
        problem, inputs, totals = self.problem, self._inputs(runs, run), self._totals_of(runs, run)
        rules = StateRules(
            np.where, runs.sizes[:, run], problem.is_bounded, problem.is_infected, problem.is_entry
        )
        roots, left, diagonal = np.full_like(x, np.nan), np.arange(len(x)), np.arange(x.shape[1])
        for step in range(newton.MOST_STEPS):
            rates, matrix = self._derivatives.linearise(x, inputs)
            if not np.isfinite(matrix.sum()):
                np.nan_to_num(matrix, copy=False, posinf=0, neginf=0)
            # Every state's own equation decides, since a total cannot tell a trace of infection from none.
            balanced = (abs(rates) <= newton.BALANCED * (abs(matrix) @ abs(x)[..., None])[..., 0]).all(axis=1)
            units = rules.unit(x)
            right = totals.pin(matrix, units, rates, x - runs.anchor[:, run])
            residual, own = abs(right).max(axis=1), NewtonSettings(*settings[:, left, None])
            matrix[:, diagonal, diagonal] -= rules.shift(own, step, x, right, residual[:, None])
            change = np.where(residual[:, None] <= newton.EXACT, 0, _solved(matrix, right) * units)
            done = newton.has_converged(residual, rules.is_still(x, change).all(axis=1))
            x = rules.moved(x, change, rates)
            roots[left[done & balanced]] = x[done & balanced]
            going = ~done & (abs(change).sum(axis=1) < 1e100)
            if not going.any():
                break
            x, left = x[going], left[going]
        return roots


class _PinnedTotals:
    """Each conserved total stands in for the equation of its last state."""

    def __init__(self, problem: EquilibriumProblem, values: dict[str, float]) -> None:
        totals = conserved_totals(problem.rhs, problem.infected, values)
        place = {name: i for i, name in enumerate(problem.names)}
        self._last: Positions = np.array([place[name] for name in totals], np.intp)
        self.kept = np.flatnonzero(~problem.among(totals))
        self._weights = np.zeros((len(totals), len(place)))
        for row, weights in zip(self._weights, totals.values(), strict=True):
            row[[place[name] for name in weights]] = list(weights.values())
        self._sparse = csr_array(self._weights)

    def pin(self, matrices: Floats, units: Floats, rates: Floats, excess: Floats) -> Floats:
        """Pin the Jacobians, in these units and with each row beside its terms. Return the right sides."""
        rates = rates.copy()
        rates[:, self._last], matrices[:, self._last] = -(self._sparse @ excess.T).T, -self._weights
        matrices *= units[:, None]
        weights = 1 / (abs(matrices).sum(axis=2) + abs(rates)).clip(1e-300)
        matrices *= weights[..., None]
        return np.asarray(-rates * weights)

    def reduced(self, matrix: Floats) -> Floats:
        rows = matrix[self.kept]
        return rows[:, self.kept] - rows[:, self._last] @ self._sparse[:, self.kept]


def _solved(matrices: Floats, right: Floats) -> Floats:
    """The solution is NaN where a matrix is singular."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.solve(matrices, right[..., None])[..., 0], float)
    solutions = np.full_like(right, np.nan)
    for solution, matrix, column in zip(solutions, matrices, right, strict=True):
        with suppress(np.linalg.LinAlgError):
            solution[:] = np.linalg.solve(matrix, column)
    return solutions


class _OneThread:
    """LAPACK's bits depend on its threads. The limit is the process's, so the last thread out lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


_one_thread = _OneThread()

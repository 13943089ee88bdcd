"""The steps of the search with LAPACK: for a large model, or for a lone run that no kernel would repay."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from threadpoolctl import ThreadpoolController

from kernels.equilibria import newton
from kernels.equilibria.derivatives import Derivatives
from kernels.equilibria.problem import Equations, Flags, Floats, Positions, Runs, Verdict
from kernels.equilibria.spectrum import eigenvalues
from kernels.equilibria.starts import Starts
from kernels.expr import substitute
from kernels.steady.monomials import conserved_totals
from kernels.steady.rounding import accurate_near_zero

_NUMBERS_AT_ONCE = 2**18


class Arrays:
    def __init__(self, equations: Equations, fixed: dict[str, float]) -> None:
        """The totals are those that are conserved when the `fixed` inputs have these values."""
        self._equations, self._fixed = equations, fixed
        self._totals: dict[frozenset[str], _Totals] = {}
        cubed = len(equations.names) ** 3
        self.first_starts = int(np.clip(4e6 / cubed, 6 if cubed > 2e8 else 12, 384))
        self.most_starts = int(np.clip(1e8 / cubed, 7 * self.first_starts, 2**13))

    def compile(self) -> None:
        self._derivatives.compile()

    @cached_property
    def _derivatives(self) -> Derivatives:
        equations = self._equations
        rates = accurate_near_zero(equations.rhs.values())
        return Derivatives(rates, equations.names, equations.inputs, equations.infected)

    def strains(self, runs: Runs) -> Flags:
        """Of one run: each set of states that infect one another, with all that they feed."""
        equations, infected = self._equations, np.flatnonzero(self._equations.is_infected)
        if not len(infected):
            return np.zeros((0, len(equations.names)), bool)
        point = np.where(equations.is_infected, 0, runs.sizes[:, 0])
        links = csr_array(
            self._derivatives(point, self._inputs(runs, 0))[1][np.ix_(infected, infected)].T > 0
        )
        _, blocks = connected_components(links, connection="strong")
        entries = np.flatnonzero(equations.is_entry[infected])
        seeds = entries[np.unique(blocks[entries], return_index=True)[1]]
        strains = np.zeros((len(seeds), len(point)), bool)
        for strain, seed in zip(strains, seeds, strict=True):
            strain[infected[breadth_first_order(links, seed, return_predecessors=False)]] = True
        return strains

    def roots(self, runs: Runs, starts: Starts) -> Floats:
        roots, step = np.empty_like(starts.states), max(1, _NUMBERS_AT_ONCE // len(runs.anchor) ** 2)
        with _one_thread(), np.errstate(all="ignore"):
            for run in range(len(runs)):
                for first in range(0, len(roots), step):
                    part = slice(first, first + step)
                    manner = np.array(list(vars(starts.manner).values()))[:, part, None]
                    roots[part, :, run] = self._newton(runs, run, starts.states[part, :, run], manner)
        return roots

    def judge(self, runs: Runs, states: Floats) -> Verdict:
        verdicts: dict[bytes, tuple[bool, bool]] = {}
        keys = []
        with _one_thread(), np.errstate(all="ignore"):
            for run, x in enumerate(states.T):
                # Many starts reach one root, and differ only by rounding.
                keys.append(self._inputs(runs, run).tobytes() + x.astype(np.float32).tobytes())
                if keys[-1] not in verdicts:
                    verdicts[keys[-1]] = self._verdict(runs, run, x)
        return Verdict(*np.array([verdicts[key] for key in keys]).T)

    def _verdict(self, runs: Runs, run: int, x: Floats) -> tuple[bool, bool]:
        totals = self._totals_of(runs, run)
        matrix = totals.reduced(self._derivatives(x, self._inputs(runs, run))[1])
        if not np.isfinite(matrix).all():
            return False, not self._equations.infected
        scaled = matrix * (abs(x) + 1e-3 * runs.sizes[:, run])[totals.kept]
        scaled /= abs(scaled).sum(axis=1, keepdims=True).clip(1e-300)
        push = np.sin(np.arange(len(matrix)) ** 2 + 1.0)
        singular = not abs(_solved(scaled[None], push[None])).max(initial=0) < newton.SINGULAR
        return not singular and bool(x[self._equations.is_infected].any() and _is_stable(matrix)), singular

    def _inputs(self, runs: Runs, run: int) -> Floats:
        columns = (runs.values[name] for name in self._equations.inputs)
        return np.array([column[run % column.size] for column in columns])

    def _totals_of(self, runs: Runs, run: int) -> "_Totals":
        """A rate of zero, such as of deaths, can make a total."""
        inputs = zip(self._equations.inputs, self._inputs(runs, run), strict=True)
        zeros = frozenset(name for name, value in inputs if value == 0)
        if zeros not in self._totals:
            self._totals[zeros] = _Totals(self._equations, self._fixed | dict.fromkeys(zeros, 0))
        return self._totals[zeros]

    def _newton(self, runs: Runs, run: int, x: Floats, manner: Floats) -> Floats:
        equations, inputs, totals = self._equations, self._inputs(runs, run), self._totals_of(runs, run)
        sizes, bounded, diagonal = runs.sizes[:, run], equations.is_bounded, np.arange(x.shape[1])
        roots, left = np.full_like(x, np.nan), np.arange(len(x))
        for step in range(newton.MOST_STEPS):
            damping, deflates, holds = manner[:, left]
            rates, matrix = self._derivatives(x, inputs)
            if not np.isfinite(matrix.sum()):
                np.nan_to_num(matrix, copy=False, posinf=0, neginf=0)
            # Every state's own equation decides, since a total cannot tell a trace of infection from none.
            balanced = (abs(rates) <= newton.BALANCED * (abs(matrix) @ abs(x)[..., None])[..., 0]).all(axis=1)
            pinned = rates.copy()
            totals.pin(x - runs.anchor[:, run], pinned, matrix)
            units = newton.unit(x, sizes, bounded, np.where)
            matrix *= units[:, None]
            weights = 1 / (abs(matrix).sum(axis=2) + abs(pinned)).clip(1e-300)
            matrix *= weights[..., None]
            right = -pinned * weights
            residual = abs(right).max(axis=1)
            shifts = (
                damping * residual[:, None] + 1e-15 - deflates * right * (equations.is_infected & (x > 0))
            )
            shifts += newton.HOLD * holds * equations.is_entry * (step < newton.HELD_STEPS)
            matrix[:, diagonal, diagonal] -= shifts
            change = np.where(residual[:, None] <= 1e-15, 0, _solved(matrix, right) * units)
            done = newton.is_still(x, change, sizes).all(axis=1) & (residual < newton.BALANCED)
            x = newton.moved(x, change, rates, sizes, bounded, np.where)
            roots[left[done & balanced]] = x[done & balanced]
            going = ~done & (abs(change).sum(axis=1) < 1e100)
            if not going.any():
                break
            x, left = x[going], left[going]
        return roots


class _Totals:
    """Each conserved total stands in for the equation of its last state."""

    def __init__(self, equations: Equations, values: dict[str, float]) -> None:
        order = sorted(equations.names, key=lambda name: name not in equations.infected)
        rates = substitute([equations.rhs[name] for name in order], values)
        totals = conserved_totals(dict(zip(order, rates, strict=True)))
        place = {name: i for i, name in enumerate(equations.names)}
        self._last: Positions = np.array([place[name] for name in totals], np.intp)
        self.kept = np.flatnonzero(~equations.among(totals))
        self._weights = np.zeros((len(totals), len(place)))
        for row, weights in zip(self._weights, totals.values(), strict=True):
            row[[place[name] for name in weights]] = list(weights.values())
        self._sparse = csr_array(self._weights)

    def pin(self, excess: Floats, rates: Floats, matrix: Floats) -> None:
        rates[:, self._last], matrix[:, self._last] = -(self._sparse @ excess.T).T, -self._weights

    def reduced(self, matrix: Floats) -> Floats:
        rows = matrix[self.kept]
        return rows[:, self.kept] - rows[:, self._last] @ self._sparse[:, self.kept]


def _is_stable(matrix: Floats) -> bool:
    return bool(eigenvalues(matrix).real.max() < 0)


def _solved(matrices: Floats, right: Floats) -> Floats:
    """NaN for a singular matrix."""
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

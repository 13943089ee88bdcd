"""RODAS, the stiffly accurate Rosenbrock 4(3) method of Hairer and Wanner (1996)."""

from collections.abc import Callable

from kernels.calculus import directional, lifted_jacobian, sparse_jacobian
from kernels.expr import ONE, ZERO, Expr, is_finite, where
from kernels.linear import costs_over, factorise, solve
from kernels.loops.lu import SparseLU
from kernels.ode.methods.base import ELAPSED, Method, Position, Step, controlled, weighted_sum
from kernels.ode.methods.seeds import seeding

_LARGEST_WRITTEN_OUT = 1500  # multiplications in a factorisation
_GAMMA = 0.25
_NODES = (0, 0.386, 0.21, 0.63, 1, 1)
_TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_FIFTH_ROW = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_ROWS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH_ROW,
    (*_FIFTH_ROW, 1),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_DENSE_WEIGHTS = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662, 0),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872, 0),
)


class Rosenbrock(Method):
    """A linearly implicit step for stiff runs.

    Rows are not exchanged: a weak pivot spoils the error estimate, and the smaller step restores it.
    """

    def step(self, at: Position) -> Step:
        writer, h = at.writer, at.clipped(at.proposed)
        per_h = writer.let(1 / h)
        solved = _solver(at, per_h * (1 / _GAMMA))
        drift = writer.let_all(_slopes(at, directional(at.dynamics.rates.values(), {"t": ONE})))

        stages: list[list[Expr]] = []
        rates: list[list[Expr]] = []
        for node, row, coupling, weight in zip(_NODES, _ROWS, _COUPLINGS, _TIME_WEIGHTS, strict=True):
            y = writer.let_all(weighted_sum((1, *row), [at.y, *stages]))
            memory = weighted_sum((0, *coupling), [at.y, *stages])
            rates.append(at.rates(at.t + node * h, y))
            right = weighted_sum((1, per_h, weight * h), [rates[-1], memory, drift])
            stages.append(solved(right))
        y = writer.let_all(weighted_sum((1, 1), [y, stages[-1]]))

        done = ELAPSED * per_h
        bends = zip(at.y, y, *(weighted_sum(weights, stages) for weights in _DENSE_WEIGHTS), strict=True)
        dense = [old + done * (new - old + (1 - done) * (a + done * b)) for old, new, a, b in bends]
        step = controlled(at, Step(h, y, dense, at.proposed), stages[-1], order=4)
        return seeding(at, step, stages[-1], y, rates[0])


def _slopes(at: Position, slopes: list[Expr]) -> list[Expr]:
    slopes = at.bound(slopes, at.t, at.y)
    if at.dynamics.operations.isdisjoint(["sqrt", "pow"]):
        return slopes
    return [where(is_finite(slope), slope, 0) for slope in slopes]  # infinite where a base is zero


def _solver(at: Position, shift: Expr) -> Callable[[list[Expr]], list[Expr]]:
    """Factorise shift * I - J, and give the way to solve with it."""
    writer, count = at.writer, len(at.y)
    rates, names = list(at.dynamics.rates.values()), list(at.dynamics.rates)
    is_looped = at.dynamics.is_large or costs_over(_LARGEST_WRITTEN_OUT, sparse_jacobian(rates, names))
    jacobian = (lifted_jacobian if is_looped else sparse_jacobian)(rates, names)
    slopes = _slopes(at, [slope for row in jacobian for slope in row.values()])
    entries = iter(slopes if is_looped else writer.let_all(slopes))
    rows = [{j: -next(entries) for j in row} for row in jacobian]
    for i, row in enumerate(rows):
        row[i] = (shift if i < count else ONE) - -row.get(i, ZERO)
    if is_looped:
        factors = SparseLU(writer, rows)
        return lambda right: factors.solved([*right, *[ZERO] * (len(rows) - count)])[:count]
    pivots = factorise([[row.get(j, ZERO) for j in range(count)] for row in rows], writer.let_all)
    return lambda right: writer.let_all(solve(pivots, right))

"""RODAS, the stiffly accurate Rosenbrock 4(3) method of Hairer and Wanner (1996)."""

from kernels.calculus import directional, jacobian
from kernels.expr import ONE, ZERO, Expr, is_finite, where
from kernels.linear import factorise, solve
from kernels.ode.methods.base import ELAPSED, Method, Position, Step, controlled, weighted_sum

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
    """Rows are not exchanged: a weak pivot spoils the error estimate, and the smaller step restores it."""

    def step(self, at: Position) -> Step:
        writer, rates, count = at.writer, list(at.dynamics.rates.values()), len(at.y)
        h = at.clipped(at.proposed)
        per_h = writer.let(1 / h)
        slopes = [entry for row in jacobian(rates, list(at.dynamics.rates)) for entry in row]
        slopes = at.bound([*slopes, *directional(rates, {"t": ONE})], at.t, at.y)
        if not at.dynamics.operations.isdisjoint(["sqrt", "pow"]):
            slopes = [where(is_finite(slope), slope, 0) for slope in slopes]  # infinite where a base is zero
        slopes = writer.let_all(slopes)
        shift = per_h * (1 / _GAMMA)
        matrix = [
            [(shift if i == j else ZERO) - slopes[i * count + j] for j in range(count)] for i in range(count)
        ]
        factors, drift = factorise(matrix, writer.let_all), slopes[count * count :]

        stages: list[list[Expr]] = []
        for node, row, coupling, weight in zip(_NODES, _ROWS, _COUPLINGS, _TIME_WEIGHTS, strict=True):
            y = writer.let_all(weighted_sum((1, *row), [at.y, *stages]))
            memory = weighted_sum((0, *coupling), [at.y, *stages])
            right = weighted_sum((1, per_h, weight * h), [at.rates(at.t + node * h, y), memory, drift])
            stages.append(writer.let_all(solve(factors, right)))
        y = writer.let_all(weighted_sum((1, 1), [y, stages[-1]]))

        done = ELAPSED * per_h
        bends = zip(at.y, y, *(weighted_sum(weights, stages) for weights in _DENSE_WEIGHTS), strict=True)
        dense = [old + done * (new - old + (1 - done) * (a + done * b)) for old, new, a, b in bends]
        return controlled(at, Step(h, y, dense, at.proposed), stages[-1], order=4)

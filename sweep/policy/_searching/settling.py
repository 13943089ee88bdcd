"""Whether the controls are right in their own scale, which a settled objective does not prove."""

import numpy as np
from scipy import linalg, optimize

from sweep.policy._searching.landscape import PolicyScorer, Slopes

_SETTLED = 2e-3  # of a control's range
_ROUNDING = 1e-12  # of the objective
_BINDING = -1e-3
_AT_A_LIMIT = 1e-6
_MOST_FOR_A_MATRIX, _MOST_RUNS = 48, 2**18
_REACH = 2e-3  # of the differences that give the mixed curvatures


def unsettled_gain(landscape: PolicyScorer, slopes: Slopes) -> float:
    """What a Newton step along the binding requirements gains, or 0 if it only moves the controls a hair.

    A sample's quantile is too jagged for this test, so such a policy is only as exact as its sample.
    """
    here = slopes.centre
    if here.margins.size and landscape.trials.sample.size > 1:
        return 0.0
    side = np.where(abs(here.point - 0.5) < 0.5 - _AT_A_LIMIT, 0, np.sign(here.point - 0.5))
    prices, binding = np.zeros(len(here.margins)), here.margins > _BINDING
    if binding.any():
        normals = np.vstack([slopes.jacobian[binding], np.diag(side)[side != 0]])
        prices[binding] = optimize.nnls(normals.T, -slopes.gradient)[0][: binding.sum()]

    def rise(points: np.ndarray) -> np.ndarray:
        """Return how far the Lagrangian rises from here to each point."""
        found = landscape.at(points)
        return np.array([c.objective - here.objective + prices @ (c.margins - here.margins) for c in found])

    gradient = slopes.gradient + prices @ slopes.jacobian
    free = np.flatnonzero((side == 0) | (gradient * side > 0))
    if not free.size:
        return 0.0
    hessian = np.diag((slopes.curvatures[0] + prices @ slopes.curvatures[1:])[free])
    if 1 < free.size <= _MOST_FOR_A_MATRIX and free.size**2 * landscape.trials.sample.size <= _MOST_RUNS:
        nudges = np.where(here.point > 0.5, -_REACH, _REACH)
        rows, columns = np.triu_indices(free.size)
        steps = np.diag(nudges)[free]
        single, double = rise(here.point + steps), rise(here.point + steps[rows] + steps[columns])
        mixed = (double - single[rows] - single[columns]) / (nudges[free[rows]] * nudges[free[columns]])
        hessian[rows, columns] = hessian[columns, rows] = np.nan_to_num(mixed, posinf=0, neginf=0)
    step = np.zeros(len(gradient))
    step[free] = _newton_step(hessian, gradient[free], slopes.jacobian[prices > 0][:, free])
    if not (size := abs(step).max()) > _SETTLED:
        return 0.0
    # The objective falls up to twice as far as the best step, so shorter ones than that prove nothing.
    lengths = np.geomspace(2 * _SETTLED, min(max(size, 2 * _SETTLED), 1), 8)[:, None]
    gain = -np.nan_to_num(rise(here.point + lengths / size * step)).min()
    return gain if gain > _ROUNDING * abs(here.objective) else 0.0


def _newton_step(hessian: np.ndarray, gradient: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Step along the surfaces with these normals, and downhill even where the function curves down."""
    unit = 1 / np.sqrt(abs(hessian).max(axis=1) + abs(gradient) + 1e-200)
    basis = unit[:, None] * (linalg.null_space(normals * unit) if len(normals) else np.eye(len(unit)))
    curvatures, axes = np.linalg.eigh(basis.T @ hessian @ basis)
    return -basis @ axes @ (axes.T @ basis.T @ gradient / (abs(curvatures) + 1e-9))

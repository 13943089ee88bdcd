"""Equilibria of any system, by Newton's method from many starts.

It serves models without `infected`, and finds what the search along the endemic branches does not visit:
further disease-free states, and branches that touch none.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.dynamics._stability.dynamics import Dynamics
from sweep.dynamics._stability.field import Linearisation, Vector

_STARTS = 256
_WORK = 4e6  # starts times states cubed, for one iteration
_ITERATIONS = 80
_NEGLIGIBLE = 1e-13  # of a state's typical size
_SINGULAR = 1e-13
_MOST_DEGENERATE = 2


@dataclass(frozen=True)
class Roots:
    points: list[Vector]
    continuum: bool  # whether whole curves of equilibria were met; their points are left out


def search(dynamics: Dynamics, known: Sequence[Vector] = (), values: Sequence[float] = ()) -> Roots:
    """The feasible equilibria other than `known`, with the varied parameter at `values`."""
    count = len(dynamics.states)
    if not count:
        return Roots([] if known else [np.array(values, float)], continuum=False)
    sizes = _typical_sizes(dynamics, known, values)
    starts = _starts(dynamics, sizes, values)
    with np.errstate(all="ignore"):
        points = _newton(dynamics, starts, sizes)
        points = points[_are_at_rest(dynamics, points)]
    points = points[(dynamics.state(points)[:, dynamics.nonnegative] >= 0).all(axis=1)]
    distinct = list(known)
    for x in points:
        if not any(_same(x[:count], other[:count], sizes) for other in distinct):
            distinct.append(x)
    new = distinct[len(known) :]
    regular = [x for x in new if not _is_singular(dynamics, x, sizes)]
    # Far away, a singular root is more likely a rate that has underflowed.
    singular = [
        x for x in new if _is_singular(dynamics, x, sizes) and abs(x[:count]).max() < 100 * sizes.max()
    ]
    continuum = len(singular) > _MOST_DEGENERATE
    return Roots(regular if continuum else regular + singular, continuum)


def _typical_sizes(dynamics: Dynamics, known: Sequence[Vector], values: Sequence[float]) -> Vector:
    sizes = abs(np.array([dynamics.initial(values), *map(dynamics.state, known)])).max(axis=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)[dynamics.kept]


def _starts(dynamics: Dynamics, sizes: Vector, values: Sequence[float]) -> Vector:
    """Half are near the typical sizes and half far off. Some have zeros, as boundary equilibria do."""
    random = np.random.default_rng(0)
    rows = int(np.clip(_WORK / len(sizes) ** 3, 4, _STARTS))
    shape = (rows, len(sizes))
    decades = random.choice([1.0, 4.0], (rows, 1))
    starts = np.where(random.random((rows, 1)) < 0.75, sizes, sizes.max())
    starts = starts * 10 ** (decades * random.uniform(-1, 1, shape))
    starts *= np.where(dynamics.nonnegative[dynamics.kept], 1, random.choice([-1, 1], shape))
    starts *= random.random(shape) > random.choice([0, 0, 0.3, 0.7], (rows, 1))
    starts[0] = dynamics.initial(values)[dynamics.kept]
    return np.hstack([starts, np.tile(values, (rows, 1))])


def _newton(dynamics: Dynamics, starts: Vector, sizes: Vector) -> Vector:
    """The points that converge. Early steps stop short of zero, which keeps them to the feasible roots."""
    count, bounded = len(sizes), dynamics.nonnegative[dynamics.kept]
    x, found = starts, [starts[:0]]
    for iteration in range(_ITERATIONS):
        local = dynamics.field.linearise(x)
        usable = np.isfinite(local.rates).all(axis=1) & np.isfinite(local.jacobian).all(axis=(1, 2))
        usable &= abs(x).max(axis=1) < 1e100
        x, local = x[usable], Linearisation(local.rates[usable], local.jacobian[usable, :, :count])
        if not len(x):
            break
        y = x[:, :count]
        step = _step(local, abs(y) + 1e-3 * sizes)
        done = step.solves & (abs(step.change) <= 1e-9 * abs(y) + _NEGLIGIBLE * sizes).all(axis=1)
        floor = np.where(bounded & (iteration < _ITERATIONS // 2), y / 100, -np.inf)
        moved = np.maximum(y + step.change, floor)
        x[:, :count] = np.where(abs(moved) <= _NEGLIGIBLE * sizes, 0, moved)
        found.append(x[done])
        x = x[~done]
    return np.concatenate(found)


@dataclass(frozen=True)
class _Step:
    change: Vector
    solves: NDArray[np.bool_]  # false where a singular Jacobian leaves some of the rates as they are


def _step(local: Linearisation, units: Vector) -> _Step:
    matrix = local.jacobian * units[:, None, :]
    rows = abs(matrix).max(axis=2)
    weights = 1 / np.where(rows > 1e-300, rows, 1)
    inverse = np.linalg.pinv(np.nan_to_num(matrix * weights[..., None]), _SINGULAR)
    change = -np.einsum("sij,sj->si", inverse, local.rates * weights) * units
    return _Step(change, (abs(local.rates) <= 1e-7 * rows).all(axis=1))


def _are_at_rest(dynamics: Dynamics, points: Vector) -> NDArray[np.bool_]:
    """Each rate is small beside its own terms. Newton's steps also shrink where a population vanishes."""
    local = dynamics.field.linearise(points)
    terms = np.nansum(abs(local.jacobian * points[:, None, :]), axis=2)
    return np.all(abs(local.rates) <= 1e-9 * terms, axis=1)


def _same(x: Vector, y: Vector, sizes: Vector) -> bool:
    return bool((abs(x - y) <= 1e-6 * abs(y) + 1e-11 * sizes).all())


def _is_singular(dynamics: Dynamics, x: Vector, sizes: Vector) -> bool:
    matrix = dynamics.jacobian(x) * (abs(x[: len(sizes)]) + 1e-3 * sizes)
    rows = abs(matrix).max(axis=1, keepdims=True)
    if not (np.isfinite(rows) & (rows > 0)).all():
        return True
    return bool(np.linalg.svd(matrix / rows, compute_uv=False)[-1] < 10 * _SINGULAR)

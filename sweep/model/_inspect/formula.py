"""R0 as a formula, where the next-generation matrix has a spectral radius in closed form.

That is so when each of its irreducible blocks has at most two eigenvalues that matter: a transmission cycle
of any length, separable mixing, or any two kinds of new infection. Whether a block is of that kind is tested
at random values of all its symbols, which needs no algebra.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, apply, dot, replace, sqrt, symbol, symbols_of, total, walk
from kernels.linear import factorise, solve

Matrix = Sequence[Sequence[Expr]]

_MOST_INFECTED_STATES = 30
_LARGEST_BLOCK = 8
_TRIALS = 6


def r0_formula(new: Matrix, transitions: Matrix) -> Expr | None:
    """The spectral radius of F V^-1, given F and V."""
    if len(new) > _MOST_INFECTED_STATES:
        return None
    radii = [_radius(block) for block in _irreducible_blocks(_next_generation(new, transitions))]
    if any(radius is None for radius in radii):
        return None
    known = [radius for radius in dict.fromkeys(radii) if radius is not None and radius is not ZERO]
    return reduce(lambda a, b: apply("max", a, b), known) if known else ZERO


def _next_generation(new: Matrix, transitions: Matrix) -> Matrix:
    pivots = factorise(list(zip(*transitions, strict=True)))
    return [solve(pivots, row) for row in new]


def _irreducible_blocks(matrix: Matrix) -> Iterator[Matrix]:
    links = np.array([[entry is not ZERO for entry in row] for row in matrix])
    count, labels = connected_components(links, connection="strong")
    for label in range(count):
        members = np.flatnonzero(labels == label)
        yield [[matrix[i][j] for j in members] for i in members]


def _radius(block: Matrix) -> Expr | None:
    """With period p, the p-th powers of the eigenvalues have power sums trace(K^(mp)) / p."""
    if len(block) == 1:
        return block[0][0]
    if len(block) > _LARGEST_BLOCK:
        return None
    traces = _traces(block)
    period = math.gcd(*(k for k, trace in enumerate(traces, 1) if trace is not ZERO))
    sums = [trace / period for trace in traces[period - 1 :: period]]
    numbers = _at_random(sums)
    if all(_agree(value, numbers[0] ** m) for m, value in enumerate(numbers, 1)):
        return sums[0] ** (1 / period)
    if len(block) == 2:
        (a, b), (c, d) = block
        return (a + d + sqrt((a - d) ** 2 + 4 * b * c)) / 2
    product = (numbers[0] ** 2 - numbers[1]) / 2
    later = range(2, len(numbers))
    if all(_agree(numbers[m], numbers[0] * numbers[m - 1] - product * numbers[m - 2]) for m in later):
        return ((sums[0] + sqrt(2 * sums[1] - sums[0] ** 2)) / 2) ** (1 / period)
    return None


def _traces(matrix: Matrix) -> list[Expr]:
    """Of the first n powers, which together fix the eigenvalues."""
    columns = list(zip(*matrix, strict=True))
    power, traces = matrix, []
    for _ in matrix:
        traces.append(total(row[i] for i, row in enumerate(power)))
        power = [[dot(row, column) for column in columns] for row in power]
    return traces


def _at_random(exprs: list[Expr]) -> list[Any]:
    """A choice such as max(0, x) gets a value of its own, so that no branch of it hides a term."""
    choices = [node for node in walk(exprs) if node.op in ("min", "max", "where")]
    exprs = replace(exprs, {node: symbol(f"choice {i}") for i, node in enumerate(choices)})
    random = np.random.default_rng(0)
    values = {name: random.uniform(0.2, 0.8, _TRIALS) for name in sorted(symbols_of(exprs))}
    return evaluate_all(exprs, values)


def _agree(a: Any, b: Any) -> bool:
    return np.allclose(a, b, rtol=1e-11, atol=0)

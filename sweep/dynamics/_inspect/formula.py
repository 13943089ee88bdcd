"""R0 as a formula, where the next-generation matrix has a spectral radius in closed form.

That is so when each of its irreducible blocks has at most two eigenvalues that matter: a transmission cycle
of any length, separable mixing, or any two kinds of new infection. Whether a block is of that kind is tested
at random values of all its symbols, which needs no algebra.
"""

import math
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, apply, dot, replace, sqrt, symbol, symbols_of, total, walk
from kernels.linear import factorise, solve
from kernels.steady.graph import Rows, irreducible_blocks, submatrix

_LARGEST_BLOCK = 8
_TRIALS = 6


def r0_formula(new: Rows, transitions: Rows) -> Expr | None:
    """Return the spectral radius of F V^-1, or None if it has no closed form."""
    radii = [_radius(block) for block in _irreducible_blocks(_next_generation(new, transitions))]
    if any(radius is None for radius in radii):
        return None
    known = [radius for radius in dict.fromkeys(radii) if radius is not None and radius is not ZERO]
    return reduce(lambda a, b: apply("max", a, b), known) if known else ZERO


def _next_generation(new: Rows, transitions: Rows) -> Rows:
    pivots = factorise(list(zip(*transitions, strict=True)))
    return [solve(pivots, row) for row in new]


def _irreducible_blocks(matrix: Rows) -> list[Rows]:
    return [submatrix(matrix, members, members) for members in irreducible_blocks(matrix)]


def _radius(block: Rows) -> Expr | None:
    if len(block) == 1:
        return block[0][0]
    if len(block) > _LARGEST_BLOCK:
        return None
    powers = list(accumulate([block] * len(block), _product))
    traces = [total(row[i] for i, row in enumerate(power)) for power in powers]
    period = math.gcd(*(k for k, trace in enumerate(traces, 1) if trace is not ZERO))
    if period == 1:
        return _largest_root(block, traces)
    # Infection passes through classes of states in turn. Follow the smallest class once around.
    radius = _radius(min(_irreducible_blocks(powers[period - 1]), key=len))
    return None if radius is None else radius ** (1 / period)


def _product(left: Rows, right: Rows) -> Rows:
    return [[dot(row, column) for column in zip(*right, strict=True)] for row in left]


def _largest_root(block: Rows, traces: list[Expr]) -> Expr | None:
    """The traces of the powers are the power sums of the eigenvalues, and show how many are not zero."""
    sums = _at_random(traces)
    if all(_agree(value, sums[0] ** k) for k, value in enumerate(sums, 1)):
        return traces[0]
    if len(block) == 2:
        (a, b), (c, d) = block
        return (a + d + sqrt((a - d) ** 2 + 4 * b * c)) / 2
    product = (sums[0] ** 2 - sums[1]) / 2
    if all(_agree(sums[k], sums[0] * sums[k - 1] - product * sums[k - 2]) for k in range(2, len(sums))):
        return (traces[0] + sqrt(2 * traces[1] - traces[0] ** 2)) / 2
    return None


def _at_random(exprs: list[Expr]) -> list[Any]:
    """A choice such as max(0, x) gets a value of its own, so that no branch of it hides a term."""
    choices = [node for node in walk(exprs) if node.op in ("min", "max", "where", "floor", "lookup")]
    exprs = replace(exprs, {node: symbol(f"choice {i}") for i, node in enumerate(choices)})
    random = np.random.default_rng(0)
    values = {name: random.uniform(0.2, 0.8, _TRIALS) for name in sorted(symbols_of(exprs))}
    return evaluate_all(exprs, values)


def _agree(a: Any, b: Any) -> bool:
    return np.allclose(a, b, rtol=1e-11, atol=0)

"""The characteristic polynomial and the Routh-Hurwitz test, in exact arithmetic.

They use the Jacobian's entries alone, so they are a second opinion on the computed eigenvalues.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray


def characteristic_polynomial(matrix: NDArray[np.float64]) -> list[Fraction]:
    """Return the coefficients of det(λI - matrix), highest power first, as Faddeev and LeVerrier do."""
    entries = [Fraction(entry) for entry in matrix.ravel()]
    unit = max((entry.denominator for entry in entries), default=1)  # each is a power of two
    whole = np.array([int(entry * unit) for entry in entries], dtype=object).reshape(matrix.shape)
    identity = np.identity(len(matrix), dtype=object)
    coefficients, product = [1], 0 * identity
    for k in range(1, len(matrix) + 1):
        product = whole @ (product + coefficients[-1] * identity)
        coefficients.append(-product.trace() // k)
    return [Fraction(coefficient, unit**k) for k, coefficient in enumerate(coefficients)]


def routh_column(coefficients: list[Fraction]) -> list[Fraction]:
    """Return the first column of Routh's table. It ends early, with a zero, where the table breaks down."""
    upper, lower = coefficients[0::2], coefficients[1::2]
    column = [upper[0]]
    while lower:
        column.append(lower[0])
        if lower[0] == 0:
            break
        ratio = upper[0] / lower[0]
        upper, lower = (
            lower,
            [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], Fraction(0)], strict=False)],
        )
    return column


def routh_verdict(coefficients: list[Fraction], column: list[Fraction]) -> str:
    """Any negative number proves a root with a positive real part, also where the table broke down."""
    if min(*coefficients, *column) < 0:
        return "unstable"
    return "stable" if column[-1] else "inconclusive"

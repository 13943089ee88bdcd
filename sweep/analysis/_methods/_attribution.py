"""Shapley effects (Owen 2014) from a sample as it is, however its inputs depend on each other.

The worth of some factors is the share of the output's variance that a regression on them alone explains. All
those regressions draw on one table of polynomial terms, so each costs a small solve and no new runs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg

from sweep.analysis._streaming.sample import Sample

_MOST_FACTORS_IN_FULL = 9  # beyond this, orders of the factors are sampled
_SAMPLED_SUBSETS, _FEWEST_ORDERS = 1024, 8
_MOST_DEGREE, _MOST_MAIN_TERMS, _MOST_PRODUCTS = 10, 240, 64
_DRAWS_FOR_A_TERM, _DRAWS_FOR_A_PIECE, _MOST_PIECES = 30, 200, 24
_CLEAR_SCORE = 4.0  # in standard errors, at which a product of terms is taken in
_SUBSETS_AT_ONCE = 32

Subset = frozenset[int]


@dataclass(frozen=True)
class Attribution:
    """Shares of the variance, by factor. With `unexplained` they sum to 1."""

    shares: np.ndarray
    errors: np.ndarray
    """Standard errors, from the rows and from sampling orders of the factors."""
    unexplained: float


@dataclass(frozen=True)
class _Basis:
    values: np.ndarray
    """(terms, rows), each with mean 0 and variance 1."""
    factors: list[Subset]
    """Which factors must be known to compute each."""

    def __add__(self, other: "_Basis") -> "_Basis":
        return _Basis(np.vstack([self.values, other.values]), self.factors + other.factors)

    def take(self, positions: Sequence[int] | np.ndarray) -> "_Basis":
        return _Basis(self.values[positions], [self.factors[each] for each in positions])


def attribute(inputs: Sample, factor_of: Sequence[int], output: np.ndarray, draws: float) -> Attribution:
    """`factor_of` numbers the factor of each leading input. The rows are worth `draws` independent ones."""
    count, output = max(factor_of) + 1, _standard(output)
    terms, degrees = inputs.shared(_main_terms, tuple(factor_of), draws)
    regression = _SubsetRegression(_with_products(terms, degrees, output, draws), output, draws)
    schemes = _weighting_schemes(count)
    subsets = list({subset: None for scheme in schemes for subset in scheme})
    # The last axis runs over the subsets, and each scheme is an estimate by itself.
    weights = np.array([[scheme.get(each, np.zeros(count)) for each in subsets] for scheme in schemes]).mT
    by_row, worths = np.zeros((count, len(output))), np.empty(len(subsets))
    for start in range(0, len(subsets), _SUBSETS_AT_ONCE):
        part = slice(start, start + _SUBSETS_AT_ONCE)
        explained = output**2 - np.array(list(regression.squared_errors(subsets[part])))
        by_row += weights[..., part].mean(axis=0) @ explained
        worths[part] = explained.mean(axis=1)
    shares = by_row.mean(axis=1)
    variance = (by_row - shares[:, None] * output**2).var(axis=1) / draws
    if len(schemes) > 1:
        variance += (weights @ worths).var(axis=0, ddof=1) / len(schemes)
    return Attribution(shares, np.sqrt(variance), 1 - shares.sum())


def _weighting_schemes(count: int) -> list[dict[Subset, np.ndarray]]:
    """Each gives the weight that a subset's worth has in every factor's effect."""
    if count <= _MOST_FACTORS_IN_FULL:
        exact = {}
        for code in range(1, 2**count):
            is_in = (code >> np.arange(count)) % 2 == 1
            size = int(is_in.sum())
            joining, waiting = math.comb(count - 1, size - 1), math.comb(count - 1, size) or math.inf
            exact[frozenset(np.flatnonzero(is_in).tolist())] = (
                np.where(is_in, 1 / joining, -1 / waiting) / count
            )
        return [exact]
    rng, schemes = np.random.default_rng(0), []
    for _ in range(max(_SAMPLED_SUBSETS // (2 * count), _FEWEST_ORDERS)):
        order, scheme = rng.permutation(count).tolist(), defaultdict(lambda: np.zeros(count))  # type: ignore[var-annotated]
        # An order and its reverse are together exact for whatever is shared between two factors only.
        for way in (order, order[::-1]):
            for position, factor in enumerate(way):
                scheme[frozenset(way[: position + 1])][factor] += 0.5
                scheme[frozenset(way[:position])][factor] -= 0.5
        schemes.append({subset: each for subset, each in scheme.items() if subset})
    return schemes


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=-1, keepdims=True)
    centred /= np.maximum(abs(centred).max(axis=-1, keepdims=True), 1e-300)
    return centred / np.maximum(centred.std(axis=-1, keepdims=True), 1e-300)


def _main_terms(inputs: Sample, factor_of: tuple[int, ...], draws: float) -> tuple[_Basis, np.ndarray]:
    """Polynomials of each input's ranks and the input itself, with the degree of each."""
    room = min(_MOST_MAIN_TERMS, draws / _DRAWS_FOR_A_TERM) / len(factor_of)
    columns, factors = [], []
    degrees: list[int] = []
    for index, factor in enumerate(factor_of):
        degree = min(int(np.clip(room, 1, _MOST_DEGREE)), int(inputs.tie_ends[index].sum()) - 1)
        own = list(_standard(legvander(2 * inputs.centred_ranks[index] / inputs.size, degree).T[1:]))
        degrees += range(1, degree + 1)
        if degree and np.mean(own[0] * (plain := _standard(inputs.values[index]))) < 0.9999:
            own.append(plain)
            degrees.append(1)
        columns += own
        factors += [frozenset([factor])] * len(own)
    return _Basis(np.reshape(columns, (-1, inputs.size)), factors), np.array(degrees)


def _with_products(mains: _Basis, degrees: np.ndarray, output: np.ndarray, draws: float) -> _Basis:
    """Adds the products of two terms, and then of three, that clearly follow what is left of the output."""
    most = int(min(_MOST_PRODUCTS, draws / _DRAWS_FOR_A_TERM / 2))
    terms, left = mains, mains.take(np.flatnonzero(degrees <= 6))
    for right in (left, mains.take(np.flatnonzero(degrees <= 2))):
        if not left.factors:
            break
        residual = output - _solve(terms.values @ terms.values.T, terms.values @ output) @ terms.values
        weighted = left.values * residual
        noise = np.sqrt(weighted**2 @ right.values.T**2 * len(output) / draws)
        scores = abs(weighted @ right.values.T) / np.maximum(noise, 1e-9 * len(output))
        scores = np.triu(scores, 1) if left is right else scores
        best = np.argsort(-scores, axis=None, kind="stable")[: min(most, int((scores > _CLEAR_SCORE).sum()))]
        first, second = np.unravel_index(best, scores.shape)
        left = _Basis(
            _standard(left.values[first] * right.values[second]),
            [left.factors[a] | right.factors[b] for a, b in zip(first, second, strict=True)],
        )
        terms += left
    return terms


def _solve(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    if not len(gram):
        return moments
    steadied = gram + 1e-9 * gram[0, 0] * np.eye(len(gram))  # terms may repeat each other
    return linalg.cho_solve(linalg.cho_factor(steadied, check_finite=False), moments, check_finite=False)


class _SubsetRegression:
    """Fits the output, or its ranks, and then bends that fit to the output by a broken line.

    The second step catches thresholds and products of many inputs, which few polynomial terms cannot.
    """

    def __init__(self, terms: _Basis, output: np.ndarray, draws: float) -> None:
        self._terms, self._output, self._draws = terms, output, draws
        responses = np.array([output, _standard(Sample(output[None]).centred_ranks[0])])
        self._gram, self._moments = terms.values @ terms.values.T, terms.values @ responses.T
        self._pieces = int(np.clip(draws / _DRAWS_FOR_A_PIECE, 1, _MOST_PIECES))

    def squared_errors(self, subsets: Sequence[Subset]) -> Iterator[np.ndarray]:
        """Give each subset's squared error in each row, enlarged by what overfitting takes off it."""
        coefficients, sizes = np.zeros((len(subsets), 2, len(self._gram))), []
        for found, subset in zip(coefficients, subsets, strict=True):
            known = [at for at, needed in enumerate(self._terms.factors) if needed <= subset]
            found[:, known] = _solve(self._gram[np.ix_(known, known)], self._moments[known]).T
            sizes.append(len(known) + 2 * self._pieces - 1 if known else 1)
        fits = (coefficients.reshape(2 * len(subsets), -1) @ self._terms.values).reshape(len(subsets), 2, -1)
        for pair, size in zip(fits, sizes, strict=True):
            errors = min(map(self._errors_after_bending, pair), key=np.sum)
            yield errors * ((self._draws - 1) / max(self._draws - size, 1))

    def _errors_after_bending(self, fit: np.ndarray) -> np.ndarray:
        low, high = fit.min(), fit.max()
        position = (fit - low) * ((self._pieces - 1e-9) / max(high - low, 1e-300))
        piece = position.astype(np.intp)
        position -= piece
        count, x, y, xx, xy = (
            np.bincount(piece, each, self._pieces)
            for each in (None, position, self._output, position**2, position * self._output)
        )
        count = np.maximum(count, 1)
        slope = (xy - x * y / count) / (xx - x * x / count + 1e-9)
        return (self._output - ((y - slope * x) / count)[piece] - slope[piece] * position) ** 2

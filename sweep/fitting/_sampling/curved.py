"""A distribution that is bent to follow a curved ridge, and fitted to points on that ridge.

It is a Student t under a triangular map (Parno and Marzouk 2018): given the coordinates before it, each
coordinate has a polynomial for its centre, and a linear function for the logarithm of its width.
Points have the shape (dimensions, points).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from kernels.reductions.polynomials import bend, find_products

_REACH = 5.0  # standard deviations, beyond which the polynomials are held
_MOST_PRODUCTS = 500
_CUBIC_COORDINATES = 8
_PATIENCE = 16  # terms that may be added without a gain
_MOST_TERMS = 208  # of one coordinate's polynomial
_DEGREES_OF_FREEDOM = (4.0, 8.0, 16.0, 32.0)


@dataclass(frozen=True, eq=False)
class CurvedT:
    mean: np.ndarray
    root: np.ndarray  # from whitened coordinates to points
    terms: np.ndarray  # (3, terms): the factors of each, where 0 stands for 1 and i for coordinate i - 1
    centres: np.ndarray  # (dimensions, terms)
    widths: np.ndarray  # (dimensions, 1 + dimensions)
    freedom: float

    def straightened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points as those of a standard t, and the logarithm of the factor by which volumes shrink."""
        white = self._whitening @ (points - self.mean)
        factors = _factors(white)
        log_widths = self.widths @ factors
        straight = (white - self.centres @ _products(factors, self.terms)) * np.exp(-log_widths)
        return straight, log_widths.sum(axis=0) + self._log_volume

    def bent(self, straight: np.ndarray) -> np.ndarray:
        """The inverse of `straightened`."""
        white, count = straight.copy(order="C"), straight.shape[1]
        scratch = np.empty((len(white) + 1, count)), np.empty((self.terms.shape[1], count))
        bend(white, self.terms, self.centres, self.widths, _REACH, *scratch)
        return self.mean + self.root @ white

    def standard_log_density(self, straight: np.ndarray) -> np.ndarray:
        return _log_t(np.einsum("dn,dn->n", straight, straight), len(straight), self.freedom)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        straight, log_volume = self.straightened(points)
        return self.standard_log_density(straight) - log_volume

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.root)

    @cached_property
    def _log_volume(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])


def uncurved(mean: np.ndarray, root: np.ndarray) -> CurvedT:
    """A plain multivariate t."""
    count = len(root)
    return CurvedT(mean, root, np.zeros((3, 0), int), np.zeros((count, 0)), np.zeros((count, count + 1)), 8.0)


def fit_curved(points: np.ndarray, is_leading: np.ndarray) -> CurvedT:
    """Fit to points that come in the order of their chains. A quarter decide how much detail holds."""
    mean = points.mean(axis=1, keepdims=True)
    root, terms = ordered_root(points - mean, mean, is_leading), candidate_terms(len(points))
    white = np.linalg.inv(root) @ (points - mean)
    # Neighbours come from one chain or from relatives, so they are held back together.
    is_held = np.arange(white.shape[1]) * 16 // white.shape[1] % 4 == 1
    own, held = (_Moments.of(white[:, mask], terms) for mask in (~is_held, is_held))
    tested, centres = np.zeros((2, *own.links.shape))
    for at, end in enumerate(np.searchsorted(terms[-1], np.arange(len(root)), side="right")[1:], 1):
        picks, weights = _selected(own.gram[:end, :end], own.links[at, :end], held.gram, held.links[at])
        pairs = np.ix_(picks, picks)
        tested[at, picks], links = weights, 3 * own.links[at, picks] + held.links[at, picks]
        centres[at, picks] = np.linalg.solve(3 * own.gram[pairs] + held.gram[pairs], links)
    errors, held_errors = own.white - centres @ own.products, held.white - tested @ held.products
    widths = _log_widths((own.factors, errors), (held.factors, held_errors))
    squares = ((held_errors * np.exp(-widths @ held.factors)) ** 2).sum(axis=0)

    def score(freedom: float) -> float:
        narrowing = 1 - 1 / freedom
        return _log_t(squares / narrowing, len(root), freedom).mean() - len(root) / 2 * math.log(narrowing)

    freedom, is_used = max(_DEGREES_OF_FREEDOM, key=score), centres.any(axis=0)
    widths[:, 0] += 0.5 * math.log(1 - 1 / freedom)
    return CurvedT(mean, root, terms.compress(is_used, 1), centres.compress(is_used, 1), widths, freedom)


@dataclass(frozen=True, eq=False)
class _Moments:
    """Whitened points, with what a regression on the products of their factors needs."""

    white: np.ndarray
    factors: np.ndarray
    products: np.ndarray
    gram: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, white: np.ndarray, terms: np.ndarray) -> "_Moments":
        factors, count = _factors(white), white.shape[1]
        products = _products(factors, terms)
        return cls(white, factors, products, products @ products.T / count, white @ products.T / count)


def _log_t(squares: np.ndarray, dimensions: int, freedom: float) -> np.ndarray:
    """The log density of a standard t at these squared distances."""
    power = (freedom + dimensions) / 2
    height = math.lgamma(power) - math.lgamma(freedom / 2) - dimensions / 2 * math.log(freedom * math.pi)
    return height - power * np.log1p(squares / freedom)


def _factors(white: np.ndarray) -> np.ndarray:
    factors = np.ones((len(white) + 1, white.shape[1]))
    np.minimum(np.maximum(white, -_REACH), _REACH, out=factors[1:])
    return factors


def _products(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    products = np.empty((terms.shape[1], factors.shape[1]))
    find_products(factors, terms, products)
    return products


@cache
def candidate_terms(dimensions: int) -> np.ndarray:
    """The terms that a polynomial may have, ordered by their last factor.

    Where there would be too many, each product has an early coordinate.
    """
    pairs = list(combinations_with_replacement(range(dimensions), 2))[: dimensions + _MOST_PRODUCTS]
    triples = combinations_with_replacement(range(1, min(dimensions, _CUBIC_COORDINATES + 1)), 3)
    return np.array(sorted([*((0, *pair) for pair in pairs), *triples], key=lambda term: term[-1])).T.copy()


def ordered_root(centred: np.ndarray, mean: np.ndarray, is_leading: np.ndarray) -> np.ndarray:
    """A root of the covariance. After the leading coordinates come those that say most about the rest."""
    # The floors keep it positive if the points have collapsed.
    spread = np.maximum(centred.std(axis=1), 1e-13 * abs(mean[:, 0]) + 1e-150)
    scaled = centred / spread[:, None]
    left = scaled @ scaled.T / centred.shape[1] + 1e-12 * np.eye(len(spread))
    root, is_open = np.zeros_like(left), np.ones(len(left), bool)
    for column in range(len(left)):
        variances = np.maximum(np.diagonal(left), 1e-13)
        at = np.argmax(np.where(is_open, (left**2).sum(axis=0) / variances + len(left) * is_leading, -1))
        root[:, column] = left[at] * is_open / math.sqrt(variances[at])
        root[at, column] = math.sqrt(variances[at])
        left, is_open[at] = left - np.outer(root[:, column], root[:, column]), False
    return spread[:, None] * root


def _selected(
    gram: np.ndarray, links: np.ndarray, other_gram: np.ndarray, other_links: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Predictors by forward selection, while they lower the error in the other data, and their weights."""
    most = min(_MOST_TERMS, len(gram))
    # The chosen predictors are made orthonormal. `norms` is what remains of the square of every predictor.
    overlaps, sizes, picks = np.zeros((most, len(gram))), np.zeros(most), np.zeros(most, int)
    norms, least, links = gram.diagonal().copy(), 1e-9 * gram.diagonal() + 1e-100, links.copy()
    for count in range(1, most + 1):
        picks[count - 1] = pick = (links**2 / np.where(norms > least, norms, np.inf)).argmax()
        if is_new := norms[pick] > least[pick]:
            overlap = (gram[pick] - overlaps[:count, pick] @ overlaps[:count]) / math.sqrt(norms[pick])
            overlaps[count - 1], sizes[count - 1] = overlap, links[pick] / math.sqrt(norms[pick])
            links -= sizes[count - 1] * overlap
            norms -= overlap**2
        if count % _PATIENCE == 0 or count == most or not is_new:
            chosen = picks[: count - (not is_new)]
            # Column k holds the weights that the first k predictors get.
            weights = (np.linalg.inv(np.triu(overlaps[: len(chosen), chosen])) * sizes[: len(chosen)]).cumsum(
                axis=1
            )
            weights = np.column_stack([np.zeros(len(chosen)), weights])
            pushed = other_gram[np.ix_(chosen, chosen)] @ weights - 2 * other_links[chosen, None]
            best = (pushed * weights).sum(axis=0).argmin()
            if best <= count - _PATIENCE or not is_new:
                break
    return chosen[:best], weights[:best, best]


def _log_widths(given: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Slopes on the earlier coordinates where they stand out from the noise, after a column of levels.

    Each argument holds the factors and the errors of one set of points.
    """

    def slopes(factors: np.ndarray, errors: np.ndarray) -> np.ndarray:
        sizes = 0.5 * np.log(errors**2 + 0.01 * np.mean(errors**2, axis=1, keepdims=True) + 1e-300)
        sizes -= sizes.mean(axis=1, keepdims=True)
        return np.tril(sizes @ factors[1:].T / sizes.shape[1], -1)

    count, other_count = given[1].shape[1], other[1].shape[1]
    share = other_count / (count + other_count)
    own, others = slopes(*given), slopes(*other)
    pairs = max(len(own) * (len(own) - 1) / 2, 1)
    noise = math.sqrt(share * (1 - share) * ((own - others) ** 2).sum() / pairs)
    pooled = (1 - share) * own + share * others
    kept = np.where(abs(pooled) > 2.5 * noise, 1.1 * pooled, 0)
    variances = [np.mean((errors * np.exp(-kept @ x[1:])) ** 2, axis=1) for x, errors in (given, other)]
    return np.column_stack([0.5 * np.log(np.maximum(np.mean(variances, axis=0), 1e-20)), kept])

"""The mean of a response given some inputs, by penalised splines."""

from itertools import combinations
from math import comb

import numpy as np
from scipy import linalg, special, stats
from scipy.interpolate import BSpline

_MOST_KNOTS, _MOST_COLUMNS = 56, 400
_FEWEST_ROWS_OF_A_CLASS = 10
_PENALTIES = np.geomspace(1e-4, 1e12, 65)
_SLOPE_PENALTY = 1e-4  # so that an input without effect can shrink to a constant
_CAUTION = 1.4  # cross-validation tends to smooth too little

Term = tuple[np.ndarray, np.ndarray]
"""Columns of a design, and the penalty on their coefficients."""


class Smoother:
    """Splines of the inputs' ranks, so neither their scale nor their skew matters.

    Each response gets its own smoothness, and interactions if it needs them, by generalised cross-validation.
    """

    def __init__(self, inputs: np.ndarray, draws: float) -> None:
        """`inputs` has a row for each input. Its columns are worth `draws` independent ones."""
        self._models = [
            _Model(terms, draws) for terms in _candidates(inputs[np.ptp(inputs, axis=1) > 0], draws)
        ]

    def fit(self, responses: np.ndarray) -> np.ndarray:
        """The fitted values of each row of `responses`."""
        mean = responses.mean(axis=1, keepdims=True)
        fits, errors = map(np.array, zip(*(each.fit(responses - mean) for each in self._models), strict=True))
        return mean + fits[errors.argmin(axis=0), np.arange(len(responses))]


class _Model:
    """A penalised regression. Fit and penalty are diagonal in its basis, so any smoothness is cheap."""

    def __init__(self, terms: list[Term], draws: float) -> None:
        design, penalty = (
            np.hstack([each[0] for each in terms]),
            linalg.block_diag(*(each[1] for each in terms)),
        )
        design -= design.mean(axis=0)
        gram = design.T @ design
        shares, vectors = linalg.eigh(gram, gram + penalty + 1e-9 * np.eye(len(gram)))
        shares, vectors = shares[shares > 1e-6], vectors[:, shares > 1e-6]
        self._basis = design @ (vectors / np.sqrt(shares))
        self._kept = 1 / (1 + np.outer(_PENALTIES, (1 / shares - 1).clip(0)))
        freedom = 1 - (1 + _CAUTION * self._kept.sum(axis=1)) / draws
        self._inflation = 1 / np.maximum(freedom, 1e-9) ** 2

    def fit(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fits, and their cross-validated errors."""
        loadings = centred @ self._basis
        beyond = (np.square(centred).sum(axis=1) - np.square(loadings).sum(axis=1)).clip(0)
        errors = (beyond[:, None] + np.square(loadings) @ np.square(1 - self._kept).T) * self._inflation
        return (loadings * self._kept[errors.argmin(axis=1)]) @ self._basis.T, errors.min(axis=1)


def _candidates(inputs: np.ndarray, draws: float) -> list[list[Term]]:
    """A term for each input; and for a group also those with interactions, as far as the sample allows."""
    count, size = inputs.shape
    if not count:
        return [[(np.zeros((size, 1)), np.eye(1))]]
    classes = np.unique(inputs, axis=1, return_inverse=True)[1].ravel()
    if classes.max() < min(_MOST_KNOTS, draws / _FEWEST_ROWS_OF_A_CLASS):
        return [[(np.eye(classes.max() + 1)[classes], np.eye(classes.max() + 1))]]
    budget = min(_MOST_COLUMNS, draws / 4)
    knots = int(np.clip(budget / count / 2, 2, _MOST_KNOTS))
    shares = (stats.rankdata(inputs, axis=1) - 0.5) / size
    # Ranks spread the knots over the bulk of the draws, and normal scores keep some for the tails.
    terms = [_spline(special.ndtri(each) + 8 * each, knots) for each in shares]
    room = budget - sum(len(penalty) for _, penalty in terms)
    products = _interactions(shares, room)
    return [terms, terms + products] if products else [terms]


def _spline(scores: np.ndarray, intervals: int) -> Term:
    """Eilers and Marx's P-spline: equally spaced knots, and a penalty on differences."""
    step = np.ptp(scores) * (1 + 1e-9) / intervals
    design = BSpline.design_matrix(scores, scores.min() + step * np.arange(-3, intervals + 4), 3).toarray()
    slope, bend = (np.diff(np.eye(design.shape[1]), order, axis=0) for order in (1, 2))
    return design, bend.T @ bend + _SLOPE_PENALTY * slope.T @ slope


def _interactions(shares: np.ndarray, room: float) -> list[Term]:
    """Products of polynomials, of pairs and then of more inputs, each of the highest degree that fits."""
    count, size = shares.shape
    terms = []
    for order in range(2, min(count, 4) + 1):
        allowed = room if order == count else room / 2
        degree = min(int((max(allowed, 0) / comb(count, order)) ** (1 / order)), 8)
        if degree < 1:
            break
        room -= comb(count, order) * degree**order
        powers = np.polynomial.legendre.legvander(2 * shares - 1, degree)[..., 1:]
        for members in combinations(powers, order):
            design, roughness = np.ones((size, 1)), np.ones(1)
            for each in members:
                design = (design[:, :, None] * each[:, None, :]).reshape(size, -1)
                roughness = np.outer(roughness, np.arange(1, degree + 1) ** 2).ravel()
            terms.append((design, np.diag(0.01 * roughness)))
    return terms

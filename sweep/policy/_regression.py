"""The mean of a response given some inputs, by penalised splines."""

from itertools import combinations
from math import comb

import numpy as np
from scipy import linalg, special, stats
from scipy.interpolate import BSpline

_MOST_KNOTS, _MOST_COLUMNS = 56, 400
_FEWEST_ROWS_OF_A_CLASS = 10
_PENALTIES = np.geomspace(1e-4, 1e9, 53)
_SLOPE_PENALTY = 0.01  # so that an input without effect can shrink to a constant
_CAUTION = 1.4  # cross-validation tends to smooth too little


class Smoother:
    """Splines of the inputs' ranks, so neither their scale nor their skew matters.

    The basis makes both the fit and the penalty diagonal. Each response then gets its own smoothness, by
    generalised cross-validation, for the price of two products.
    """

    def __init__(self, inputs: np.ndarray, draws: float) -> None:
        """`inputs` has a row for each input. Its columns are worth `draws` independent ones."""
        size = inputs.shape[1]
        design, penalty = _terms(inputs[np.ptp(inputs, axis=1) > 0], draws)
        design -= design.mean(axis=0)
        gram = design.T @ design
        shares, vectors = linalg.eigh(gram, gram + penalty + 1e-9 * size * np.eye(len(gram)))
        shares, vectors = shares[shares > 1e-9], vectors[:, shares > 1e-9]
        self._basis = design @ (vectors / np.sqrt(shares))
        self._kept = 1 / (1 + np.outer(_PENALTIES, (1 / shares - 1).clip(0)))
        freedom = 1 - (1 + _CAUTION * self._kept.sum(axis=1)) / draws
        self._inflation = 1 / np.maximum(freedom, 1e-9) ** 2

    def fit(self, responses: np.ndarray) -> np.ndarray:
        """Of each row."""
        mean = responses.mean(axis=1, keepdims=True)
        loadings = (responses - mean) @ self._basis
        beyond = (np.square(responses - mean).sum(axis=1) - np.square(loadings).sum(axis=1)).clip(0)
        errors = beyond[:, None] + np.square(loadings) @ np.square(1 - self._kept).T
        return mean + (loadings * self._kept[(errors * self._inflation).argmin(axis=1)]) @ self._basis.T


def _terms(inputs: np.ndarray, draws: float) -> tuple[np.ndarray, np.ndarray]:
    """A term for each input, and for a group their interactions, as far as the sample allows."""
    count, size = inputs.shape
    if not count:
        return np.zeros((size, 1)), np.eye(1)
    classes = np.unique(inputs, axis=1, return_inverse=True)[1].ravel()
    if classes.max() < min(_MOST_KNOTS, draws / _FEWEST_ROWS_OF_A_CLASS):
        return np.eye(classes.max() + 1)[classes], np.eye(classes.max() + 1)
    budget = min(_MOST_COLUMNS, draws / 4)
    knots = int(np.clip(budget / count / 2, 2, _MOST_KNOTS))
    shares = (stats.rankdata(inputs, axis=1) - 0.5) / size
    # Ranks spread the knots over the bulk of the draws, and normal scores keep some for the tails.
    terms = [_spline(special.ndtri(each) + 8 * each, knots) for each in shares]
    room = budget - sum(len(penalty) for _, penalty in terms)
    terms += _interactions(shares, room)
    return np.hstack([design for design, _ in terms]), linalg.block_diag(*(penalty for _, penalty in terms))


def _spline(scores: np.ndarray, intervals: int) -> tuple[np.ndarray, np.ndarray]:
    """Eilers and Marx's P-spline: equally spaced knots, and a penalty on differences."""
    step = np.ptp(scores) * (1 + 1e-9) / intervals
    design = BSpline.design_matrix(scores, scores.min() + step * np.arange(-3, intervals + 4), 3).toarray()
    slope, bend = (np.diff(np.eye(design.shape[1]), order, axis=0) for order in (1, 2))
    return design, bend.T @ bend + _SLOPE_PENALTY * slope.T @ slope


def _interactions(shares: np.ndarray, room: float) -> list[tuple[np.ndarray, np.ndarray]]:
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

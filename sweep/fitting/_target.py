"""The posterior as the sampler sees it."""

import numpy as np

from sweep.fitting._climbing import Score, Terrain
from sweep.fitting._prior import Prior
from sweep.model._batch import FLAGS
from sweep.store._chunks import Arrays

_MOST_PRIOR_BATCHES = 100


class NoLikelihoodError(Exception):
    """Next to nothing in the prior can give the data."""


class FitTarget:
    """A state is a column that holds a point's coordinates, then its log prior, then its log-likelihood."""

    def __init__(self, prior: Prior, likelihood: Score, curvature: Score) -> None:
        self.prior, self._likelihood, self._curvature = prior, likelihood, curvature
        self.statuses = np.zeros(len(FLAGS["status"]), np.int64)
        """How many of the runs that were tried ended with each status."""

    def likelihood(self, values: Arrays, count: int) -> Arrays:
        return self._counted(self._likelihood(values, count))

    def curvature(self, values: Arrays, count: int) -> Arrays:
        return self._counted(self._curvature(values, count))

    def _counted(self, scores: Arrays) -> Arrays:
        self.statuses += np.bincount(scores["status"].ravel(), minlength=len(self.statuses))
        return scores

    def assess(self, points: np.ndarray) -> np.ndarray:
        """The states at these points."""
        values = self.prior.values(points)
        log_prior = self.prior.log_density(points, values)
        log_likelihood, inside = np.full(log_prior.shape, -np.inf), log_prior > -np.inf
        if not inside.all():
            values = {name: each[inside] for name, each in values.items()}
        if inside.any():
            log_likelihood[inside] = self.likelihood(values, int(inside.sum()))["log_likelihood"]
        return np.vstack([points, log_prior, log_likelihood])

    def possible_states(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the part of the prior that can give the data."""
        found, batches = np.empty((len(self.prior.axes) + 2, 0)), 0
        while found.shape[1] < count:
            if batches >= 10 and found.shape[1] * _MOST_PRIOR_BATCHES < count * batches:
                raise NoLikelihoodError
            drawn = self.assess(self.prior.draw(count, rng))
            found, batches = np.hstack([found, drawn[:, np.isfinite(drawn[-1])]]), batches + 1
        return found[:, :count]

    def terrain(self, scale: np.ndarray) -> Terrain:
        """The density of the coordinates, for climbing."""
        far = np.full(len(scale), np.inf)
        return Terrain(
            self.likelihood, self.curvature, self.prior.values, self.prior.log_density, scale, -far, far
        )

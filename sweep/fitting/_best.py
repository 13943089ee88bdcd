"""The parameter sets of greatest likelihood and of greatest posterior density."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.fitting._climbing import Terrain, Tops, climb, is_past
from sweep.fitting._prior import Prior
from sweep.fitting._target import FitTarget
from sweep.store._chunks import Arrays

_STARTS_AMONG_DRAWS = 4
_MOST_DISCRETE_STARTS = 8
_PRIOR_DRAWS, _STARTS, _MOST_ROUNDS = 1024, 32, 6
_ROUGH_TOLERANCE, _POLISHED_STARTS = 1e-3, 6
_SAME_HEIGHT = 0.05  # in the log-likelihood
_CONFIRMATIONS = 3


class Chart:
    """Coordinates for climbing, in which the limits of the prior can be reached.

    A parameter of one sign has a scale that is logarithmic, except near 0. Points have their coordinates
    along the first axis.
    """

    def __init__(self, prior: Prior, draws: Arrays | None = None) -> None:
        """The prior's range is widened to take in any `draws`."""
        self.prior, distributions = prior, [axis.distribution for axis in prior.axes.values()]
        self.limits = np.array([each.reach for each in distributions])
        for limits, each in zip(self.limits, draws.values() if draws else (), strict=False):
            limits[:] = min(limits[0], each.min()), max(limits[1], each.max())
        usual = np.array([each.quantile(np.array([0.01, 0.2, 0.8, 0.99])) for each in distributions])
        self._unit = abs(usual).min(axis=1, keepdims=True)
        has_one_sign = self.limits.prod(axis=1, keepdims=True) >= 0
        self._is_curved = has_one_sign & prior.is_continuous[:, None] & (self._unit > 1e-200)
        self._unit = np.where(self._is_curved, self._unit, 1)
        self.scale = np.maximum(np.diff(self.points(usual[:, 1:3]))[:, 0] / 2, 1e-100)

    def points(self, columns: np.ndarray) -> np.ndarray:
        return np.where(self._is_curved, np.arcsinh(columns / self._unit), columns)

    def columns(self, points: np.ndarray) -> np.ndarray:
        """The values of the parameters, with a row for each."""
        columns = np.where(self._is_curved, self._unit * np.sinh(points * self._is_curved), points)
        return np.clip(columns, self.limits[:, :1], self.limits[:, 1:])

    def values(self, points: np.ndarray) -> Arrays:
        return dict(zip(self.prior.axes, self.columns(points), strict=True))

    def terrain(self, target: FitTarget, with_prior: bool) -> Terrain:
        def log_prior(points: np.ndarray, values: Arrays) -> np.ndarray:
            return self.prior.log_density_of(values) if with_prior else np.zeros(points.shape[1])

        low, high = self.points(self.limits).T
        return Terrain(target.likelihood, target.curvature, self.values, log_prior, self.scale, low, high)


def top_above(
    chart: Chart, target: FitTarget, draws: Arrays, heights: np.ndarray, with_prior: bool, deadline: float
) -> Tops:
    """Climb from the highest draws. Discrete values stay, so each of their leading sets gets a start."""
    is_free, columns = chart.prior.is_continuous, np.array([*draws.values()])
    ranked = np.argsort(
        -(heights + chart.prior.log_density_of(draws) if with_prior else heights), kind="stable"
    )
    firsts = np.arange(_STARTS_AMONG_DRAWS) ** 2
    if not is_free.all():
        firsts = np.sort(np.unique(columns[~is_free][:, ranked], axis=1, return_index=True)[1])
    starts = chart.points(columns[:, ranked[firsts[:_MOST_DISCRETE_STARTS]]]).T
    return climb(chart.terrain(target, with_prior), starts, is_free, deadline=deadline).highest_first()


@dataclass(frozen=True, eq=False)
class Summit:
    """What a search from many starts has found."""

    tops: Tops  # the highest first
    confirmations: int
    """The number of starts that ended about as high as the best."""

    @property
    def is_confirmed(self) -> bool:
        return self.confirmations >= _CONFIRMATIONS


def search(chart: Chart, target: FitTarget, seed: int, deadline: float = math.inf) -> Summit:
    """Climb the likelihood from draws of the prior, in rounds, until several starts agree on the top."""
    terrain, prior, found = chart.terrain(target, with_prior=False), chart.prior, list[Tops]()
    for attempt in range(_MOST_ROUNDS):
        states = target.possible_states(_PRIOR_DRAWS, np.random.default_rng([seed, attempt]))
        picked = np.r_[: _STARTS // 2, np.argsort(-states[-1], kind="stable")[: _STARTS // 2]]
        starts = chart.points(np.array([*prior.values(states[:-2, np.unique(picked)]).values()])).T
        rough = climb(terrain, starts, prior.is_continuous, _ROUGH_TOLERANCE, deadline).highest_first()
        polished = climb(terrain, rough.points[:_POLISHED_STARTS], prior.is_continuous, deadline=deadline)
        found += [polished, rough[_POLISHED_STARTS:]]
        tops = Tops.joined(found).highest_first()
        summit = Summit(tops, int(np.sum(tops.heights > tops.heights[0] - _SAME_HEIGHT)))
        if summit.is_confirmed or is_past(deadline):
            break
    return summit

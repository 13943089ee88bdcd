"""Peaks of the posterior that the chains have missed."""

from dataclasses import replace

import numpy as np

from sweep.fitting._climbing import Terrain, climb, information_at
from sweep.fitting._sampling.curved import CurvedT, uncurved
from sweep.fitting._sampling.mixture import Mixture
from sweep.fitting._target import FitTarget

_STARTS = 32
_MOST_PEAKS = 6
_TOLERANCE, _MOST_ITERATIONS, _MOST_TILTS = 0.01, 60, 5
_NEGLIGIBLE = 8.0  # by which the log weight of a peak may fall short, as Laplace's rule is rough
_STEEPEST_FALL = 4.0  # of the log density, within one standard error of a peak
_SAME_PEAK = 4.0  # a squared distance in standard errors
_UNEXPECTED = 1.0  # by which the log density at a missed peak is higher than the mixture would have it


def missed_peaks(
    target: FitTarget, prior: np.ndarray, states: np.ndarray, mixture: Mixture, deadline: float
) -> tuple[list[CurvedT], np.ndarray]:
    """Climb from the best of the `prior` states, and from some others, to peaks that `mixture` underrates.

    The mixture was fitted to `states`. Each peak comes as a distribution with its curvature,
    and with the logarithm of its weight.
    """
    best = np.argsort(-prior[-1], kind="stable")[: _STARTS // 2]
    starts = np.hstack([prior[:-2, best], prior[:-2, : _STARTS // 2]]).T
    terrain, is_free = target.terrain(prior[:-2].std(axis=1) + 1e-300), target.prior.is_continuous
    usual = np.quantile(states[-2] + states[-1] - mixture.locate(states[:-2]).log_density, 0.75)

    def missed(points: np.ndarray) -> np.ndarray:
        return points[terrain.heights(points) - mixture.locate(points.T).log_density > usual + _UNEXPECTED]

    points = missed(climb(terrain, starts, is_free, _TOLERANCE, deadline, _MOST_ITERATIONS).points)
    peaks = _distinct(terrain, points, usual - _NEGLIGIBLE - len(is_free) / 2)
    points = np.array([_heaviest(terrain, each, is_free, deadline) for each in peaks])
    peaks = _distinct(terrain, missed(points), usual - _NEGLIGIBLE) if peaks else []
    peaks = [_narrowed(terrain, each) for each in peaks]
    return peaks, np.array(
        [(terrain.heights(each.mean.T) - each.log_density(each.mean))[0] for each in peaks]
    )


def _narrowed(terrain: Terrain, peak: CurvedT) -> CurvedT:
    """Fisher's information overlooks some curvature, so each axis is cut until its ends are plausible."""
    factors = 0.5 ** np.arange(30)
    ends = peak.mean.T + np.multiply.outer([factors, -factors], peak.root.T)
    is_plausible = terrain.heights(ends).max(axis=0) > terrain.heights(peak.mean.T) - _STEEPEST_FALL
    return uncurved(peak.mean, peak.root * factors[is_plausible.argmax(axis=0)])


def _distinct(terrain: Terrain, points: np.ndarray, least_weight: float) -> list[CurvedT]:
    """The heaviest of the peaks at these points, by Laplace's rule."""
    if not len(points):
        return []
    roots, log_volumes = _spreads(terrain, points)
    weights, peaks = terrain.heights(points) + log_volumes, list[CurvedT]()
    for at in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > least_weight)]:
        point = points[at, :, None]
        if all((each.straightened(point)[0] ** 2).sum() > _SAME_PEAK for each in peaks):
            peaks.append(uncurved(point, roots[at]))
    return peaks[:_MOST_PEAKS]


def _spreads(terrain: Terrain, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Roots of the covariances, and log volumes. No peak is taken to be wider than the prior."""
    sizes, axes = np.linalg.eigh(information_at(terrain, points))
    sizes = np.maximum(sizes, 1)
    log_volumes = np.log(terrain.scale).sum() + 0.5 * np.log(2 * np.pi / sizes).sum(axis=1)
    return terrain.scale[:, None] * axes / np.sqrt(sizes)[:, None], log_volumes


def _heaviest(terrain: Terrain, peak: CurvedT, is_free: np.ndarray, deadline: float) -> np.ndarray:
    """Find where height times volume is greatest. In a funnel that is far from the top, in its neck."""
    point, shifts = peak.mean.T, 0.1 * peak.root.T * is_free

    def weights(points: np.ndarray) -> np.ndarray:
        return terrain.heights(points) + _spreads(terrain, points)[1]

    def tilted(tilt: np.ndarray) -> Terrain:
        return replace(terrain, log_prior=lambda x, v: terrain.log_prior(x, v) + tilt @ x)

    tilt, weight = np.zeros(len(is_free)), weights(point)[0]
    for _ in range(_MOST_TILTS):
        # There the slope of the height is opposite to that of the log volume, which is approached by halves.
        above, below = _spreads(terrain, point + np.vstack([shifts, -shifts]))[1].reshape(2, -1)
        tilt = (tilt + np.linalg.solve(peak.root.T, (above - below) / 0.2)) / 2
        moved = climb(tilted(tilt), point, is_free, _TOLERANCE, deadline, _MOST_ITERATIONS).points
        if not (gain := weights(moved)[0] - weight) > _TOLERANCE * 10:
            break
        point, weight = moved, weight + gain
    return point[0]

"""What a reader must know before trusting a fit, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc, ndtri

from sweep.fitting._prediction import Prediction
from sweep.fitting._prior import Axis, Prior
from sweep.fitting._sampler import LARGEST_EVIDENCE_ERROR, LEAST_SHARE, Posterior
from sweep.model._batch import FLAGS
from sweep.store._chunks import Arrays
from sweep.study._sampling.discrete import Choice

_PRIOR_POINTS = 512
_LEAST_SHIFT = 0.1  # of a cumulative probability, between prior and posterior
_EXPLAINED, _ALL_BUT_EXPLAINED = 0.9, 0.99  # shares of one parameter's variance that the others explain
_WIDE = 0.4  # of the prior's spread
_RARE = 0.002


def sampling_cautions(posterior: Posterior) -> Iterator[str]:
    if posterior.heat < 1:
        yield (
            f"the fit has not converged: the data reached only {posterior.heat:.2g} of their weight. "
            "Check that the noise is not far too small for them."
        )
    elif not posterior.reaches(LEAST_SHARE):
        yield (
            f"the fit has not converged: its replicates disagree. {posterior.effective_share:.1%} of the "
            f"draws are effective (at least {LEAST_SHARE:.0%} are needed), and the log evidence has an "
            f"error of {posterior.evidence_error:.2g} (at most {LARGEST_EVIDENCE_ERROR}). "
            "Narrow the priors, or fix parameters that the data cannot tell apart."
        )
    if failed := int(posterior.statuses[1:].sum()):
        commonest = FLAGS["status"][1 + int(posterior.statuses[1:].argmax())]
        yield (
            f"{failed:,} of the {posterior.statuses.sum():,} runs that the sampler tried failed, mostly with "
            f"the status {commonest}. Their parameter sets count as impossible; `sweep run` on the prior "
            "shows where they lie."
        )


def parameter_cautions(draws: Arrays, prior: Prior) -> Iterator[str]:
    grids = {
        name: axis.distribution.quantile((np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS)
        for name, axis in prior.axes.items()
    }
    ordered = {name: np.sort(each) for name, each in draws.items()}
    tied = list(_combinations(draws, ordered, grids))
    for names in tied:
        yield (
            f"the data identify only a combination of {_listed(names)}, and not each by itself. "
            "Fix one of them, or add data that tell them apart."
        )
    chance = 1.4 / np.sqrt(len(next(iter(draws.values()))))
    idle = [
        name
        for name, grid in grids.items()
        if abs(_share_below(ordered[name], grid) - _share_below(grid, grid)).max() < max(_LEAST_SHIFT, chance)
        and not any(name in names for names in tied)
    ]
    if idle:
        yield f"the data did not inform {_listed(idle)}: the posterior is much the same as the prior."
    for name, axis in prior.axes.items():
        for side, limit in _piled(ordered[name], grids[name], axis):
            yield (
                f"the posterior of {name} is piled at its prior's {side} limit, {limit:g}. "
                "If values beyond that are possible, widen the prior."
            )


def misfit_cautions(name: str, prediction: Prediction) -> Iterator[str]:
    rows = prediction.rows
    low, middle, high = prediction.quantiles(np.array([0.025, 0.5, 0.975]))
    used = ~np.isnan(rows.values + middle) & ~rows.held_out
    seen, count = np.where(used, rows.values, middle), int(used.sum())
    outside = int(((seen < low) | (seen > high)).sum())
    reach = np.maximum(np.where(seen > middle, high - middle, middle - low), (high - low) / 4)
    is_beyond = (seen < prediction.simulated[0]) | (seen > np.fmax.reduce(prediction.simulated))
    far = np.flatnonzero((is_beyond & (abs(seen - middle) > 3 * reach) & (high > low)).any(axis=0))
    lead = f"the model misses the data of {name}"
    if outside and bdtrc(outside - 1, count, 0.05) < _RARE:
        yield f"{lead}: {outside} of {count} values lie outside its 95% band. Change the model or its noise."
    elif far.size:
        yield f"{lead}: the value at t = {rows.times[far[0]]:g} lies far outside its band. Check that row."
    elif (persistence := _persistence(prediction, used & (high > low))) is not None:
        yield (
            f"{lead} in stretches: neighbouring errors have a correlation of {persistence:.2f}. The noise is "
            "covering for the model's shape, so the intervals are too narrow."
        )


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _share_below(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Ties count half, and the result is never 0 or 1."""
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return (ranks + 1) / (2 * len(ordered) + 2)


def _combinations(draws: Arrays, ordered: Arrays, grids: Arrays) -> Iterator[list[str]]:
    """Parameters that stay uncertain, though the others nearly settle them. Ranks straighten a ridge."""
    names = [name for name, each in ordered.items() if each[0] < each[-1]]
    if len(names) < 2 or len(draws[names[0]]) < 5 * len(names):
        return
    scores = ndtri(np.array([_share_below(ordered[name], draws[name]) for name in names]))
    precision = np.linalg.inv(np.corrcoef(scores) + 1e-9 * np.eye(len(names)))
    found: list[set[str]] = []
    for row, name in enumerate(names):
        explained = 1 - 1 / precision[row, row]
        if explained < _EXPLAINED:
            continue
        if explained > _ALL_BUT_EXPLAINED or ndtri(_share_below(grids[name], draws[name])).std() > _WIDE:
            weights = abs(precision[row] / precision[row, row])
            group = {other for other, weight in zip(names, weights, strict=True) if weight > 0.3}
            joined = group.union(*(each for each in found if each & group))
            found = [*(each for each in found if not each & group), joined]
    yield from ([name for name in names if name in group] for group in found if len(group) > 1)


def _piled(ordered: np.ndarray, grid: np.ndarray, axis: Axis) -> Iterator[tuple[str, float]]:
    """The data pull the draws towards a limit, and their density has not fallen off when they reach it."""
    if isinstance(axis.distribution, Choice):
        return
    middle = ordered[len(ordered) // 2]
    pull = _share_below(grid, middle)
    edge = len(ordered) // 20
    for side, limit, near, room in (
        ("lower", axis.distribution.low, ordered[edge], pull),
        ("upper", axis.distribution.high, ordered[-1 - edge], 1 - pull),
    ):
        if np.isfinite(limit) and room < 0.3 and abs(near - limit) <= 0.15 * abs(middle - limit):
            yield side, limit


def _persistence(prediction: Prediction, used: np.ndarray) -> float | None:
    """The correlation of each error with the next, if chance hardly explains it."""
    seen, simulated = prediction.rows.values, prediction.simulated
    ranks = (simulated < seen).sum(axis=0) + (simulated <= seen).sum(axis=0)
    errors = np.where(used, ndtri((ranks + 1) / (2 * (~np.isnan(simulated)).sum(axis=0) + 2)), 0)
    pairs = int((used[:, 1:] & used[:, :-1]).sum())
    correlation = float((errors[:, 1:] * errors[:, :-1]).sum() / max((errors**2).sum(), 1e-300))
    return correlation if correlation > 0.3 and correlation * np.sqrt(pairs) > 2.7 else None

"""What a reader must know before trusting a fit, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc, ndtri

from sweep._element import array_of
from sweep._words import listed, number, percent
from sweep.fitting._prediction import Prediction
from sweep.fitting._prior import Prior, PriorAxis
from sweep.fitting._sampling.mixing import LARGEST_DRIFT, LEAST_CROSSINGS
from sweep.fitting._sampling.sampler import LARGEST_EVIDENCE_ERROR, ChainSample
from sweep.model._batch import FLAGS
from sweep.store._chunks import Arrays
from sweep.study._sampling.discrete import Choice
from sweep.study._sampling.walks import RandomWalk

OUT_OF_TIME = "It was stopped by max_time. If it has an output file, the same command goes on from there."
_MOST_NAMES = 20
_PRIOR_POINTS = 512
_LEAST_SHIFT = 0.1  # of a cumulative probability, between prior and posterior
_EXPLAINED, _ALL_BUT_EXPLAINED = 0.9, 0.99  # shares of one parameter's variance that the others explain
_WIDE = 0.4  # of the prior's spread
_RARE = 0.002
_NOTABLE_PEAK = 0.001  # of the posterior


def sampling_cautions(sample: ChainSample, names: Sequence[str]) -> Iterator[str]:
    if sample.has_converged:
        return
    mixing, names = sample.mixing, [*names, "the likelihood"]
    remedy = "Narrow the priors, fix parameters that the data cannot tell apart, or allow more with max_time."
    if sample.power < 1:
        fault = f"the data reached only {sample.power:.2g} of their weight, so the draws are far too wide"
        remedy = "Check that the noise is not far too small for the data."
    elif sample.has_lost_a_peak:
        fault = "climbing found a narrow peak that may have much of the weight, but no chain stayed there"
        remedy = 'Find it with [fit] method = "best", and narrow the priors around it.'
    elif not mixing.crossings:
        fault = "its chains have not begun to mix"
    elif mixing.drift > LARGEST_DRIFT:
        fault = f"the draws of {names[mixing.drifting]} still drift, by {mixing.drift:.1f} standard errors"
    elif mixing.crossings < LEAST_CROSSINGS:
        fault = (
            f"for {names[mixing.slowest]}, each chain is worth {mixing.crossings:.2g} independent draws, "
            f"where {LEAST_CROSSINGS:g} are needed"
        )
    elif not sample.evidence_error <= LARGEST_EVIDENCE_ERROR:
        fault = (
            f"the log evidence has an error of {sample.evidence_error:.2g}, above {LARGEST_EVIDENCE_ERROR}"
        )
    else:
        fault = "its last round is unfinished"
    yield f"the fit has not converged: {fault}. {OUT_OF_TIME if sample.ran_out_of_time else remedy}"


def peak_cautions(sample: ChainSample, draws: Arrays, prior: Prior) -> Iterator[str]:
    """Name each separate peak that was left out, unless it would have had only a few draws."""
    for point, share in sample.light_peaks:
        if share >= _NOTABLE_PEAK:
            values = {name: float(each[0]) for name, each in prior.values(point[:, None]).items()}
            away = {k: abs(v - np.median(draws[k])) / (draws[k].std() or 1) for k, v in values.items()}
            furthest = [f"{name} = {values[name]:.3g}" for name in sorted(away, key=away.__getitem__)[:-3:-1]]
            yield (
                f"a separate peak near {listed(furthest)} holds about {percent(share)} of the posterior, and "
                "the draws leave it out. If such values matter, fit again with the priors narrowed to them."
            )


def failure_cautions(statuses: np.ndarray) -> Iterator[str]:
    """`statuses` counts the runs that ended with each."""
    if failed := int(statuses[1:].sum()):
        commonest = FLAGS["status"][1 + int(statuses[1:].argmax())]
        yield (
            f"{failed:,} of the {statuses.sum():,} runs that the fit tried failed, mostly with the status "
            f"{commonest}. Their parameter sets count as impossible; `sweep run` on the prior shows where "
            "they lie."
        )


def forecast_cautions(name: str, prediction: Prediction) -> Iterator[str]:
    if prediction.has_scores and (score := prediction.score()) > (naive := prediction.naive_score()):
        yield (
            f"the model forecasts the held-out rows of {name} worse than repeating the last fitted row does: "
            f"its mean error (CRPS) is {number(score)}, against {number(naive)}. Do not rely on it."
        )
        return
    low, high = prediction.quantiles(np.array([0.025, 0.975]))
    seen = np.where(prediction.rows.held_out, prediction.rows.values, np.nan)
    count, outside = int(np.isfinite(seen + low).sum()), int(((seen < low) | (seen > high)).sum())
    # A forecast's errors persist, so even a right one can miss more rows than independent errors would.
    if outside > count / 4 and bdtrc(outside - 1, count, 0.05) < _RARE:
        yield (
            f"the forecast misses {outside} of the {count} held-out values of {name}, which lie outside its "
            "95% band. What the model says of that time is less sure than it looks."
        )


def parameter_cautions(draws: Arrays, prior: Prior, walks: Sequence[RandomWalk]) -> Iterator[str]:
    """A random walk counts as one parameter, since its steps make up for each other by design."""
    of_steps = {walk.added_names[1]: f"the random walk {walk.name}" for walk in walks}
    owner = {name: of_steps.get(array_of(name), name) for name in prior.axes}
    grids = {
        name: axis.distribution.quantile((np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS)
        for name, axis in prior.axes.items()
    }
    ordered = {name: np.sort(each) for name, each in draws.items()}
    tied = list(_combinations(draws, ordered, grids))
    for names in (list(dict.fromkeys(map(owner.__getitem__, each))) for each in tied):
        if len(names) == 1:
            continue
        yield (
            f"the data identify only a combination of {listed(names, _MOST_NAMES)}, and not each by itself. "
            "Fix one of them, or add data that tell them apart."
        )
    chance = 1.4 / np.sqrt(len(next(iter(draws.values()))))
    idle = [
        name
        for name, grid in grids.items()
        if abs(_share_below(ordered[name], grid) - _share_below(grid, grid)).max() < max(_LEAST_SHIFT, chance)
        and not any(name in names for names in tied)
    ]
    informed = {owner[name] for name in grids.keys() - idle}
    if idle := [each for each in dict.fromkeys(owner.values()) if each not in informed]:
        unmoved = listed(idle, _MOST_NAMES)
        yield f"the data did not inform {unmoved}: the posterior is much the same as the prior."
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


def _share_below(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The share of `ordered` below each value. Ties count half, and the result is never 0 or 1."""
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


def _piled(ordered: np.ndarray, grid: np.ndarray, axis: PriorAxis) -> Iterator[tuple[str, float]]:
    """The limits of the prior towards which the data pull the draws, and at which these are still dense."""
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

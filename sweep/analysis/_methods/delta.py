"""Borgonovo's (2007) delta: the mean total variation distance between an output given an input, and overall.

That distance is the most by which the two can differ on the probability of a set of values. Here the set is
learnt from some rows and its probabilities are counted on the others. Noise then adds nothing, as it does to
a difference of estimated densities, and a value that many runs share is a point mass like any other set.
"""

from collections.abc import Iterator
from math import isqrt

import numpy as np

from sweep.analysis._limits import normal_point
from sweep.analysis._method import FEWEST_KEPT_ROWS, IndexMethod
from sweep.analysis._plan import Plan, Quantity, subsample
from sweep.analysis._streaming.sample import Sample, draw_numbers
from sweep.analysis._verdict import Estimate
from sweep.store._variables import Statistic, with_half_width

_FOLDS = 8


def delta(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    rows = subsample(sample.size, plan.rows_used("delta"), plan.design.seed)
    inputs = sample.part(rows)
    draws = draw_numbers(Sample(inputs.values[plan.design.own_draws]), plan.design.method)
    folds = _folds(rows, draws, plan)
    classes = max(1 << isqrt(2 * int(draws.max())).bit_length() >> 1, 4)
    # Tied rows share a rank, and so a class.
    class_of = [_bins(each, classes) for each in inputs.values]
    found = np.full((3, len(values), len(class_of)), np.nan)
    for index, column in enumerate(values[:, rows]):
        bins, atoms = _output_bins(column, classes)
        for at in np.flatnonzero(np.ptp(inputs.values, axis=1) > 0):
            shape = (_FOLDS, classes, classes + atoms)
            cells = np.ravel_multi_index((folds, class_of[at], bins), shape)
            counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
            found[:, index, at] = _estimate(counts, plan.design.method)
    estimate, variance, shortfall = found
    # A row repeated by a sampler is one draw, with more weight.
    effective = len(draws) ** 2 / np.square(np.bincount(draws)).sum()
    half_width = normal_point(plan.options.confidence) * np.sqrt(variance / effective) + shortfall
    return Estimate({"delta": estimate, "delta_conf": half_width}, np.fmax.reduce(half_width, axis=1))


def _folds(rows: np.ndarray, draws: np.ndarray, plan: Plan) -> np.ndarray:
    """A Sobol sequence or a search curve has fine patterns of its own, which folds must not share."""
    design, count, half = plan.design, int(draws.max()) + 1, _FOLDS // 2
    if design.method == "sobol":  # the rows are A and B in turn
        return rows % 2 * half + draws * half // count
    if design.method == "fast" and len(design.names) > 1:
        curve = rows // design.n
        return curve % 2 * half + curve // 2 % half
    return np.random.default_rng([design.seed, count]).permutation(count)[draws] * _FOLDS // count


def _bins(values: np.ndarray, count: int) -> np.ndarray:
    """Number the values by bins that are equally full, as far as ties allow."""
    _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ((2 * np.cumsum(ties) - ties) * count // (2 * max(len(values), 1)))[inverse]


def _output_bins(column: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """`count` bins by rank, then one for each point mass, and the number of those."""
    _, inverse, ties = np.unique(column, return_inverse=True, return_counts=True)
    is_atom = ties > max(len(column) / (2 * count), 1)
    bins, is_spread = (count + np.cumsum(is_atom) - 1)[inverse], ~is_atom[inverse]
    bins[is_spread] = _bins(column[is_spread], count)
    return bins, int(is_atom.sum())


def _estimate(counts: np.ndarray, design: str) -> tuple[float, float, float]:
    """Turn (folds, classes, bins) counts into delta, its variance for one row, and its likely shortfall."""
    half, spread = _FOLDS // 2, counts.shape[1]
    other_half = np.repeat([counts[half:].sum(axis=0), counts[:half].sum(axis=0)], half, axis=0)
    other_quarter = np.roll(np.repeat(counts[::2] + counts[1::2], 2, axis=0), half, axis=0)
    most, fewer = (
        (other_half, other_quarter) if design == "sobol" else (counts.sum(axis=0) - counts, other_half)
    )
    scores, variances = _cross_fitted(counts, most, spread)
    sizes = counts.sum(axis=(1, 2))
    value, variance = scores.sum() / sizes.sum(), variances.sum() / sizes.sum()
    if design == "fast":  # The rows of a curve are not independent, so see how far the curves disagree.
        variance = max(variance, np.var(scores[sizes > 0] / sizes[sizes > 0], ddof=1) * sizes.max())
    # A learnt set is never quite the best. The loss from half the rows and classes shows by how much.
    poorer = _cross_fitted(_coarser(counts), _coarser(fewer), spread)[0].sum() / sizes.sum()
    return max(value, 0), variance, max(value - poorer, 0)


def _cross_fitted(held_out: np.ndarray, training: np.ndarray, spread: int) -> tuple[np.ndarray, np.ndarray]:
    """Each fold takes the resolution that serves the other folds best."""
    scores, variances = np.array(list(_resolutions(held_out, training, spread))).swapaxes(0, 1)
    chosen = (scores.sum(axis=1, keepdims=True) - scores).argmax(axis=0), np.arange(_FOLDS)
    return scores[chosen], variances[chosen]


def _resolutions(
    held_out: np.ndarray, training: np.ndarray, spread: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Scores for ever fewer classes of the input, with several smoothings of the first `spread` bins."""
    while True:
        classes = held_out.shape[1]
        for reach in sorted({spread // classes // 4, spread // max(classes, 8), spread // 4}):
            smooth = training.copy()
            smooth[..., :spread] = _running_sum(_running_sum(training[..., :spread], reach), reach)
            expected = training.sum(axis=2, keepdims=True) * smooth.sum(axis=1, keepdims=True)
            yield _score(smooth * training.sum(axis=(1, 2), keepdims=True) > expected, held_out)
        if classes <= 2:
            return
        held_out, training = _coarser(held_out), _coarser(training)


def _coarser(counts: np.ndarray) -> np.ndarray:
    return counts[:, ::2] + counts[:, 1::2]


def _running_sum(counts: np.ndarray, reach: int) -> np.ndarray:
    totals = np.cumsum(np.pad(counts, [(0, 0), (0, 0), (reach + 1, reach)]), axis=2)
    return totals[..., 2 * reach + 1 :] - totals[..., : counts.shape[2]]


def _score(likelier: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count each fold's rows in the set beyond those of independence, and give the variance of that."""
    size = counts.sum(axis=(1, 2), keepdims=True)
    by_class, by_bin = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True)
    given_class = (likelier * by_bin).sum(axis=2, keepdims=True) / size
    given_bin = (likelier * by_class).sum(axis=1, keepdims=True) / size
    influence = likelier - given_class - given_bin
    excess = ((likelier - given_class) * counts).sum(axis=(1, 2), keepdims=True) * size / (size - 1)
    influence -= (influence * counts).sum(axis=(1, 2), keepdims=True) / size
    return np.nan_to_num(excess.ravel()), np.nan_to_num((influence**2 * counts).sum(axis=(1, 2)))


METHOD = IndexMethod(
    name="delta",
    estimate=delta,
    variables=(*with_half_width(Statistic("delta", "delta index of {}", ("parameter",))),),
    takes_series=False,
    on_ranks=True,
    fewest_rows=lambda parameters: 50,
    most_rows=FEWEST_KEPT_ROWS,  # Its cost for each row is far the highest.
    label="delta",
    title="delta indices",
    index="delta index",
    caption="How much the density of the output shifts when a parameter is known.",
    ranked_by="delta",
    columns=("delta",),
)

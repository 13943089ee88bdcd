"""PAWN (Pianosi and Wagener 2018): how far knowing an input moves the output's distribution function.

Without ties in the inputs the values are SALib's. Its slices leave out every row at an input's top value,
which is half of the rows of a choice between two.
"""

import numpy as np

from sweep.analysis._limits import kolmogorov_limit
from sweep.analysis._method import IndexMethod
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate
from sweep.store._variables import Statistic

_SLICES = 10


def pawn(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    outputs, medians = Sample(values), np.full((len(values), len(sample.values)), np.nan)
    for index in np.flatnonzero(np.ptp(sample.values, axis=1) > 0):
        slices, weights = _slices(sample.values[index])
        for column, (order, ends) in enumerate(zip(outputs.order, outputs.tie_ends, strict=True)):
            ordered, overall = slices[order], (np.flatnonzero(ends) + 1) / sample.size
            running = (np.cumsum(ordered == each)[ends] for each in range(len(weights)))
            distances = np.array([abs(each / each[-1] - overall).max() for each in running])
            medians[column, index] = _median(distances, weights)
    # About what an input without any effect scores.
    floor = kolmogorov_limit(sample.size / (_SLICES - 1), np.inf, confidence=0.5)
    return Estimate({"pawn": medians}, np.full(len(values), floor))


def _slices(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slice of each row, and the weight of each slice. A point mass is a slice of its own."""
    edges = np.quantile(values, np.arange(0, 1 + 1 / _SLICES, 1 / _SLICES))
    distinct, ties = np.unique(values, return_counts=True)
    if is_untied := ties.max() <= max(len(values) / 50, 1):  # a search curve repeats a few values
        cuts = edges[1:]
    else:
        atoms = distinct[ties >= len(values) / (2 * _SLICES)]
        cuts = np.unique([*edges[1:-1], *atoms, *np.nextafter(atoms, np.inf)])
    _, slices, counts = np.unique(
        np.searchsorted(cuts, values, "right"), return_inverse=True, return_counts=True
    )
    return slices, np.ones(len(counts) - 1) if is_untied else counts


def _median(distances: np.ndarray, weights: np.ndarray) -> float:
    """The mean over the middle fifth by weight: the median of ten equal slices, and steady for others."""
    order = np.argsort(distances)
    shares = np.diff(np.clip(np.cumsum(weights[order]) / weights.sum(), 0.4, 0.6), prepend=0.4)
    return float((shares * distances[order]).sum() / shares.sum())


METHOD = IndexMethod(
    name="pawn",
    estimate=pawn,
    variables=(Statistic("pawn", "PAWN index of {}", ("parameter",)),),
    takes_series=False,
    on_ranks=True,
    fewest_rows=lambda parameters: 50,
    label="PAWN",
    title="PAWN indices",
    index="PAWN index",
    caption="How much the whole distribution of the output changes when a parameter is known.",
    width_words="a parameter without effect would score about {:.2g}",
    ranked_by="pawn",
    columns=("pawn",),
)

"""Shapley effects: the output's variance shared out among factors that may depend on each other."""

import numpy as np

from sweep.analysis._limits import normal_point
from sweep.analysis._method import FEWEST_KEPT_ROWS, RANDOM_DESIGNS, IndexMethod
from sweep.analysis._methods._attribution import attribute
from sweep.analysis._methods._salib import isolated
from sweep.analysis._plan import Plan, Quantity, subsample
from sweep.analysis._streaming.sample import Sample, draw_numbers
from sweep.analysis._verdict import Estimate
from sweep.store._variables import Statistic, with_limits
from sweep.study._sampling.designs import Design

_FEWEST_DRAWS_TO_TRUST = 200


def shapley_effects(sample: Sample, values: np.ndarray, design: Design, confidence: float) -> Estimate:
    """Estimate the effects of the design's factors, with their limits, for each row of `values`."""
    rows = subsample(sample.size, FEWEST_KEPT_ROWS, design.seed)
    inputs = sample.part(rows)
    copies = np.bincount(draw_numbers(Sample(inputs.values[design.own_draws]), design.method))
    draws = float(len(rows) ** 2 / np.square(copies).sum())
    groups = (design.groups or design.names)[: len(design.names) - design.has_chance]
    found = np.full((3, len(values), len(design.factors)), np.nan)
    for index, column in enumerate(values[:, rows]):
        if not groups:
            found[:, index] = 1
        elif np.ptp(column) > 0:
            with isolated(design.seed):  # the rounding of a product depends on how many threads share it
                parts = attribute(inputs, [design.factors.index(each) for each in groups], column, draws)
            shares, errors, rest = parts.shares, parts.errors, max(parts.unexplained, 0)
            if design.has_chance:
                shares, errors, rest = (
                    np.append(shares, parts.unexplained),
                    np.append(errors, errors.sum()),
                    0,
                )
            margin = normal_point(confidence) * errors
            # What no regression explains is shared out in proportion, but may belong to any one factor.
            effects = shares / shares.sum() if shares.sum() > 0 else np.full(len(shares), np.nan)
            found[:, index] = (
                effects,
                np.fmin(shares - margin, effects),
                np.fmax(shares + rest + margin, effects),
            )
    estimate, low, high = found
    width = np.maximum(high - estimate, estimate - low).max(axis=1)
    least_n = int(_FEWEST_DRAWS_TO_TRUST * design.n / draws)
    return Estimate({"shapley": estimate, "shapley_low": low, "shapley_high": high}, width, least_n)


def _estimate(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    return shapley_effects(sample, values, plan.design, plan.options.confidence)


METHOD = IndexMethod(
    name="shapley",
    estimate=_estimate,
    variables=(*with_limits(Statistic("shapley", "Shapley effect on {}", ("factor",))),),
    designs=RANDOM_DESIGNS,
    takes_series=False,
    fewest_rows=lambda parameters: max(50, 4 * parameters),
    most_rows=FEWEST_KEPT_ROWS,
    label="Shapley",
    title="Shapley effects",
    index="Shapley effect",
    caption="Each factor's share of the variance; the shares sum to 1. A factor that the model ignores earns "
    "a share if it is correlated with one that matters. Black lines are confidence intervals.",
    comments={
        "shapley": "A factor that the model ignores earns a share through correlation. "
        "Chance, if it is a factor, gets all that the parameters do not explain."
    },
    ranked_by="shapley",
    columns=("shapley", "shapley_low", "shapley_high"),
    is_share=True,
)

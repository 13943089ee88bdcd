"""Regional sensitivity (Spear and Hornberger 1980): which inputs decide whether a threshold is crossed."""

import numpy as np

from sweep.analysis._limits import kolmogorov_limit
from sweep.analysis._method import RANDOM_DESIGNS, IndexMethod
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate
from sweep.store._variables import Statistic


def regional(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    """The Kolmogorov-Smirnov distance between an input's values in runs above and not above each level."""
    from scipy.special import kolmogorov

    exceeds = values[:, None, :] > np.array(output.levels)[:, None]
    above = np.count_nonzero(exceeds, axis=2)[..., None]
    below = sample.size - above
    # Whole numbers, so the running sum is exact: it is above * below times the gap between the two curves.
    steps = np.where(exceeds, below, -above)
    distance = np.empty((*above.shape[:2], len(sample.values)))
    for index, (order, ends) in enumerate(zip(sample.order, sample.tie_ends, strict=True)):
        gaps = np.take(steps, order, axis=2).cumsum(axis=2)
        gaps = gaps if ends.all() else gaps[..., ends]
        distance[..., index] = np.maximum(gaps.max(axis=2), -gaps.min(axis=2))
    distance /= above * below

    # Stephens's (1970) correction for small samples.
    root = np.sqrt(above * below / sample.size)
    p_value = kolmogorov(distance * (root + 0.12 + 0.11 / root))
    limit = np.where(above * below > 0, kolmogorov_limit(above, below, plan.options.confidence), np.nan)
    return Estimate({"regional": distance, "regional_p": p_value}, np.fmax.reduce(limit[..., 0], axis=1))


METHOD = IndexMethod(
    name="regional",
    estimate=regional,
    variables=(
        Statistic("regional", "regional sensitivity of {} at the level", ("level", "parameter")),
        Statistic("regional_p", "p-value of the regional sensitivity of {}", ("level", "parameter")),
    ),
    designs=RANDOM_DESIGNS,
    takes_series=False,
    needs_levels=True,
    on_ranks=True,
    label="regional",
    title="regional indices",
    index="Kolmogorov–Smirnov distance",
    caption="How differently each parameter is spread in the runs above the threshold and in the rest.",
    ranked_by="regional",
    columns=("regional",),
)

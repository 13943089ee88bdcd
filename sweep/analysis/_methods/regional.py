"""Regional sensitivity (Spear and Hornberger 1980): which inputs decide whether a threshold is crossed."""

import numpy as np

from kernels.reductions.ranks import find_gaps
from sweep.analysis._limits import kolmogorov_limit
from sweep.analysis._method import RANDOM_DESIGNS, IndexMethod
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate
from sweep.store._chunks import Arrays
from sweep.store._variables import Statistic


def _measure(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Arrays:
    """The Kolmogorov-Smirnov distance between an input's values in runs above and not above each level."""
    gaps = np.empty((len(values), len(output.levels), 2 + len(sample.values)))
    scratch = np.empty(sample.size, np.uint8)
    find_gaps(values, output.level_array, sample.order, sample.tie_ends.view(np.uint8), gaps, scratch)
    return {"gaps": gaps}


def _estimate(measures: Arrays, obstacle: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from scipy.special import kolmogorov

    above, below, distance = np.split(measures["gaps"], [1, 2], axis=2)
    # Stephens's (1970) correction for small samples.
    root = np.sqrt(above * below / (above + below))
    p_value = kolmogorov(distance * (root + 0.12 + 0.11 / root))
    limit = np.where(above * below > 0, kolmogorov_limit(above, below, plan.options.confidence), np.nan)
    return Estimate({"regional": distance, "regional_p": p_value}, np.fmax.reduce(limit[..., 0], axis=1))


METHOD = IndexMethod(
    name="regional",
    measure=_measure,
    estimate=_estimate,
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

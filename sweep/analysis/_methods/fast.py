"""The extended Fourier amplitude sensitivity test (Saltelli, Tarantola and Chan 1999)."""

import numpy as np

from sweep.analysis._method import IndexMethod
from sweep.analysis._methods._salib import isolated, problem_of, stacked
from sweep.analysis._methods.sobol import FIRST_AND_TOTAL, VARIANCE_CAPTION
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import moments_of
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate

_HARMONICS = 4


def fast(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from SALib.analyze.fast import analyze

    design, options, results = plan.design, plan.options, []
    standard = moments_of(values).standardised(values)
    for column in standard:
        with isolated(design.seed):
            results.append(
                analyze(problem_of(plan), column, _HARMONICS, options.resamples, options.confidence)
            )
    # SALib's intervals for this method are unreliable, and can be zero. But every search curve estimates
    # the same variance, so their disagreement shows how well they cover the space.
    variances = standard.reshape(len(values), -1, design.n).var(axis=2)
    width = np.ptp(variances, axis=1) / variances.mean(axis=1) / 2
    distinct_frequencies = 4 * _HARMONICS**2 * (len(design.names) - 1) + 1
    found = stacked(results, "S1", "S1_conf", "ST", "ST_conf")
    found |= {name: np.maximum(found[name], width[:, None]) for name in ("S1_conf", "ST_conf")}
    return Estimate(found, width, distinct_frequencies, most_growth=4)


METHOD = IndexMethod(
    name="fast",
    estimate=fast,
    variables=FIRST_AND_TOTAL,
    designs=("fast",),
    default_for=("fast",),
    drops="nothing",  # A search curve with a gap has no spectrum.
    label="eFAST",
    title="eFAST indices",
    index="total index",
    caption=VARIANCE_CAPTION,
    width_words="the search curves' variances differ by ±{:.0%}",
    advice=lambda *_: ' If they still differ, the frequencies interfere: use [design] method = "sobol".',
    comments=dict.fromkeys(("S1_conf", "ST_conf"), "Indicative only: eFAST has no reliable interval."),
    ranked_by="ST",
    columns=("S1", "ST"),
    alone="S1",
    is_share=True,
)

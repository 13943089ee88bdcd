"""Morris screening: the elementary effects along paths that move one factor at a time."""

import numpy as np

from sweep.analysis._method import IndexMethod
from sweep.analysis._methods._salib import isolated, problem_of, stacked
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate
from sweep.store._variables import Statistic, with_half_width

_LEAST_TRAJECTORIES = 10


def morris(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from SALib.analyze.morris import analyze

    design, options = plan.design, plan.options
    problem = problem_of(plan) | {"groups": list(design.groups or design.names)}
    with isolated(design.seed):
        results = [
            analyze(
                problem,
                sample.values.T,
                column,
                num_resamples=options.resamples,
                conf_level=options.confidence,
                num_levels=design.levels,
                seed=np.random.default_rng(design.seed),
            )
            for column in values
        ]
    found = stacked(results, "mu", "mu_star", "mu_star_conf", "sigma")
    # Members of a group move in different directions, so the sign of its effect means nothing.
    found["mu"][:, [problem["groups"].count(factor) > 1 for factor in design.factors]] = np.nan
    width = found["mu_star_conf"].max(axis=1) / found["mu_star"].max(axis=1)
    return Estimate(found, width, _LEAST_TRAJECTORIES)


METHOD = IndexMethod(
    name="morris",
    estimate=morris,
    variables=(
        Statistic("mu", "mean elementary effect on {}", ("factor",), in_output_units=True),
        *with_half_width(
            Statistic("mu_star", "mean absolute elementary effect on {}", ("factor",), in_output_units=True)
        ),
        Statistic(
            "sigma", "standard deviation of the elementary effects on {}", ("factor",), in_output_units=True
        ),
    ),
    designs=("morris",),
    default_for=("morris",),
    drops="blocks",
    label="Morris",
    title="Morris effects",
    index="mean absolute effect",
    caption="How far the output moves, on average, across the range of each parameter.",
    width_words="the widest interval is ±{:.2g} of the largest mu_star",
    ranked_by="mu_star",
    columns=("mu_star", "mu", "sigma"),
    salib_options=lambda design: {"num_levels": design.levels},
)

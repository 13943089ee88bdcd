"""Test functions with known indices, and a way to analyse any function without a model."""

import numpy as np

from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._reduction import Reduction
from sweep.analysis._result import finish
from sweep.study._analysis_table import AnalysisTable
from sweep.study._sampling.designs import TableDesign
from sweep.study._sampling.distributions import Uniform

G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])


class SmallPages(Plan):
    """Sizes at which a small design goes through a deep tree and a thinned sketch."""

    page_rows = property(lambda self: 64 * self.design.block)
    exact_rows = 700
    sketch_capacity = 64


def lin(x):
    return x[0] + 2 * x[1]


def ishigami(x):
    a, b, c = np.pi * (2 * x[:3] - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def ishigami_indices():
    first, second, pair = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = first + second + pair
    return {
        "S1": np.array([first, second, 0]) / variance,
        "ST": np.array([first + pair, second, pair]) / variance,
    }


def sobol_g(x):
    return np.prod((abs(4 * x - 2) + G_WEIGHTS[:, None]) / (1 + G_WEIGHTS[:, None]), axis=0)


def sobol_g_indices():
    parts = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    product = np.prod(1 + parts)
    return {"S1": parts / (product - 1), "ST": parts * product / (1 + parts) / (product - 1)}


def unit_design(kind, n, factors=3, seed=1, **more):
    return kind(n=n, seed=seed, distributions={name: Uniform(0, 1) for name in "abcdefgh"[:factors]}, **more)


def table_design(x):
    names = tuple("abcdefgh"[: len(x)])
    return TableDesign(n=x.shape[1], columns=names, digest="", values=dict(zip(names, x, strict=True)))


def inputs(design):
    return np.array(list(design.rows(0, design.size).values()))


def make_plan(design, cells=0, times=0, levels=(), may_be_infinite=False, plan_type=Plan, **options):
    return plan_type(
        design=design,
        outputs=(Quantity("y", "day", bool(times), may_be_infinite, tuple(levels)),),
        grid={"u": np.arange(cells) / 10} if cells else {},
        times=tuple(range(times)),
        options=AnalysisTable(**options),
    )


def analyse(design, y, series=False, **settings):
    """`y` is a function of the inputs, or values with shape ([cells,] rows[, times])."""
    y = y(inputs(design)) if callable(y) else y
    has_grid = y.ndim - series == 2
    plan = make_plan(design, len(y) if has_grid else 0, y.shape[-1] if series else 0, **settings)
    reduction = Reduction(plan)
    reduction.add(range(plan.cells), 0, {"y": y if has_grid else y[None]})
    return finish(reduction)

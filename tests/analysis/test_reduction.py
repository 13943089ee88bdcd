import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from sweep import InputError
from sweep.analysis import _reduction
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._reduction import Reduction, packed, unpacked
from sweep.analysis._result import finish
from sweep.study._sampling.designs import FastDesign, LatinDesign, MorrisDesign, SobolDesign
from tests.analysis.functions import SmallPages, analyse, inputs, ishigami, lin, make_plan, unit_design


def small_plan(design, **more):
    outputs = (Quantity("y", levels=(1.0, 4.0)), Quantity("curve", is_series=True, levels=(2.0,)))
    return SmallPages(design=design, outputs=outputs, grid={"u": np.arange(3.0)}, times=(0, 1), **more)


def runs_of(design):
    x = inputs(design)
    y = np.array([ishigami(x), lin(x) * 3, np.where(x[0] > 0.99, np.nan, ishigami(x))])
    return {"y": y, "curve": np.stack([y**2, y + x[2]], axis=2)}


def reduced(plan, values, cells, start, stop):
    reduction = Reduction(plan)
    part = {name: each[cells.start : cells.stop, start:stop] for name, each in values.items()}
    reduction.add(cells, start, part)
    return reduction


def through_a_file(reduction):
    file = io.BytesIO()
    np.savez(file, **packed(reduction.parts()))
    file.seek(0)
    return Reduction(reduction.plan, unpacked(dict(np.load(file, allow_pickle=False))))


@pytest.mark.parametrize("drop_failed", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        unit_design(SobolDesign, 700, second_order=True),
        unit_design(SobolDesign, 100),
        unit_design(LatinDesign, 1500),
        unit_design(MorrisDesign, 200),
        unit_design(FastDesign, 300),
    ],
    ids=lambda design: f"{design.method}{design.n}",
)
def test_any_cut_in_any_order_gives_the_same_bits(design, drop_failed):
    options = make_plan(design, drop_failed=drop_failed, resamples=10).options
    plan, values = small_plan(design, options=options), runs_of(design)
    whole = finish(through_a_file(reduced(plan, values, range(3), 0, design.size)))
    random = np.random.default_rng(0)
    for pieces in (2, 25):
        chunks = [
            (cells, *rows)
            for cells in (range(2), range(2, 3))
            for rows in pairwise(
                np.unique([0, design.size, *random.integers(design.size, size=pieces)]).tolist()
            )
        ]
        total = Reduction(plan)
        for step, index in enumerate(random.permutation(len(chunks))):
            total.merge(through_a_file(reduced(plan, values, *chunks[index])).parts())
            total = through_a_file(total) if step % 10 == 0 else total
        assert finish(total).dataset.identical(whole.dataset)
        assert finish(total).warnings == whole.warnings


@pytest.mark.parametrize("n", [24, 64])
def test_doubling_n_gives_the_bits_of_one_run(n):
    design = unit_design(SobolDesign, 16 * n)
    values, done = runs_of(design), 0
    total = Reduction(small_plan(design.resized(n), precision=0.01))
    for size in n << np.arange(5):
        total = total.extended(small_plan(design.resized(int(size)), precision=0.01))
        total.merge(reduced(total.plan, values, range(3), done, total.plan.design.size).parts())
        done, grown = total.plan.design.size, finish(total)
    direct = reduced(replace(total.plan, is_final=True), values, range(3), 0, design.size)
    assert grown.dataset.identical(finish(direct).dataset)


def test_runs_are_neither_counted_twice_nor_missed():
    plan = small_plan(unit_design(SobolDesign, 256))
    values = runs_of(plan.design)
    total = reduced(plan, values, range(2), 0, 700)
    total.merge(reduced(plan, values, range(2, 3), 0, 1280).parts())
    for cells, start, stop in [
        (range(1), 0, 320),
        (range(1), 699, 701),
        (range(1), 0, 1280),
        (range(2, 3), 5, 6),
    ]:
        with pytest.raises(ValueError, match="twice"):
            total.merge(reduced(plan, values, cells, start, stop).parts())
    with pytest.raises(ValueError, match="2 of 3 cells still lack runs"):
        finish(total)


def test_threads_that_add_at_once_give_the_same_bits():
    plan = small_plan(unit_design(SobolDesign, 1000))
    values, size, total = runs_of(plan.design), plan.design.size, Reduction(plan)

    def add(start):
        total.add(range(3), start, {name: each[:, start : start + 50] for name, each in values.items()})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, np.random.default_rng(0).permutation(range(0, size, 50)).tolist()))
    assert finish(total).dataset.identical(finish(reduced(plan, values, range(3), 0, size)).dataset)


@pytest.mark.parametrize("plan_type", [Plan, SmallPages])
@pytest.mark.parametrize("columns", [1, 3, 10])
def test_blocks_of_columns_change_no_bit(plan_type, columns, monkeypatch):
    design = unit_design(SobolDesign, 200, second_order=True)
    x = inputs(design)
    y = np.stack([x[0] * time + np.sin(time * x[1]) for time in range(7)], axis=1)
    y = np.array([y, y[:, ::-1] ** 2, np.where(x[:1].T > 0.99, np.nan, y)])
    settings = {"series": True, "plan_type": plan_type, "methods": ["prcc"], "drop_failed": True}
    expected = analyse(design, y, **settings).dataset
    monkeypatch.setattr(plan_type, "block_columns", columns)
    monkeypatch.setattr(_reduction, "_COLUMNS_WORTH_CONCLUDING", columns)
    assert analyse(design, y, **settings).dataset.identical(expected)


def test_state_does_not_grow_with_the_rows():
    def stored_bytes(n):
        plan = replace(small_plan(unit_design(SobolDesign, 2 * n)), outputs=(Quantity("y"),))
        half = reduced(plan, runs_of(plan.design), range(1), 0, plan.design.size // 2)
        return packed(half.parts())["data"].nbytes

    assert stored_bytes(8192) < 1.2 * stored_bytes(256)


def test_cells_keep_their_places_in_a_grid():
    design = unit_design(SobolDesign, 64)
    grid = {"u": np.array([1.0, 2.0]), "v": np.array([3.0, 4.0, 5.0])}
    plan = Plan(design=design, outputs=(Quantity("y", is_series=True),), grid=grid, times=(6, 7))
    u, v, _, time = np.meshgrid(*grid.values(), range(design.size), plan.times, indexing="ij")
    reduction = Reduction(plan)
    y = (100 * u + 10 * v + time).reshape(6, -1, 2)
    reduction.add(range(6), 0, {"y": y})
    found = finish(reduction).dataset
    assert found.y_quantile.dims == ("u", "v", "quantile", "time")
    assert (found.y_quantile == 100 * found.u + 10 * found.v + found.time).all()


@pytest.mark.parametrize("names", [("y", "y_mean"), ("y_ST_conf", "y"), ("y", "history_n"), ("y", "y_level")])
def test_a_name_that_the_analysis_needs_is_refused(names):
    outputs = tuple(Quantity(name, levels=(1,)) for name in names)
    with pytest.raises(InputError, match="Rename one"):
        Plan(design=unit_design(SobolDesign, 64), outputs=outputs)

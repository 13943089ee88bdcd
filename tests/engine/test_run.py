import gc
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine import _collector
from sweep.engine._threads import _ALLOCATIONS, default_workers
from sweep.store._chunks import cut
from sweep.store._schema import grid_shape
from sweep.store._tally import totals
from sweep.study._study import plan_of
from tests.engine.studies import DECAY, PLACES, SUMMARY, assert_same_bits, files, write

pytestmark = pytest.mark.filterwarnings("ignore:.*(not converged|Morris design)")

DESIGNS = [
    {"method": "sobol", "n": 1024, "second_order": True},
    {"method": "lhs", "n": 3000},
    {"method": "morris", "n": 50},
    {"method": "fast", "n": 257},
]


@pytest.mark.parametrize("n", [4, 4096, 65536])
def test_every_run_lands_in_its_own_place(n):
    result = sweep.run(write(PLACES | {"design": {"method": "sobol", "n": n}}), "out.nc")
    assert result.z.dims == result.status.dims == ("g", "h", "sample")
    assert result.sizes["sample"] == 4 * n
    expected = 10 * result.g + 100 * result.h + result.a + 2 * result.b
    np.testing.assert_allclose(result.z, expected, rtol=1e-15)
    np.testing.assert_allclose(result.z_mean, expected.mean("sample"), rtol=1e-13)
    np.testing.assert_array_equal(result.z_exceedance.sel(z_level=421), (result.z > 421).mean("sample"))
    assert not result.status.any()
    assert "method" not in result


def test_trajectories_and_their_indices_match_the_closed_form():
    result = sweep.run(write(DECAY))
    exact = np.exp(-result.k) ** result.time * (result.a + 2 * result.b)
    assert result.path.dims == ("k", "sample", "time")
    np.testing.assert_allclose(result.path, exact.transpose(*result.path.dims), rtol=1e-8)
    np.testing.assert_allclose(result.last_ST, [[0.2, 0.8]] * 3, atol=0.005)
    assert result.method.flag_meanings.split()[result.method.values[2, -1]] == "rk4"
    assert totals(result, "method") == {"rk4": 3 * 4 * 2048}


def test_a_grid_alone_and_a_single_run():
    alone = PLACES | {
        "uncertain": None,
        "design": None,
        "grid": {"g": list(range(150)), "h": list(range(70))},
    }
    result = sweep.run(write(alone), "grid.nc")
    np.testing.assert_array_equal(result.z.isel(sample=0), 1.5 + 10 * result.g + 100 * result.h)
    assert sweep.run(write(alone | {"grid": None}), "single.nc").z.values.tolist() == [111.5]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design["method"])
def test_workers_chunk_sizes_and_the_file_change_no_bit(design, monkeypatch):
    study = write(DECAY | {"design": design})
    expected = sweep.run(study, workers=1)
    assert_same_bits(sweep.run(study, "out.nc", workers=3), expected)

    def odd_chunks(job, first_row):
        return reversed(list(cut(grid_shape(job.study.grid), range(job.study.design.size), 2, 487)))

    monkeypatch.setattr(_collector, "plan_chunks", odd_chunks)
    assert_same_bits(sweep.run(study, "out.nc", workers=2), expected)
    monkeypatch.setattr("sweep.engine._writers._FEWEST_BYTES_IN_PLACE", 0)
    assert_same_bits(sweep.run(study, "in place.nc", workers=3), expected)


@pytest.mark.parametrize(
    "change",
    [
        {"design": {"method": "sobol", "n": 65536}},
        {"design": {"method": "lhs", "n": 500}, "grid": {"g": list(range(10)), "h": list(range(7))}},
        {"design": {"method": "sobol", "n": 32768}, "grid": {"g": list(range(8)), "h": list(range(8))}},
    ],
)
def test_a_summary_is_the_whole_result_without_its_runs(change):
    whole = sweep.run(write(PLACES | change))
    summary = sweep.run(write(PLACES | change | SUMMARY), "out.nc")
    assert "sample" not in summary.dims
    xr.testing.assert_equal(summary, whole.drop_dims("sample"))


def test_with_a_file_neither_the_run_nor_its_result_holds_the_runs():
    sweep.run(write(PLACES), "warm.nc")
    study = write(PLACES | {"grid": {"g": list(range(100))}, "design": {"method": "sobol", "n": 32768}})
    gc.disable()  # It runs too seldom to bound memory, so no chunk may sit in a reference cycle.
    tracemalloc.start()
    try:
        result = sweep.run(study, "out.nc", workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < result.z.nbytes / 4


def test_failed_runs_are_counted_and_leave_the_others_alone():
    study = write(PLACES | {"outputs": {"z": "log(a + g - 1.25)"}})
    with pytest.warns(sweep.SweepWarning) as caught:
        result = sweep.run(study, "out.nc")
    failed = (result.g + result.a <= 1.25).broadcast_like(result.z)
    np.testing.assert_array_equal(result.status != 0, failed)
    np.testing.assert_array_equal(result.z.isnull(), failed)
    np.testing.assert_array_equal(result.status_count.sel(status_code=1), failed.sum("sample"))
    assert result.failed_runs == failed.sum()
    assert f"{result.failed_runs:,} of 98,304 runs failed with status not_finite" in str(caught[0].message)


@pytest.mark.parametrize("out", [None, "out.nc"])
@pytest.mark.parametrize("store", [{}, SUMMARY])
def test_precision_doubles_n_and_computes_each_run_once(out, store, monkeypatch):
    study = sweep.Study(write(PLACES | store | {"design": {"method": "sobol", "n": 64, "precision": 0.05}}))
    evaluator, counts = type(plan_of(study).evaluator), []
    evaluate = evaluator.__call__
    monkeypatch.setattr(evaluator, "__call__", lambda *given: counts.append(given[2]) or evaluate(*given))
    result = sweep.run(study, out)
    assert result.n >= 512
    assert sum(counts) == result.runs == 6 * 4 * result.n
    assert max(result.z_S1_conf.max(), result.z_ST_conf.max()) <= 0.05

    def plain(n):
        design = {"design": {"method": "sobol", "n": int(n)}}
        return sweep.run(write(PLACES | store | design))

    xr.testing.assert_equal(result, plain(result.n))
    assert plain(result.n // 2).z_verdict.any()
    assert files() == ([out] if out else [])


def test_precision_stops_at_its_cap_and_says_so():
    design = {"method": "sobol", "n": 64, "precision": 0.001, "max_n": 256}
    with pytest.warns(sweep.SweepWarning, match="precision = 0.001 was not reached at n = 256.*max_n"):
        assert sweep.run(write(PLACES | {"design": design})).n == 256


@pytest.mark.parametrize("store", [{}, SUMMARY])
def test_a_result_alone_repeats_its_run(store):
    Path("rows.csv").write_text("a,b\n" + "\n".join(f"{i / 40},{i * 7 % 40 / 40}" for i in range(40)))
    table = {"uncertain": None, "design": {"method": "table", "file": "rows.csv"}}
    for name, study in {"table.nc": PLACES | table, "seedless.nc": PLACES | {"seed": None}}.items():
        first = sweep.run(write(study | store), name)
        for source in ("study.toml", "decay.toml", "rows.csv"):
            Path(source).unlink(missing_ok=True)
        xr.testing.assert_identical(sweep.run(name), first)
        xr.testing.assert_identical(sweep.run(first), first)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True, 10**6])
def test_a_bad_number_of_workers_is_refused(workers):
    with pytest.raises(sweep.InputError, match="whole number from 1"):
        sweep.run(write(PLACES), "out.nc", workers)
    assert not files()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_one_core_by_affinity_means_one_worker():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert default_workers() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("name", "value", "workers"),
    [
        ("SLURM_CPUS_PER_TASK", "1", 1),
        ("NCPUS", "3", 3),
        ("NSLOTS", "99", 8),
        ("NCPUS", "many", 8),
        ("NCPUS", "0", 8),
    ],
)
def test_a_batch_allocation_limits_the_workers(name, value, workers, monkeypatch):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 8)
    for each in _ALLOCATIONS:
        monkeypatch.delenv(each, raising=False)
    monkeypatch.setenv(name, value)
    assert default_workers() == workers


@pytest.mark.parametrize("n", [8, 2048])
def test_cells_that_share_a_call_give_the_runs_of_single_ones(n):
    outputs = {"R0": "R0", "mixed": "R0 * u1 + b", "level": "u2", "fails": "log(R0 - 1)"}
    study = {
        "model": "sirs_si_control",
        "seed": 1,
        "uncertain": {"b": [0.1, 0.75], "mu_v": [0.03, 0.1]},
        "grid": {"u1": np.linspace(0, 0.4, 30).tolist(), "u2": [0, 0.2, 0.5, 0.7]},
        "design": {"method": "sobol", "n": n},
        "outputs": outputs,
    }
    with pytest.warns(sweep.SweepWarning):
        runs = sweep.run(study)[[*outputs, "b", "mu_v", "status"]].to_dataframe().reset_index()
        alone = sweep.load_model(study["model"]).evaluate(outputs, runs[["b", "mu_v", "u1", "u2"]])
    assert 0 < (runs.status != 0).mean() < 1
    for name in (*outputs, "status"):
        np.testing.assert_array_equal(runs[name], alone[name])

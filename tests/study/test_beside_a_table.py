"""[uncertain] beside the rows of a table, groups, and the cautions of the fit that gave the rows."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep.study._sampling.dependence import dependent_inputs
from sweep.study._table import table_design
from tests.engine.cluster.processes import local_cluster
from tests.fitting.studies import LINE
from tests.policy.test_information import ACT, NORMAL, normal_value
from tests.policy.toy import toy_study

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def beside(tmp_path, rows, outputs, uncertain, design=(), **tables):
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,v", comments="")
    design = {"method": "table", "file": tmp_path / "rows.csv", **dict(design)}
    return toy_study(outputs, **tables) | {"design": design, "uncertain": uncertain}


def test_the_drawn_inputs_are_independent_of_a_table_that_had_the_same_seed(tmp_path):
    plain = sweep.run(toy_study({"y": "a + v"}, {"a": [0, 1], "v": [0, 1]}, 2000, "lhs"))
    rows = np.column_stack([plain.a, plain.v])
    cost = {"dist": "gamma", "mean": 15, "sd": 4}
    found = sweep.run(beside(tmp_path, rows, {"z": "a + c * w"}, {"c": cost, "w": [0, 1]}))
    assert found.a.values == pytest.approx(rows[:, 0])
    assert stats.kstest(found.c, stats.gamma(15**2 / 16, scale=16 / 15).cdf).statistic < 0.001
    assert abs(np.corrcoef([found[name] for name in "avcw"])[:2, 2:]).max() < 0.07
    assert found.z.values == pytest.approx((found.a + found.c * found.w).values)


def test_a_stored_result_is_repeated_and_analysed(tmp_path):
    rows = np.random.default_rng(0).normal(size=(300, 2))
    study = beside(tmp_path, rows, {"z": "a + c"}, {"c": NORMAL})
    del study["seed"]
    sweep.run(study, tmp_path / "first.nc").close()
    (tmp_path / "rows.csv").unlink()
    with xr.open_dataset(tmp_path / "first.nc") as first:
        assert (sweep.run(tmp_path / "first.nc").z == first.z).all()
        assert sweep.analyze(first).z_prcc.values == pytest.approx(first.z_prcc.values)


def test_a_cluster_gives_the_same_runs_and_indices(tmp_path):
    rows = np.random.default_rng(0).normal(size=(300, 2))
    study = beside(tmp_path, rows, {"z": "a + u * c"}, {"c": NORMAL}, {"dummy": True}, grid={"u": [1, 2]})
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as cluster:
        xr.testing.assert_equal(sweep.run(study, client=cluster), sweep.run(study))


def test_a_search_allows_for_both(tmp_path):
    rows = np.random.default_rng(0).normal(size=(6000, 2))
    policy = {"controls": {"u": [0, 9]}, "minimize": "cost", "require": [{"output": "z", "below": 0}]}
    study = beside(tmp_path, rows, {"z": "a + c - u", "cost": "u"}, {"c": NORMAL}, policy=policy)
    best = sweep.optimize(study, tmp_path / "best.nc")
    assert best.u_optimal == pytest.approx(2**0.5 * stats.norm.ppf(0.95), abs=0.1)
    assert sweep.optimize(tmp_path / "best.nc").u_optimal == best.u_optimal


@pytest.mark.parametrize("method", ["table", "lhs"])
def test_a_group_has_one_value_of_information_and_one_effect(tmp_path, method):
    rows, groups = np.random.default_rng(0).normal(size=(6000, 2)), {"costs": ["v", "c"]}
    outputs = {"cases": "-u * a", "cost": "u * (v + c)", "z": "a + v + c"}
    tables = {"scenarios": ACT, "analysis": {"methods": ["shapley"]}}
    study = beside(tmp_path, rows, outputs, {"c": NORMAL}, {"groups": groups}, **tables)
    if method == "lhs":
        study["uncertain"] = dict.fromkeys("avc", NORMAL)
        study["design"] = {"method": "lhs", "n": 6000, "groups": groups}
    result = sweep.run(study)
    assert result.z_shapley[0].sel(factor=["a", "costs"]).values == pytest.approx([1 / 3, 2 / 3], abs=0.02)
    found = sweep.compare(result, "cases", "cost", price=1).evppi.sel(factor=["a", "costs"])
    assert found.values == pytest.approx(normal_value(0, np.array([1, 2**0.5])), abs=0.04)
    assert "costs" in sweep.write_report(result, tmp_path / "page.html", only="z").read_text()


def test_a_name_in_both_places_is_refused(tmp_path):
    with pytest.raises(sweep.InputError, match=r"\[uncertain\] v.*also a column"):
        sweep.Study(beside(tmp_path, np.eye(2), {"z": "a + v"}, {"v": NORMAL}))


def test_dependence_is_found_in_a_curved_ridge_and_not_in_noise():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
    assert dependent_inputs(table_design({"a": a, "b": b, "c": c}, 0)) == []
    assert dependent_inputs(table_design({"a": a, "b": a**2 + b, "c": c}, 0)) == ["a", "b"]
    copies = {"a": np.repeat(a[:200], 5), "b": np.repeat(b[:200], 5)}
    assert dependent_inputs(table_design(copies, 0)) == []


def test_the_cautions_of_a_fit_reach_all_that_uses_its_draws(cli, tmp_path):
    (tmp_path / "line.toml").write_text(LINE)
    seen = {"times": [1, 2, 3], "values": [1, 2, 3], "expected": "series(y)", "dist": "normal", "sd": 1000}
    shared = {"model": "line.toml", "seed": 1}
    prior = {"uncertain": {"a": NORMAL, "b": NORMAL}, "solver": {"t_end": 3}, "fit": {"draws": 400}}
    first = json.loads(sweep.fit(shared | prior | {"observations": {"seen": seen}}, "fit.nc").cautions)[0]

    def told(work, *arguments, **keywords):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = work(*arguments, **keywords)
        assert sum(first in str(each.message) for each in caught) == 1
        assert f"he fit that gave these draws warned: {first}" in result.attrs["caution"]
        return result

    shared |= {"design": {"method": "table", "file": "fit.nc"}, "outputs": {"z": "(1 - u) * (a + b)"}}
    study = shared | {"grid": {"u": [0, 1]}, "compare": {"outcome": "z", "price": 1}}
    told(sweep.run, study, "run.nc")
    policy = {"controls": {"u": [0, 1]}, "minimize": "z"}
    told(sweep.optimize, shared | {"parameters": {"u": 0}, "policy": policy}, "best.nc")
    (tmp_path / "fit.nc").unlink()
    for work in (sweep.run, sweep.analyze, sweep.compare):
        told(work, "run.nc")
    told(sweep.frontier, "run.nc", level=0.1)
    told(sweep.run, study | {"design": {"method": "table", "file": "run.nc", "columns": ["a", "b"]}})
    for name in ("run.nc", "best.nc"):
        assert sweep.write_report(name, "brief.html", brief=True).read_text().count("gave these draws") >= 1

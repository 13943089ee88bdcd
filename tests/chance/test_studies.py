from pathlib import Path

import distributed
import numpy as np
import pytest
from scipy import stats

import sweep
from sweep import InputError, SweepWarning
from sweep.engine._job import Job
from tests.chance.models import SIR, is_poisson
from tests.engine.cluster.processes import local_cluster
from tests.engine.studies import assert_same_bits

ARRIVALS = {"parameters": {"a": 4, "u": 0, "c": 0}, "flows": {"-> X": "a * (1 - u)"}, "initial": {"X": 0}}
LHS = {"method": "lhs", "n": 4000}

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")


def study(**tables):
    content = {"model": ARRIVALS, "solver": {"t_end": 1, "method": "gillespie"}, "outputs": {"x": "final(X)"}}
    return sweep.Study(content | {"seed": 1, "design": LHS} | tables)


def test_rows_are_realisations_and_every_cell_has_the_same_streams():
    result = sweep.run(study(grid={"u": [0, 0.5]}, thresholds={"x": 6.5}))
    assert is_poisson(result["x"][0], 4)
    assert is_poisson(result["x"][1], 2)
    assert (result["x"][0] >= result["x"][1]).all()
    assert result["x_exceedance"][0].item() == pytest.approx(stats.poisson.sf(6, 4), abs=0.02)
    assert "x_prcc" not in result


def test_sobol_indices_split_the_variance_between_a_parameter_and_chance():
    # For X ~ Poisson(a) with a uniform on [2, 8], Var(E[X | a]) = 3 and E[Var(X | a)] = 5. With N the
    # stream's process of rate 1, X = N(a), and chance alone explains Var(E[N(a) | N]) = 2 + 6 / 3.
    result = sweep.run(study(uncertain={"a": [2, 8]}, design={"method": "sobol", "n": 2**15}))
    assert result["factor"].values.tolist() == ["a", "chance"]
    np.testing.assert_allclose(result["x_S1"], [3 / 8, 4 / 8], atol=0.015)
    np.testing.assert_allclose(result["x_ST"], [4 / 8, 5 / 8], atol=0.015)


def test_ranks_leave_chance_out():
    assert sweep.run(study(uncertain={"a": [2, 8]}))["x_prcc"]["factor"].values.tolist() == ["a"]
    sobol = {"design": {"method": "sobol", "n": 256}, "analysis": {"methods": ["prcc"]}}
    assert np.isnan(sweep.run(study(uncertain={"a": [2, 8]}, **sobol))["x_prcc"]).values.tolist() == [
        False,
        True,
    ]


def test_a_tables_rows_get_streams_and_its_result_opens_again(tmp_path):
    (tmp_path / "rows.csv").write_text("a\n" + "3\n" * 3000)
    table = study(design={"method": "table", "file": str(tmp_path / "rows.csv")}, analysis={"indices": False})
    result = sweep.run(table, tmp_path / "out.nc")
    assert is_poisson(result["x"], 3)
    assert sweep.analyze(tmp_path / "out.nc")["x_mean"] == result["x_mean"]


def test_workers_and_scenarios_change_no_run():
    plain = sweep.run(study(grid={"u": [0, 0.5]}), workers=1)["x"]
    named = sweep.run(study(scenarios={"none": {}, "half": {"parameters": {"u": 0.5}}}), workers=2)["x"]
    np.testing.assert_array_equal(plain, named)


@pytest.mark.slow
@pytest.mark.parametrize("design", [{"method": "sobol", "n": 4096}, {"method": "table", "file": "rows.csv"}])
def test_a_cluster_changes_no_run(design, cli):
    Path("rows.csv").write_text("a\n" + "3\n4\n" * 3000)
    random = study(design=design, grid={"u": [0, 0.5]})
    with local_cluster(n_workers=2, threads_per_worker=1) as cluster, distributed.Client(cluster) as client:
        assert_same_bits(sweep.run(random, client=client), sweep.run(random))


def test_an_interruption_changes_no_run_even_if_the_seed_was_drawn(cli, monkeypatch):
    tables = {"design": LHS | {"n": 300_000}, "grid": {"u": [0, 0.25, 0.5]}, "seed": None}
    compute, calls = Job.compute, []

    def counted(job, *arguments):
        calls.append(job)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return compute(job, *arguments)

    monkeypatch.setattr(Job, "compute", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(study(**tables), "out.nc", workers=1)
    with sweep.run(study(**tables), "out.nc", workers=1) as resumed:
        assert int(resumed.attrs["seed"]) == calls[0].study.seed
        whole = sweep.run(study(**tables | {"seed": calls[0].study.seed}))
        np.testing.assert_array_equal(resumed["x"], whole["x"])


def test_a_study_without_a_design_has_one_run_in_each_cell():
    with pytest.warns(SweepWarning, match="single random run"):
        result = sweep.run(study(design=None, grid={"a": [50, 500]}))
    assert 0 < result["x"][0].item() < 100 < result["x"][1].item()


def test_chance_cannot_be_learnt():
    # Acting halves X at a cost of 2.5, so it gains a / 2 - 2.5 on average: knowing a is worth 3 / 8.
    tables = {"grid": {"u": [0, 0.5]}, "outputs": {"x": "final(X)", "cost": "5 * u"}}
    tables["compare"] = {"outcome": "x", "cost": "cost", "baseline": {"u": 0}, "price": 1}
    known = sweep.compare(sweep.run(study(parameters={"a": 5}, **tables)))
    assert known["evpi"] == 0
    assert "evppi" not in known
    unsure = sweep.compare(sweep.run(study(uncertain={"a": [2, 8], "c": [0, 1]}, **tables)))
    assert unsure["evpi"].item() == pytest.approx(3 / 8, abs=0.04)
    assert unsure["factor"].values.tolist() == ["a", "c"]
    np.testing.assert_allclose(unsure["evppi"], [3 / 8, 0], atol=0.04)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"uncertain": {"a": [1, 2], "u": [0, 1]}, "design": {"method": "morris", "n": 9}},
            "take chance for",
        ),
        ({"policy": {"controls": {"u": [0, 1]}, "minimize": "x"}}, r"cannot go with \[policy\]"),
        ({"outputs": {"chance": "final(X)"}}, "needs the name chance"),
        ({"uncertain": {"a": [1, 2]}, "initial": {"X": "a"}}, "counts individuals"),
        ({"grid": {"u": [0, 0.5, 2]}}, "is -4 at the start"),
        (
            {
                "uncertain": {"a": [1, 2]},
                "observations": {
                    "n": {"times": [1], "values": [3], "expected": "series(X)", "dist": "poisson"}
                },
            },
            "cannot be fitted",
        ),
    ],
)
def test_a_study_that_cannot_have_chance_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        study(**tables)


def test_a_parameter_called_chance_works_without_chance():
    own = {"uncertain": {"chance": [1, 2]}, "parameters": {"a": "chance"}, "solver": {"t_end": 1}}
    result = sweep.run(study(design=LHS | {"n": 50}, **own))
    np.testing.assert_allclose(result["x"], result["chance"])


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({}, True),
        ({"parameters": {"N": 1e9, "I0": 1e5, "loss": 0.1}}, False),
        ({"parameters": {"N": 1, "I0": 1e-3}}, False),
        ({"parameters": {"imports": 1e-4}}, False),
    ],
    ids=["town", "country", "shares", "imports"],
)
def test_infection_that_returns_from_a_sliver_of_a_person_is_pointed_out(changes, warns, recwarn):
    flows = SIR["flows"] | {"R -> S": "loss * R", "-> I": "imports"}
    parameters = SIR["parameters"] | {"N": 5000, "loss": 0.005, "imports": 0}
    model = SIR | {"flows": flows, "parameters": parameters}
    sweep.run(study(model=model, design=None, solver={"t_end": 400}, outputs={"x": "final(I)"}, **changes))
    assert any("far below one individual" in str(each.message) for each in recwarn) == warns

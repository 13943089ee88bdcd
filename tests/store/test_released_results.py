"""Results that commits 8f53ceb and 495888b wrote, in format 1, still serve every command."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.store._stored import stored_study

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def stored(kind):
    return Path(__file__).with_name(f"format-1-{kind}.nc")


@pytest.mark.parametrize(
    ("kind", "shown", "title", "column"),
    [
        ("run", "Sobol indices", "Fumigation and vaccination against an outbreak", "cases"),
        ("optimize", "u1", "When to fumigate", "value"),
        ("bifurcate", "endemic", "Equilibria of sirs_si_control along b", "I_h"),
    ],
)
def test_show_report_and_export(cli, kind, shown, title, column):
    assert shown in cli("show", stored(kind)).out
    assert cli("report", stored(kind), "-o", "page.html").code == 0
    assert title in Path("page.html").read_text(encoding="utf-8")
    rows = list(csv.DictReader(cli("export", stored(kind), "-o", "-").out.splitlines()))
    expected = xr.load_dataset(stored(kind))["u1_optimal" if kind == "optimize" else column]
    np.testing.assert_allclose([float(row[column]) for row in rows], expected.values.ravel())


def test_a_run_is_analysed_and_compared_again(cli):
    old = xr.load_dataset(stored("run"))
    assert cli("analyze", stored("run"), "--method", "prcc", "-o", "again.nc").code == 0
    again = xr.load_dataset("again.nc")
    xr.testing.assert_equal(again.infectious, old.infectious)
    np.testing.assert_allclose(again.cases_ST, old.cases_ST, rtol=1e-9)
    assert (again.R0_prcc.sel(factor="b") > 0.9).all()
    assert cli("compare", stored("run")).code == 0


def test_a_run_repeats():
    old, new = xr.load_dataset(stored("run")), sweep.run(stored("run"))
    for name in ("b", "mu_v", "R0", "cases", "infectious", "cases_mean", "cases_ST"):
        np.testing.assert_allclose(new[name], old[name], rtol=1e-6)


def test_a_search_repeats():
    old, new = xr.load_dataset(stored("optimize")), sweep.optimize(stored("optimize"))
    np.testing.assert_allclose(new.objective, old.objective, rtol=1e-6)
    np.testing.assert_allclose(new.u1_optimal, old.u1_optimal, atol=1e-3)


def test_a_diagram_repeats():
    old = xr.load_dataset(stored("bifurcate"))
    Path("model.toml").write_text(old.attrs["model"], encoding="utf-8")
    model = sweep.load_model("model.toml", **json.loads(old.attrs["values"]))
    new = sweep.bifurcate(model, old.parameter, old.low, old.high)
    assert np.unique(new.branch).size == np.unique(old.branch).size
    np.testing.assert_allclose(new.I_h.max(), old.I_h.max(), rtol=1e-8)


def test_a_stored_study_keeps_its_fingerprint():
    old = xr.load_dataset(stored("run"))
    assert stored_study(old).fingerprint == old.attrs["fingerprint"]


def test_a_date_that_was_worked_out_opens_as_it_ran_and_is_not_repeated(cli):
    old = xr.load_dataset(stored("run"))
    document = json.loads(old.attrs["study"])
    end = document["study"]["solver"]["t_end"]
    document["study"]["parameters"] = {"N_h": "2021-04-11"}
    old.assign_attrs(study=json.dumps(document)).to_netcdf("dated.nc")
    plan = stored_study(xr.load_dataset("dated.nc"))
    assert (plan.system.parameters["N_h"], plan.solver.t_end) == (2006, end)
    assert cli("show", "dated.nc").code == 0
    refusal = cli("run", "dated.nc")
    assert (refusal.code, "has a date" in refusal.err) == (2, True)


def test_its_study_may_still_replace_it_unasked(tmp_path):
    path = shutil.copy(stored("run"), tmp_path / "result.nc")
    study = json.loads(xr.load_dataset(path).attrs["study"])["study"]
    with pytest.raises(sweep.InputError, match="different study"):
        sweep.run(study | {"seed": 99}, path)
    with sweep.run(study, path) as result:
        assert result.attrs["source"] == f"episweep {sweep.__version__}"


def test_its_diagram_may_still_replace_it_unasked(tmp_path):
    path = shutil.copy(stored("bifurcate"), tmp_path / "result.nc")
    with pytest.raises(sweep.InputError, match="different study"):
        sweep.bifurcate("sirs_si_control", "b", 0.1, 0.9, path)
    assert sweep.bifurcate("sirs_si_control", "b", 0.1, 1, path).source == f"episweep {sweep.__version__}"


def last_release(name):
    """Written by commit 495888b, with sets, scenarios, dates, a series and a price."""
    return Path(__file__).with_name(f"495888b-{name}")


@pytest.mark.parametrize(
    ("kind", "shown", "said", "column", "variable"),
    [
        ("run", "halve     2021-01-06  South", "has the highest net benefit", "cost", "cost"),
        ("optimize", "u['South']", "The best policy", "value", "u_optimal"),
        ("fit", "the model misses the data", "The model misses the data", "half_life", "half_life"),
    ],
)
def test_the_last_release_shows_reports_and_exports(cli, kind, shown, said, column, variable):
    path = last_release(f"{kind}.nc")
    assert shown in cli("show", path).out
    assert said in " ".join(cli("show", path, "--findings").out.split())
    assert cli("report", path, "-o", "page.html").code == 0
    assert Path("page.html").read_text(encoding="utf-8").count(said) == 1
    rows = list(csv.DictReader(cli("export", path, "-o", "-").out.splitlines()))
    assert [float(row[column]) for row in rows] == xr.load_dataset(path)[variable].values.ravel().tolist()


def test_the_last_release_is_analysed_and_compared_as_it_was(cli):
    old = xr.load_dataset(last_release("run.nc"))
    xr.testing.assert_allclose(sweep.analyze(old)[list(old)], old, atol=1e-9)
    expected = pd.read_csv(last_release("compare.csv"))
    found = pd.read_csv(io.StringIO(cli("compare", last_release("run.nc"), "--csv").out))
    pd.testing.assert_frame_equal(found[expected.columns], expected)


@pytest.mark.parametrize(
    ("command", "names", "tolerance"),
    [
        (sweep.run, ["left", "total", "left_prcc"], 1e-6),
        (sweep.optimize, ["u_optimal", "objective"], 1e-3),
        (sweep.fit, ["k_mean"], 0.02),
    ],
)
def test_the_last_release_repeats(command, names, tolerance):
    path = last_release(f"{command.__name__}.nc")
    xr.testing.assert_allclose(command(path)[names], xr.load_dataset(path)[names], rtol=tolerance)

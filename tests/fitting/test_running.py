"""A fit as a command, a stored result, and the input of other work."""

from pathlib import Path

import distributed
import numpy as np
import pytest
import tomli_w
import xarray as xr

import sweep
from sweep.fitting import _sampler
from tests.fitting.studies import IN_BED, SCHOOL

SMALL = SCHOOL | {"fit": {"draws": 804}}


def test_a_seed_gives_the_same_bits_on_threads_and_on_a_cluster(monkeypatch):
    monkeypatch.setattr("sweep.engine._threads.Threads.least_seconds", 1e-5)
    alone = sweep.fit(SMALL, workers=1)
    xr.testing.assert_identical(sweep.fit(SMALL, workers=3), alone)
    with distributed.LocalCluster(n_workers=2, processes=False, dashboard_address=None) as cluster:
        xr.testing.assert_identical(sweep.fit(SMALL, client=cluster), alone)
    assert not np.array_equal(sweep.fit(SMALL | {"seed": 2})["beta"], alone["beta"])


def test_an_interrupted_fit_continues_to_the_same_bits(monkeypatch, capsys):
    stages, advance = [], _sampler.next_stage

    def interrupted(*arguments):
        stages.append(arguments[0].heat)
        if len(stages) == 3:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(_sampler, "next_stage", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep.fit(SMALL | {"seed": None}, "fit.nc")
    resumed = sweep.fit(SMALL | {"seed": None}, "fit.nc")
    assert "reused 3 stages" in capsys.readouterr().err
    assert stages[3] == stages[2] > 0
    assert not Path("fit.nc.checkpoint").exists()
    xr.testing.assert_equal(resumed, sweep.fit(SMALL | {"seed": int(resumed.attrs["seed"])}))


@pytest.fixture
def stored(cli):
    Path("beds.csv").write_text("day,in_bed\n" + "".join(f"{day + 1},{n}\n" for day, n in enumerate(IN_BED)))
    table = {k: v for k, v in SCHOOL["observations"]["in_bed"].items() if k not in ("times", "values")}
    study = SMALL | {"observations": {"in_bed": table | {"file": "beds.csv"}}}
    Path("school.toml").write_text(tomli_w.dumps(study))
    outcome = cli("fit", "school.toml", "-o", "fit.nc", "--strict")
    assert (outcome.code, outcome.err) == (0, "")
    return outcome


def test_a_result_shows_and_repeats_without_its_files(cli, stored):
    assert "converged: 804 draws" in stored.out
    assert "of 14 lie in the 95% band" in stored.out
    Path("beds.csv").unlink()
    Path("sir.toml").unlink()
    assert cli("show", "fit.nc").out in stored.out
    assert cli("fit", "fit.nc", "-o", "again.nc").code == 0
    xr.testing.assert_identical(xr.load_dataset("again.nc"), xr.load_dataset("fit.nc"))


def test_other_data_make_it_another_study(cli, stored):
    Path("beds.csv").write_text(Path("beds.csv").read_text().replace("298", "299"))
    assert "different study" in cli("fit", "school.toml", "-o", "fit.nc").err


@pytest.mark.parametrize("command", ["run", "analyze", "compare", "frontier", "optimize"])
def test_commands_for_other_results_refuse_a_fit(cli, stored, command):
    outcome = cli(command, "fit.nc")
    assert outcome.code == 2


def test_strict_makes_an_unconverged_fit_exit_with_4(cli, stored, monkeypatch):
    monkeypatch.setattr(_sampler, "_ROUNDS", ((40, 0),))
    assert cli("fit", "school.toml", "-o", "stuck.nc").code == 0
    outcome = cli("fit", "school.toml", "-o", "stuck.nc", "--strict")
    assert outcome.code == 4
    assert "NOT CONVERGED" in outcome.out


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_a_sweep_and_a_search_take_the_draws(stored):
    fit = xr.load_dataset("fit.nc")
    study = {"model": "sir.toml", "design": {"method": "table", "file": "fit.nc"}}
    swept = sweep.run(study | {"outputs": {"R0": "R0", "twice": "2 * d"}})
    assert swept["twice"].values.tolist() == (2 * fit["d"]).values.tolist()
    assert swept["R0"].values == pytest.approx((fit["beta"] / fit["gamma"]).values)
    policy = {
        "controls": {"u": [0, 1]},
        "minimize": "cost",
        "require": [{"output": "R", "below": 1, "probability": 0.9}],
    }
    best = sweep.optimize(study | {"outputs": {"cost": "u", "R": "(1 - u) * R0"}, "policy": policy})
    assert best["u_optimal"] == pytest.approx(1 - 1 / float(fit["R0"].quantile(0.9)), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*ArviZ", "ignore:(?s).*ArviZ")
def test_a_fit_opens_in_arviz(stored):
    import arviz

    data, fit = sweep.to_arviz("fit.nc"), xr.load_dataset("fit.nc")
    summary = arviz.summary(data, round_to="none")
    assert dict(data.posterior.sizes) == {"chain": 8, "draw": 100}
    assert list(summary.index) == ["beta", "gamma", "d", "R0"]
    assert summary.loc["beta", "mean"] == pytest.approx(float(fit["beta_mean"]), abs=1e-3)
    assert summary["r_hat"].max() < 1.03
    assert data.observed_data["in_bed"].values.tolist() == IN_BED

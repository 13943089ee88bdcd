"""A fit as a command, a stored result, and the input of other work."""

import re
from pathlib import Path

import distributed
import numpy as np
import pytest
import tomli_w
import xarray as xr
from scipy import stats

import sweep
from sweep.fitting._sampling import rounds, sampler
from tests.fitting.studies import IN_BED, SCHOOL, line, normal

SMALL = SCHOOL | {"fit": {"draws": 804}}


def test_a_seed_gives_the_same_bits_on_threads_and_on_a_cluster(monkeypatch):
    monkeypatch.setattr("sweep.engine._threads.Threads.least_seconds", 1e-5)
    alone = sweep.fit(SMALL, workers=1)
    xr.testing.assert_identical(sweep.fit(SMALL, workers=3), alone)
    with distributed.LocalCluster(n_workers=2, processes=False, dashboard_address=None) as cluster:
        xr.testing.assert_identical(sweep.fit(SMALL, client=cluster), alone)
    assert not np.array_equal(sweep.fit(SMALL | {"seed": 2})["beta"], alone["beta"])


def test_an_interrupted_fit_continues_to_the_same_bits(monkeypatch, capsys):
    powers, stage = [], sampler._stage

    def interrupted(*arguments):
        powers.append(arguments[-1])
        if len(powers) == 3:
            raise KeyboardInterrupt
        return stage(*arguments)

    monkeypatch.setattr(sampler, "_stage", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep.fit(SMALL | {"seed": None}, "fit.nc")
    resumed = sweep.fit(SMALL | {"seed": None}, "fit.nc")
    assert "reused 3 rounds" in capsys.readouterr().err
    assert powers[3] == powers[2] > 0
    assert not Path("fit.nc.checkpoint").exists()
    xr.testing.assert_equal(resumed, sweep.fit(SMALL | {"seed": int(resumed.attrs["seed"])}))


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_a_time_limit_writes_flagged_draws_and_loses_no_work(monkeypatch, capsys):
    """Each attempt gets a few more steps, so the limit falls in every phase."""
    whole, allowed, faults = sweep.fit(SMALL), [0], set()

    def is_past(_):
        allowed[0] -= 1
        return allowed[0] < 0

    monkeypatch.setattr(rounds, "is_past", is_past)
    for steps in range(2, 60, 3):
        allowed[0] = steps
        fit = sweep.fit(SMALL | {"fit": {"draws": 804, "max_time": f"{steps} hours"}}, "fit.nc")
        if not fit["fit_status"]:
            break
        assert fit["beta"].shape == (804,)
        assert "stopped by max_time" in fit.attrs["cautions"]
        assert Path("fit.nc.checkpoint").exists()
        faults.add(fit.attrs["caution"].split(": ")[1][:9])
    assert {"the data ", "its chain"} < faults
    assert "resuming from the checkpoint" in capsys.readouterr().err
    assert not Path("fit.nc.checkpoint").exists()
    assert fit.attrs["fingerprint"] == whole.attrs["fingerprint"]
    xr.testing.assert_equal(fit, whole)


@pytest.mark.parametrize("limit", [5, "5", "0 s", "5 months", "soon"])
def test_a_time_limit_needs_a_unit(limit):
    with pytest.raises(sweep.InputError, match=r"max_time.*with its unit"):
        sweep.fit(SCHOOL | {"fit": {"max_time": limit}})
    with pytest.raises(sweep.InputError, match=r"max_time.*with its unit"):
        sweep.fit(SCHOOL, max_time=limit)


def test_progress_names_each_phase_and_the_time_left(monkeypatch):
    lines = []
    monkeypatch.setattr("sweep.engine._progress.Progress.report", lambda _, text: lines.append(text))
    sweep.fit(SMALL)
    assert any(each.startswith("taking in the data") and each.endswith("not yet known") for each in lines)
    assert any(re.fullmatch(r"sampling, [\d,]+ runs, about [\d.]+ s left", each) for each in lines)


def test_a_fit_that_memory_cannot_hold_is_refused_before_it_runs(cli):
    study = SCHOOL | {"fit": {"draws": 1_000_000}, "outputs": {"curve": "series(I)"}}
    study |= {"solver": {"t_end": 14, "times": {"num": 100_000}}}
    Path("huge.toml").write_text(tomli_w.dumps(study))
    for command in ("fit", "check"):
        outcome = cli(command, "huge.toml")
        assert outcome.code == 2
        assert "[fit] draws: this fit needs about 2.4e+03 GB" in outcome.err


def test_check_says_that_it_cannot_know_how_long_a_long_fit_takes(cli, stored, monkeypatch):
    monkeypatch.setattr("sweep.engine._needs.rehearsal._SECONDS", 0)
    assert "cannot be known" in cli("check", "school.toml").out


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


def test_strict_makes_an_unconverged_fit_exit_with_4(cli, stored):
    assert cli("fit", "school.toml", "-o", "stuck.nc", "--max-time", "0.0001 s").code == 0
    outcome = cli("fit", "school.toml", "-o", "stuck.nc", "--max-time", "0.0001 s", "--strict")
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


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning", "ignore:(?s).*ArviZ")
def test_arviz_gets_what_loo_and_predictive_checks_need():
    """For a straight line, leaving out a value has a closed form. One row is a gap, and one is held out."""
    import arviz

    times, seen = np.arange(1.0, 15), np.arange(14) + np.random.default_rng(0).normal(size=14)
    values = [np.nan if time == 3 else each for time, each in zip(times, seen, strict=True)]
    study = line({"a": normal(0, 3), "b": normal(0, 3)}, times, values) | {"fit": {"until": 13}}
    data, used = sweep.to_arviz(sweep.fit(study)), (times != 3) & (times != 14)
    precision = np.linalg.inv(9 * (1 + np.outer(times[used], times[used])) + np.eye(12))
    spreads = np.diagonal(precision) ** -0.5
    exact = stats.norm.logpdf(precision @ seen[used] * spreads**2, scale=spreads).sum()
    assert data.log_likelihood["y_time"].values.tolist() == times[used].tolist()
    assert arviz.loo(data).iloc[0] == pytest.approx(exact, abs=0.15)
    assert data.log_likelihood["y"].sum("y_time").values == pytest.approx(
        data.sample_stats["total_log_likelihood"].values
    )
    noise = data.posterior_predictive["y"] - (
        data.posterior["b"] + data.posterior["a"] * data.observed_data["y_time"]
    )
    assert (float(noise.mean()), float(noise.std())) == pytest.approx((0, 1), abs=0.02)

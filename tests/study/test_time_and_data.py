"""Dates, series and events, from a study file to its result."""

import re
from datetime import date
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep
from sweep import InputError, Study
from sweep.study._study import plan_of
from tests.engine.studies import assert_same_bits
from tests.study.files import study_file

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def test_pulses_of_vaccination():
    study = """
        events.campaign = { at = [10, 20], set = { S = "0.7 * S" } }
        solver.t_end = 200
        outputs = { cases = "integral(new_cases)", peak = "peak(I)", rounds = "count(campaign)" }
    """
    run = sweep.run(study_file(study)).squeeze()
    np.testing.assert_allclose([run.cases, run.peak, run.rounds], [46855.558, 13649.959, 2], rtol=2e-6)


def test_weekly_incidence():
    study = """
        parameters = { beta = 0.3, N = 1e6 }
        solver = { t_end = 140, times = { start = 7, stop = 140, every = 7 } }
        outputs.weekly = "incidence(new_cases)"
    """
    weekly = sweep.run(study_file(study)).weekly.squeeze()
    assert "date" not in weekly.coords
    np.testing.assert_allclose(weekly.sel(time=[7, 63, 140]), [45.825211, 241632.93, 172.96421], rtol=1e-5)


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_late_start_and_a_dated_cut(quote):
    study = """
        parameters = { N = 1e6, cut = 0, beta = "0.2 * (1 + 0.3 * cos(2 * pi * t / 365)) * (1 - cut)" }
        schedule.cut = { times = [`2021-04-11`], values = [0.2] }
        solver = { origin = `2021-01-01`, t_start = `2021-03-02`, t_end = 260 }
        outputs.cases = "integral(new_cases)"
    """
    assert sweep.run(study_file(study.replace("`", quote))).cases.item() == pytest.approx(136843.85, rel=1e-5)


def test_vaccination_from_the_endemic_state():
    study = """
        parameters = { N = 1, mu = "1/25550" }
        initial = { S = "endemic(S)", I = "endemic(I)" }
        schedule.p = { times = [0], values = [0.5] }
        solver.t_end = 3650
        outputs.cases = "integral(new_cases)"
    """
    assert sweep.run(study_file(study)).cases.item() == pytest.approx(0.046170019, rel=1e-5)


def test_a_target_r0_is_met_in_each_run():
    study = """
        parameters.beta = { R0 = "target", at = { mu = 0 } }
        parameters.target = { value = 2, unit = "1", description = "R0 without deaths" }
        uncertain = { target = [1.5, 3], gamma = [0.1, 0.2] }
        grid.mu = [0, 0.1]
        design = { method = "lhs", n = 16 }
        outputs = { R0 = "R0", rate = "beta" }
    """
    result = sweep.run(study_file(study))
    assert (result.target.long_name, result.target.units) == ("R0 without deaths", "1")
    beta = result.target * result.gamma
    xr.testing.assert_allclose(result.rate, beta.broadcast_like(result.rate), rtol=1e-8)
    xr.testing.assert_allclose(result.R0, (beta / (result.gamma + result.mu)).T, rtol=1e-8)


DATED = """
    uncertain.opens = [2020-02-01, "2020-03-01"]
    grid.closes = { start = 2020-03-31, stop = 2020-06-01, every = "month" }
    design = { method = "lhs", n = 20 }
    solver = { t_start = 2020-01-01, t_end = 2021-01-01, times = { every = "6 months" } }
    outputs = { days = "closes - opens", end = "closes", clock = "series(t)" }
    thresholds.end = 2020-04-15
"""


def test_dates_in_ranges_grids_times_and_thresholds():
    result = sweep.run(study_file(DATED), "dated.nc")
    assert (result.opens.min() // 2, result.opens.max() // 2) == pytest.approx((15.5, 29), abs=0.5)
    assert result.closes.values.tolist() == [90, 120, 151]
    assert result.time.values.tolist() == [0, 182, 366]
    assert result.end_exceedance.squeeze().values.tolist() == [0, 1, 1]
    for each in (result, xr.load_dataset("dated.nc"), sweep.analyze("dated.nc"), sweep.run("study.toml")):
        assert each.clock_mean.date.dt.strftime("%F").values.tolist() == [
            "2020-01-01",
            "2020-07-01",
            "2021-01-01",
        ]
        assert each.closes_date.dt.strftime("%F").values.tolist() == [
            "2020-03-31",
            "2020-04-30",
            "2020-05-31",
        ]
    assert sweep.to_frame(result, "clock").date.iloc[1] == pd.Timestamp(2020, 7, 1)


def test_dates_of_python_and_of_the_plague_years():
    study = plan_of(Study(study_file(DATED))).source.data
    solver = {"t_start": date(1666, 6, 18), "t_end": np.datetime64("1666-10-20"), "times": [date(1666, 7, 3)]}
    sweep.run({"model": "model.toml", "solver": solver, "outputs": {"clock": "series(t)"}}, "eyam.nc")
    result = sweep.run("eyam.nc", "again.nc")
    assert (result.clock.item(), str(result.date.values[0])) == (15, "1666-07-03T00:00:00")
    times = pd.date_range("2020-01-08", periods=3, freq="7D")
    assert plan_of(Study(study | {"solver": study["solver"] | {"times": times}})).solver.times == (7, 14, 21)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t_start = 2020-01-01, ", "", "Set origin"),
        ("2021-01-01", "2019-01-01", "[solver] t_end"),
        ("2021-01-01", '"03/04/2021"', "could be 3 April 2021 or 4 March 2021"),
        ("2021-01-01", '"2021-02-30"', "is not a day"),
        ('"month"', "2020-01-02", "this is a date, but a number is needed"),
        ('[2020-02-01, "2020-03-01"]', '{ dist = "normal", mean = 2020-02-01, sd = 2020-01-05 }', "opens.sd"),
        ("days =", "date =", 'the result uses the name "date"'),
        ("days =", "closes_date =", 'the result uses the name "closes_date"'),
        ("2020-04-15", "12:30:00", "[thresholds] end"),
    ],
)
def test_bad_dates(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(study_file(DATED.replace(old, new)))


WEATHER = pd.DataFrame(
    {"day": pd.date_range("2021-01-01", periods=120), "rain": np.random.default_rng(1).uniform(0.5, 1.5, 120)}
)
CAMPAIGNS = """
    data.rain = { file = "weather.csv", time = "day", column = "rain" }
    parameters = { beta = "b * rain * (1 - cut)", cut = 0 }
    events.campaign = { at = ["begin", "begin + 10"], set = { S = "0.7 * S" } }
    events.closure = { when = "I > trigger", once = true, set = { cut = 0.5 }, active = false }
    uncertain = { b = [0.3, 0.5], begin = [2021-01-10, 2021-01-30], trigger = [100, 60000] }
    design = { method = "sobol", n = 256 }
    solver = { t_start = 2021-01-01, t_end = 100, rtol = 1e-9 }
    outputs = { cases = "integral(new_cases)", closed = "count(closure)", reached = "first_time(I > 20000)" }
    [scenarios]
    vaccinate = {}
    close = { events = { campaign = false, closure = true } }
"""


def by_scipy(run, pulses, trigger):
    def rhs(t, y):
        new = run.b * np.interp(t, np.arange(120), WEATHER.rain) * share * y[0] * y[1] / 1e5
        return [-new, new - 0.1 * y[1], new]

    def crossing(t, y):
        return y[1] - trigger

    crossing.terminal, share, t, y = True, 1.0, 0.0, [1e5 - 10, 10, 0]
    for stop in sorted({*range(1, 101), *pulses}):
        while t < stop:
            found = solve_ivp(rhs, (t, stop), y, "DOP853", rtol=1e-11, atol=1e-9, events=crossing)
            t, y = found.t[-1], found.y[:, -1]
            if found.status == 1:
                share, trigger = 0.5, np.inf
        y = y * [0.7 if stop in pulses else 1, 1, 1]
    return y[2], float(share < 1)


@pytest.fixture
def campaigns():
    WEATHER.to_csv("weather.csv", index=False)
    return study_file(CAMPAIGNS)


def test_scenarios_switch_events_under_measured_weather(campaigns):
    result = sweep.run(campaigns)
    for run in sweep.to_frame(result.isel(sample=slice(0, 30, 5))).itertuples():
        acts = ([run.begin, run.begin + 10], np.inf) if run.scenario == "vaccinate" else ([], run.trigger)
        assert (run.cases, run.closed) == pytest.approx(by_scipy(run, *acts), rel=1e-6)
    never = np.isinf(result.reached)
    assert never.any("sample").all() and (result.status == 0).all()
    assert (result.reached_infinite == never.sum("sample")).all()
    assert np.isinf(result.reached_mean).all() and np.isnan(result.reached_ST).all()


def test_the_bits_need_no_file_and_no_particular_chunks_or_workers(campaigns):
    result = sweep.run(campaigns, "first.nc", workers=1)
    study = Study(campaigns)
    for name in ("weather.csv", "model.toml", "study.toml"):
        Path(name).unlink()
    assert_same_bits(sweep.run("first.nc", workers=3), result)
    plan = plan_of(study)
    for start, stop in ((7, 44), (100, 101)):
        labels = np.resize(["close", "vaccinate"], stop - start)
        batch = plan.evaluator(plan.design.rows(start, stop) | {"scenario": labels}, stop - start)
        expected = result.cases[:, start:stop].sel(scenario=xr.DataArray(labels, dims="sample"))
        np.testing.assert_array_equal(batch.values["cases"], expected)
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as pool:
        assert_same_bits(sweep.run(study, client=pool), result)


def test_a_study_with_other_numbers_in_its_data_is_another_study(campaigns):
    first = plan_of(Study(campaigns))
    sweep.run(campaigns, "first.nc").close()
    in_memory = first.source.data | {"data": {"rain": {"file": WEATHER, "time": "day", "column": "rain"}}}
    assert plan_of(Study(in_memory)).fingerprint == first.fingerprint
    WEATHER.assign(rain=WEATHER.rain.where(WEATHER.index != 50, 1)).to_csv("weather.csv", index=False)
    with pytest.raises(InputError, match="overwrite"):
        sweep.run(campaigns, "first.nc")


def test_scenarios_change_series_schedules_and_keys_of_events():
    study = """
        data.T = { times = [0, 10], values = [0, 10] }
        parameters.u = 0
        schedule.u = { times = [5], values = [100] }
        events.e = { at = 2, set = { S = 0 } }
        solver.t_end = 10
        outputs = { area = "integral(T + u)", emptied = "first_time(S < 1)" }
        [scenarios]
        base = {}
        warm = { parameters.T = "T + 2", schedule.u = false, events.e.at = 3 }
        flat = { data.T = { times = [0, 10], values = [1, 1] }, events.e.when = "t > 4" }
    """
    result = sweep.run(study_file(study)).squeeze()
    np.testing.assert_allclose([result.area, result.emptied], [[550, 70, 510], [2, 3, 4]], rtol=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t_end = 100", "t_end = 130", "outside"),
        ("campaign = false", "campain = false", 'Did you mean "campaign"'),
        ("vaccinate = {}", "vaccinate.schedule.cut = false", "is not in [schedule]"),
        ("b = [0.3", "rain = [0, 1], b = [0.3", '"rain" is also in'),
        ("cut = 0 }", "cut = 0, rain = 1 }", '"rain" is also in'),
        ("b * rain", "b", "nothing uses it"),
    ],
)
def test_bad_series_and_events(campaigns, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(study_file(CAMPAIGNS.replace(old, new)))

"""Comparisons at several prices, and what drives the gain of the best option, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.analysis._verdict import Verdict
from sweep.store._output import write_dataset
from tests.policy.test_information import ACT, NORMAL, decision, normal_value
from tests.policy.toy import toy_run

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning", "error::RuntimeWarning")

PRICES = np.arange(0.0, 9)


def acting(price=None, grid=None, **tables):
    """Acting averts 1 + a / 2 at a cost of 4 + v."""
    outputs = {"cases": "10 - u * (1 + a / 2)", "cost": "u * (4 + v)"}
    compare = {"outcome": "cases", "cost": "cost"} | ({} if price is None else {"price": price})
    uncertain = dict.fromkeys("av", NORMAL)
    return toy_run(
        outputs, grid or {}, uncertain, n=4096, method="lhs", scenarios=ACT, compare=compare, **tables
    )


def test_the_curves_against_the_price():
    found = sweep.compare(acting({"start": 0, "stop": 8, "num": 9}))
    mean, sd = PRICES - 4, np.hypot(PRICES / 2, 1)
    assert found.price.values.tolist() == PRICES.tolist()
    assert found.averted.dims == ("scenario",)
    assert found.net_benefit.sel(scenario="act").values == pytest.approx(mean, abs=0.01)
    chance = stats.norm.cdf(mean / sd)
    assert found.probability_best.sel(scenario="act").values == pytest.approx(chance, abs=0.015)
    assert found.acceptability_frontier.values == pytest.approx(np.maximum(chance, 1 - chance), abs=0.015)
    assert found.evpi.values == pytest.approx(normal_value(mean, sd), abs=0.025)
    assert found.evppi.sel(factor="v").values == pytest.approx(normal_value(mean, 1), abs=0.03)
    assert found.gain_price == 4
    assert found.gain_shapley.values == pytest.approx([0.8, 0.2], abs=0.02)


def test_each_price_of_several_gives_what_it_gives_alone():
    result = acting(grid={"w": [1, 2]}, parameters={"u": "0 * w"})
    several = sweep.compare(result, baseline="wait", price=np.array([5, 2]))
    alone = sweep.compare(result, baseline="wait", price=5)
    assert "price" not in alone.dims and alone.attrs["price"] == 5
    for name in ("net_benefit", "net_benefit_low", "probability_best", "evpi", "evppi", "evppi_conf"):
        assert (several[name].sel(price=5, drop=True) == alone[name]).all()


@pytest.mark.parametrize(
    ("price", "fault"),
    [([1, -1], "0 or more"), ([1, 1], "more than once"), ([], "is empty"), ({"start": 0, "stop": 1}, "num")],
)
def test_bad_prices(price, fault):
    with pytest.raises(sweep.InputError, match=fault):
        sweep.compare(acting(), price=price)


def test_a_grid_key_called_price_stops_only_a_range(tmp_path):
    compare = {"outcome": "cases", "price": 2}
    result = toy_run({"cases": "a - price"}, {"price": [1, 2]}, {"a": NORMAL}, compare=compare)
    assert sweep.compare(result).net_benefit.values == pytest.approx([0, 2])
    assert "price of 2" in sweep.write_report(result, tmp_path / "brief.html", brief=True).read_text()
    with pytest.raises(sweep.InputError, match="need the name price"):
        sweep.compare(result, price=[1, 2])


def test_the_gain_is_that_of_the_best_option_over_the_next():
    outputs = {"cases": "100 * w + where(u == 1, a - 5, 0) + where(u == 2, 2 * v - 6, 0)"}
    result = toy_run(outputs, {"u": [0, 1, 2]}, dict.fromkeys("avw", NORMAL), n=4096, method="lhs")
    found = sweep.compare(result, "cases", price=1)
    assert found.gain_sign.values.tolist() == [0, -1, 1]
    assert found.gain == pytest.approx(1, abs=0.01)
    assert found.gain_verdict == Verdict.CONVERGED
    assert found.gain_shapley.values == pytest.approx([0.2, 0.8, 0], abs=0.02)
    assert ((found.gain_shapley_low < [0.2, 0.8, 0]) & (found.gain_shapley_high > [0.2, 0.8, 0])).all()


def test_the_verdict_on_a_gain_can_be_bad():
    uncertain = dict.fromkeys("av", NORMAL)
    assert sweep.compare(decision("a + v", uncertain, n=64)).gain_verdict == Verdict.NOT_CONVERGED
    assert sweep.compare(decision("1 + 0 * v", uncertain, n=64)).gain_verdict == Verdict.CONSTANT
    with pytest.warns(sweep.SweepWarning, match="left out"):
        failing = sweep.compare(decision("log(a + 2) + v", uncertain, n=256))
    assert failing.gain_verdict == Verdict.FAILED_RUNS
    assert failing.gain_shapley.isnull().all()


def test_the_terminal_the_page_and_the_brief(cli, tmp_path):
    write_dataset(acting([0, 2, 6, 8]), "act.nc", overwrite=False)
    shown = " ".join(cli("compare", "act.nc", "--price", 2, "--price", 6, "--price", 7).out.split())
    assert "up to 4 it is wait; and above that, act." in shown
    assert len(cli("compare", "act.nc", "--csv").out.splitlines()) == 1 + 4 * 2
    page = sweep.write_report("act.nc", "page.html").read_text()
    brief = sweep.write_report("act.nc", "brief.html", brief=True).read_text()
    for figure in ("acceptability", "information", "plane"):
        assert f'alt="{figure}:' in page
        assert f'alt="{figure}:' in brief
    assert 'alt="gain:' in page
    assert sweep.explain("act.nc", best="act", price=4).density > 0.8
    with pytest.raises(sweep.InputError, match="Give one with --price"):
        sweep.explain("act.nc", best="act")

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import dates

import sweep
from tests.report.layout import overlaps

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

DECAY = {
    "name": "decay",
    "time_unit": "day",
    "parameters": {"k": 0.01},
    "flows": {"I -> R": "k * I"},
    "initial": {"I": 100, "R": 0},
}
STUDY = {
    "model": DECAY,
    "seed": 1,
    "uncertain": {"k": [0.01, 0.03]},
    "design": {"method": "sobol", "n": 256},
    "solver": {"t_start": "2021-01-01", "t_end": 100},
    "events": {"refill": {"when": "I < 50", "set": {"I": 100}, "active": False}},
    "scenarios": {"nothing": {}, "topped_up": {"events": {"refill": True}}},
    "outputs": {"last": "final(I)"},
}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_the_epidemic_curve_has_its_band_dates_and_events(keep):
    result = sweep.run(STUDY | {"store": {"keep": keep}})
    ax = sweep.plot.epidemic(result)
    nothing, _, marks = ax.lines
    days = nothing.get_xdata() - dates.date2num(np.datetime64("2021-01-01"))
    assert days[[0, -1]] == pytest.approx([0, 100])
    assert nothing.get_ydata() == pytest.approx(100 * np.exp(-0.02 * days), rel=0.12)
    band = ax.collections[0].get_paths()[0].vertices
    ends = band[band[:, 0] == band[:, 0].max(), 1]
    assert [ends.min(), ends.max()] == pytest.approx(100 * np.exp([-2.9, -1.1]), rel=0.1)
    assert "refill fires" in [text.get_text() for text in ax.get_legend().get_texts()]
    first, *later = marks.get_xdata() - nothing.get_xdata()[0]
    assert np.log(2) / 0.03 < first < np.log(2) / 0.01
    assert later == pytest.approx(first * np.arange(2, len(later) + 2), abs=0.7)
    assert overlaps(partial(sweep.plot.epidemic, result)) == []


def test_a_report_has_the_curve_and_the_diagram_unasked(tmp_path):
    page = sweep.write_report(sweep.run(STUDY), tmp_path / "page.html").read_text(encoding="utf-8")
    assert 'alt="epidemic_curve: ' in page
    assert 'alt="flow_diagram: ' in page


@pytest.mark.parametrize("name", ["sirs_si_control", "dengue_temperature", "dengue_age", "dengue_serotypes"])
def test_diagrams_are_legible(name):
    assert overlaps(partial(sweep.plot.flows, sweep.load_model(name))) == []


def test_a_diagram_has_a_box_for_each_state_and_an_arrow_for_each_flow():
    ax = sweep.plot.flows(sweep.load_model(DECAY | {"flows": {"-> I": 1, "I -> R": "k * I", "R ->": "R"}}))
    assert [text.get_text() for text in ax.texts] == ["I", "R"]
    assert len(ax.patches) == 3


def test_plots_take_what_simulate_gives():
    times = np.linspace(0, 100, 11)
    runs = sweep.load_model(DECAY).simulate(times, {"k": [0.01, 0.02, 0.03]})
    for ax in (sweep.plot.fan(runs), sweep.plot.fan(runs["I"]), sweep.plot.epidemic(runs, "I")):
        assert ax.lines[0].get_ydata() == pytest.approx(100 * np.exp(-0.02 * times))
    assert sum(bar.get_height() for bar in sweep.plot.distribution(runs, "R", at={"time": 50}).patches) == 3
    with pytest.raises(sweep.InputError, match='no series "S"'):
        sweep.plot.fan(runs, "S")

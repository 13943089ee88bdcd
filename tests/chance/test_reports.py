import numpy as np
import pytest

import sweep
from sweep.report._course.realisations import outbreak_sizes
from sweep.report._selection import selected
from tests.chance.models import CASES, SIR

STUDY = {
    "model": SIR,
    "seed": 1,
    "design": {"method": "lhs", "n": 100},
    "solver": {"t_end": 50, "method": "binomial", "step": 0.03},
}


@pytest.fixture(scope="module")
def result():
    return sweep.run(sweep.Study(STUDY | {"outputs": {"cases": CASES}}))


def test_the_curve_shows_single_runs_over_its_band(result):
    single = [line.get_ydata() for line in sweep.plot.epidemic(result).lines if line.get_linewidth() < 1]
    assert len(single) == 24
    assert all(run[0] == 1 and (run == np.round(run)).all() for run in single)


@pytest.mark.parametrize("is_stored", [True, False])
def test_outbreak_sizes_are_those_of_the_studys_own_runs(result, is_stored):
    shown = result if is_stored else sweep.run(sweep.Study(STUDY | {"outputs": {"top": "peak(I)"}}))
    with selected(shown, None) as selection:
        bars = [bar.get_height() for bar in outbreak_sizes(selection).patches]
    assert bars == pytest.approx(np.histogram(result["cases"], [0, 1, 2, 4, 8, 16, 32])[0])


def test_the_terminal_and_the_page_say_how_the_runs_were_made(result, cli):
    result.to_netcdf("runs.nc")
    shown = cli("show", "runs.nc").out
    assert "100 random runs" in shown
    assert cli("report", "runs.nc", "-o", "runs.html").code == 0
    with open("runs.html", encoding="utf-8") as page:
        for text in (shown, page.read()):
            assert "lengthen the mean stay in I by 1.5%" in text
            assert "cases counts the jumps of S + I" in text

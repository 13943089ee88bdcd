import html
import io
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.fitting.studies import IN_BED, SCHOOL
from tests.report.layout import overlaps


@pytest.fixture
def fit():
    return sweep.fit(SCHOOL | {"fit": {"draws": 800, "until": 11}, "solver": {"t_end": 20}})


def test_the_page_has_findings_and_every_figure(fit):
    page = html.unescape(sweep.write_report(fit, "fit.html").read_text(encoding="utf-8"))
    for text in (
        "The fit converged",
        "that were held out, ",
        "for repeating the last fitted row",
        "R0 is about 3.",
        "Rt is about 0.",
        "first falls below 1",
    ):
        assert text in page
    for figure in ("in_bed_predictive", "in_bed_forecast", "posterior", "pairs", "R0", "Rt"):
        assert f'alt="{figure}: ' in page


def test_plots_show_the_stored_numbers_without_overlaps(fit):
    points = [
        line.get_xydata() for line in sweep.plot.predictive(fit).lines if line.get_linestyle() == "None"
    ]
    assert sorted(map(tuple, np.vstack(points))) == list(enumerate(IN_BED, 1))
    median = sweep.plot.reproduction_number(fit).lines[0].get_ydata()
    assert median[0] == pytest.approx(np.median(fit["R0"]) * 762 / 763, rel=0.02)
    for plot in ("predictive", "forecast", "posterior", "pairs", "reproduction_number"):
        assert overlaps(partial(getattr(sweep.plot, plot), fit)) == []


def test_tables_hold_the_draws_and_the_predictions(fit):
    def table(name):
        sweep.write_csv(fit, text := io.StringIO(), name)
        return pd.read_csv(io.StringIO(text.getvalue()), float_precision="round_trip")

    assert table(None)["beta"].tolist() == fit["beta"].values.tolist()
    assert table("summaries").query("output == 'd' and statistic == 'mean'")["value"].item() == fit["d_mean"]
    rows = table("predictions")
    assert rows.query("statistic == 'observed'")["value"].tolist() == IN_BED
    assert rows.query("statistic == 'forecast' and level == 0.5")["time"].tolist() == list(range(15, 21))


def test_findings_say_which_estimates_they_leave_to_the_table():
    study = SCHOOL | {"fit": {"draws": 200}, "outputs": {f"x{at}": f"{at} * beta" for at in range(1, 12)}}
    page = html.unescape(sweep.write_report(sweep.fit(study), "fit.html").read_text(encoding="utf-8"))
    assert "These are 12 of 14 estimates. The table has x10 and x11 too." in page

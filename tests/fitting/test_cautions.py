import json
import warnings

import numpy as np
import pytest

import sweep
from tests.fitting.studies import line, normal

TIMES = np.arange(1.0, 31)
NOISE = np.random.default_rng(3).normal(size=30)
WIDE = {"a": [-5, 5], "b": [-20, 20]}


def cautions(study):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sweep.fit(study | {"fit": {"draws": 2000}})
    stored = json.loads(fit.attrs["cautions"])
    assert [str(each.message) for each in caught] == stored
    return stored


def test_a_sound_fit_has_none_though_it_lies_near_one_end_of_a_wide_prior():
    assert cautions(line({"a": [0, 500], "b": [-20, 20]}, TIMES, 2 * TIMES + NOISE)) == []


def test_a_parameter_that_the_data_did_not_inform():
    study = line(WIDE | {"c": normal()}, TIMES, 2 * TIMES + NOISE) | {"outputs": {"twice": "2 * c"}}
    (found,) = cautions(study)
    assert "did not inform c:" in found


@pytest.mark.parametrize(("formula", "names"), [("p * q", "p and q"), ("p * q * r", "p, q and r")])
def test_parameters_that_only_a_combination_identifies(formula, names):
    uncertain = {name: [0.5, 3] for name in formula.split(" * ")} | {"b": [-20, 20]}
    (found,) = cautions(line(uncertain, TIMES, 2 * TIMES + 4 * NOISE, sd=4) | {"parameters": {"a": formula}})
    assert f"only a combination of {names}," in found


@pytest.mark.parametrize(
    ("limits", "side"), [([0, 1.97], "upper limit, 1.97"), ([2.1, 5], "lower limit, 2.1")]
)
def test_a_posterior_piled_at_a_limit(limits, side):
    (found,) = cautions(line(WIDE | {"a": limits}, TIMES, 2 * TIMES + NOISE))
    assert f"of a is piled at its prior's {side}" in found


@pytest.mark.parametrize(
    ("seen", "sd", "fault"),
    [
        (2 * TIMES + 4 * NOISE, 1, "values lie outside its 95% band"),
        (2 * TIMES + 0.3 * NOISE + 12 * (TIMES == 17), 1, "the value at t = 17 lies far outside"),
        (0.05 * TIMES**2, 4, "in stretches"),
    ],
)
def test_a_model_that_misses_the_data(seen, sd, fault):
    (found,) = cautions(line(WIDE, TIMES, seen, sd=sd))
    assert "misses the data of y" in found
    assert fault in found


def test_chains_that_cannot_move_do_not_count_as_converged(monkeypatch):
    monkeypatch.setattr("sweep.fitting._sampling.moves.Mover.step", lambda *_: None)
    monkeypatch.setattr("sweep.fitting._sampling.sizes.Sizes.most_free_steps", 100)
    with pytest.warns(sweep.SweepWarning) as caught:
        fit = sweep.fit(line(WIDE, TIMES, 2 * TIMES + NOISE))
    assert "has not converged" in str(caught[0].message)
    assert fit["fit_status"] == 1


def test_a_forecast_that_is_worse_than_repeating_the_last_row():
    study = line(WIDE, TIMES, 2 * np.minimum(TIMES, 20) + NOISE)
    with pytest.warns(sweep.SweepWarning, match="worse than repeating the last fitted row"):
        sweep.fit(study | {"fit": {"draws": 400, "until": 20}})


def test_a_forecast_that_beats_the_last_row_and_still_misses():
    bent = 2 * TIMES + 0.6 * np.maximum(TIMES - 20, 0) + NOISE
    with pytest.warns(sweep.SweepWarning, match=r"the forecast misses \d+ of the \d+ held-out values of y"):
        sweep.fit(line(WIDE, TIMES, bent) | {"fit": {"draws": 400, "until": 20}})
    assert cautions(line(WIDE, TIMES, 2 * TIMES + NOISE) | {"fit": {"draws": 400, "until": 20}}) == []

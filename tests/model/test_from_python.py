import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from sweep import InputError, load_model

DECAY = {"parameters": {"k": 1, "a": 2}, "equations": {"x": "-k * x"}, "initial": {"x": "a"}}


@pytest.fixture(scope="module")
def decay():
    return load_model(DECAY)


def test_a_data_frame_keeps_its_index():
    model = load_model("sir_si")
    frame = pd.DataFrame({"b": [3.0, 1.0, 2.0]}).sort_values("b")
    frame["R0"] = model.r0(frame).to_pandas()
    assert frame.R0.to_numpy() == pytest.approx(frame.b.to_numpy() * model.r0({"b": 1}).item())


@pytest.mark.parametrize("index", [["p", "q"], [7, 7], pd.MultiIndex.from_tuples([("a", 1), ("b", 0)])])
def test_any_kind_of_index_labels_the_samples(decay, index):
    frame = pd.DataFrame({"k": [1, 2]}, index)
    assert list(decay.evaluate({"y": "k"}, frame).y.to_pandas().items()) == list(frame.k.items())


def test_columns_are_matched_by_their_index(decay):
    k, a = pd.Series([1, 2], ["p", "q"]), pd.Series([20, 10], ["q", "p"])
    assert decay.evaluate({"y": "k + a"}, {"k": k, "a": a}).y.to_pandas().to_dict() == {"p": 11, "q": 22}
    with pytest.raises(InputError, match="another index"):
        decay.evaluate("k", {"k": k, "a": a.reset_index(drop=True)})


def test_a_series_is_one_set_of_parameters_and_a_string_is_one_output(decay):
    row = pd.Series({"k": 3, "a": 4})
    assert decay.evaluate("k * a", row)["k * a"].values.tolist() == [12]
    assert load_model(DECAY, parameters=row).initial == {"x": 4}


def test_rhs_serves_solve_ivp(decay):
    start = list(decay.initial.values())
    for function, k in ((decay.rhs, 1), (decay.rhs(), 1), (decay.rhs({"k": 2}), 2)):
        solution = solve_ivp(function, (0, 1), start, "Radau", rtol=1e-9, atol=1e-12, vectorized=True)
        assert solution.y[0, -1] == pytest.approx(2 * np.exp(-k), rel=1e-7)
    with pytest.raises(InputError, match="one value for each of the 1"):
        decay.rhs(0, [1, 2])


def test_a_callers_series_and_events_survive_pickling():
    changes = {"data": {"k": pd.Series([1.0, 3.0], [0, 2])}, "events": {"e": {"at": 1, "set": {"x": 0}}}}
    model = pickle.loads(pickle.dumps(load_model(DECAY, **changes)))
    with pytest.warns(UserWarning, match=r"events \(e\)"):
        assert model.rhs(1, [1]).tolist() == [-2]


def test_a_notebook_shows_the_lines_as_they_were_written_and_as_text():
    content = {"name": "<b>", "sets": {"n": ["<i>"]}, "equations": {"x[n]": "-x[n]"}, "initial": {"x": 1}}
    page = load_model(content)._repr_html_()
    assert "dx[n]/dt" in page
    assert "&lt;i&gt;" in page
    assert "<i>" not in page


@pytest.mark.parametrize("model", [3, {"equations": {"x": object()}}, {"equations": {"x": [pd.Series([1])]}}])
def test_what_is_no_model_is_refused(model):
    with pytest.raises(InputError):
        load_model(model)

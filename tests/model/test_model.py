import pickle

import numpy as np
import pytest

import sweep
from sweep import InputError, SweepWarning
from tests.building import make_model
from tests.reference import PRESETS, REFERENCE

DENGUE = sweep.load_model("sirs_si_control")


@pytest.mark.parametrize("method", ["auto", "dopri5"])
@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_built_in_models_match_the_reference(name, preset, method):
    model, exact = sweep.load_model(name, preset), REFERENCE["models"][name][preset]
    assert (model.parameters, model.initial) == (exact["parameters"], exact["initial"])
    outputs = {"peak": "peak(I_h)", "when": "peak_time(I_h)", "cases": "integral(new_cases)"}
    outputs |= {state: f"series({state})" for state in model.states}
    found = model.evaluate(outputs, t_end=365, times=[1, 10, 60, 365], method=method, rtol=1e-11)
    for state in model.states:
        expected = [row[state] for row in exact["state_at_time"].values()]
        np.testing.assert_allclose(found[state][0], expected, rtol=1e-8, atol=1e-28)
    assert found.peak.item() == pytest.approx(exact["peak_I_h"], rel=1e-8)
    assert found.cases.item() == pytest.approx(exact["cases_by_365"], rel=1e-8)
    if exact["peak_time_I_h"] is not None:
        assert found.when.item() == pytest.approx(exact["peak_time_I_h"], abs=1e-6)


@pytest.mark.parametrize("name", REFERENCE["models"])
def test_the_first_preset_is_the_default(name):
    default, presets = sweep.load_model(name), tuple(REFERENCE["models"][name])
    assert default.presets == presets
    assert default.parameters == sweep.load_model(name, presets[0]).parameters


def test_models_command_lists_every_preset(cli):
    listing = cli("models").out
    assert all(name in listing and preset in listing for name, preset in PRESETS)


def test_simulate_puts_samples_and_times_on_their_own_axes():
    model = make_model({"x": "a", "y": "0"}, {"x": "100 * a", "y": 0}, parameters={"a": 1})
    found = model.simulate([0, 0.1, 0.2], {"a": [1, 2]}, initial={"y": [7, 8]})
    assert list(found.data_vars) == ["x", "y"]
    assert found.x.dims == ("sample", "time")
    np.testing.assert_allclose(found.x, [[100, 100.1, 100.2], [200, 200.2, 200.4]])
    np.testing.assert_array_equal(found.y, [[7] * 3, [8] * 3])


def test_a_failed_run_warns():
    with pytest.warns(SweepWarning, match=r"1 of 2 runs failed \(not_finite\)"):
        found = DENGUE.evaluate({"each": "1 / N_h", "b": "b"}, {"N_h": [0, 4]})
    np.testing.assert_array_equal(found.to_array(), [[np.nan, 0.25], [np.nan, 0.6]])


def test_outputs_may_use_each_other():
    found = DENGUE.evaluate({"twice": "2 * once", "once": "b + 1"}, {"b": [1, 2]})
    np.testing.assert_array_equal(found.twice, [4, 6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DENGUE.r0({"bb": 1}), 'Did you mean "b"'),
        (lambda: DENGUE.r0({"b": [1, 2], "u1": [1, 2, 3]}), "differ in length"),
        (lambda: DENGUE.r0({"b": [1, np.nan]}), "NaN"),
        (lambda: DENGUE.r0({"u2": [0.5, 1.5]}), "above its max"),
        (lambda: DENGUE.r0({"b": np.ones((2, 2))}), "one-dimensional"),
        (lambda: DENGUE.simulate([5, 1]), "do not increase"),
        (lambda: DENGUE.simulate([-1, 5]), "must lie from 0"),
        (lambda: DENGUE.simulate([1], method="dopri"), 'Did you mean "dopri5"'),
        (lambda: DENGUE.simulate([1], rtol=0.5), "rtol"),
        (lambda: DENGUE.evaluate({"x": "peak(I_h)"}), "needs a trajectory"),
        (lambda: DENGUE.evaluate({"x": "peak(I_h)"}, tend=1), 'Did you mean "t_end"'),
        (lambda: DENGUE.evaluate({"x": "I_h"}), r"final\(I_h\)"),
        (lambda: DENGUE.evaluate({"x": "at(I_h)"}), r"at\(e, time\)"),
        (lambda: DENGUE.evaluate({"x": "at(I_h, S_h)"}), "changes in time"),
        (lambda: DENGUE.evaluate({"x": "at(I_h, 9)"}, t_end=5), "outside 0 to t_end"),
        (lambda: DENGUE.evaluate({"x": "at(I_h, peak_time(I_h))"}), "inside another"),
        (lambda: DENGUE.evaluate({"x": "series(I_h)"}, t_end=5), "needs output times"),
        (lambda: DENGUE.evaluate({"x": "y", "y": "x"}), "depends on itself"),
        (lambda: sweep.load_model("sir_si", parameters={"gama_h": 1}), 'Did you mean "gamma_h"'),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_model_survives_pickling_with_its_changes():
    model = sweep.load_model("siri_si", "makassar", parameters={"b": 3})
    assert pickle.loads(pickle.dumps(model)).parameters == model.parameters


def test_the_notebook_view_keeps_markup_as_text(tmp_path):
    (tmp_path / "m.toml").write_text(
        'name = "<script>"\nequations = { y = "where(t<1,0,1)" }\ninitial = { y = 0 }'
    )
    page = sweep.load_model(tmp_path / "m.toml")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "t&lt;1" in page

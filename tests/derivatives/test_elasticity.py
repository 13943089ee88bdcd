"""elasticity(X, p) of any smooth output."""

import numpy as np
import pytest

import sweep
from tests.four_controls import MODEL

DECAY = {
    "name": "decay",
    "sets": {"kind": ["x", "y"]},
    "parameters": {"half_life": 7, "k": "log(2) / half_life", "a[kind]": [2, 6]},
    "initial": {"y": "sum(a)", "gone": 0},
    "equations": {"y": "-k * y", "gone": "k * y"},
}


def run(model, outputs, **tables):
    study = {"model": model, "outputs": outputs, "solver": {"t_end": 20, "times": [0, 10, 20]}}
    return sweep.run(study | tables, workers=1).squeeze()


def test_dengue_has_the_values_of_its_sensitivity_equations():
    outputs = {f"to_{p}": f"elasticity(series(Ih), {p})" for p in ("b", "g", "mv")}
    result = run(MODEL, outputs, solver={"t_end": 10_000, "times": [10, 100, 10_000]})
    np.testing.assert_allclose(result.to_b, [1.8700217, -0.1280237, 0.5324908], atol=1e-6)
    np.testing.assert_allclose(result.to_g, [-1.1358152, -1.1009535, -1.2100810], atol=1e-6)
    np.testing.assert_allclose(result.to_mv, [-0.1562625, -0.3356510, -0.2389023], atol=1e-6)


def test_derived_parameters_elements_and_other_outputs_over_a_grid():
    outputs = {
        "flow": "k * final(y)",
        "by_k": "elasticity(flow, k)",
        "by_half_life": "elasticity(flow^2, half_life)",
        "by_a[kind]": "elasticity(integral(k * y), a[kind])",
        "plain": "elasticity(k^3, half_life)",
        "from_empty": "elasticity(series(gone), k)",
    }
    result = run(DECAY, outputs, grid={"half_life": [5, 10]})
    k = np.log(2) / np.array([5, 10])
    np.testing.assert_allclose(result.by_k, 1 - 20 * k, rtol=1e-7)
    np.testing.assert_allclose(result.by_half_life, -2 * (1 - 20 * k), rtol=1e-7)
    np.testing.assert_allclose(result.by_a.transpose(..., "kind"), [[0.25, 0.75]] * 2, rtol=1e-7)
    np.testing.assert_allclose(result.plain, -3)
    np.testing.assert_allclose(result.from_empty.sel(time=10), 10 * k / np.expm1(10 * k), rtol=1e-7)
    assert not result.from_empty.sel(time=0).any()


def test_a_start_at_equilibrium_moves_with_the_parameter():
    """I rests at 1 - g / b until an event halves it on the last day."""
    model = {
        "name": "sis",
        "infected": ["I"],
        "parameters": {"b": 0.5, "g": 0.1, "kept": 0.5},
        "initial": {"S": 0.9, "I": 0.1},
        "flows": {"S -> I": "b * S * I", "I -> S": "g * I"},
        "events": {"treatment": {"at": 20, "set": {"I": "kept * I"}}},
    }
    outputs = {"by_b": "elasticity(series(I), b)", "by_kept": "elasticity(series(I), kept)"}
    result = run(model, outputs, initial={"S": "endemic(S)", "I": "endemic(I)"})
    np.testing.assert_allclose(result.by_b, 0.25, rtol=1e-6)
    np.testing.assert_allclose(result.by_kept, [0, 0, 1], atol=1e-8)


def test_the_endemic_level_has_the_elasticity_that_a_long_run_reaches():
    marked = {"Ih": "psi*lh*Sh + om*lh1*P", "IA": "(1-psi)*lh*Sh + (1-om)*lh1*P", "Iv": "lv*Sv"}
    result = run(MODEL | {"new_infections": marked}, {"to_b": "elasticity(endemic(Ih), b)"})
    assert result.to_b == pytest.approx(0.5324908, abs=1e-6)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"e": "elasticity(y, k)"}, "changes in time"),
        ({"e": "elasticity(elasticity(final(y), k), k)"}, "inside another"),
        ({"e": "elasticity(f, k)", "f": "2 * e"}, "depend on itself"),
        ({"e": "elasticity(final(y), kk)"}, "not a parameter"),
        ({"e": "elasticity(final(y))"}, "wrong number of arguments"),
    ],
)
def test_refusals(outputs, message):
    with pytest.raises(sweep.InputError, match=message):
        run(DECAY, outputs)

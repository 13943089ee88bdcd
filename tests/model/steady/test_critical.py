import numpy as np
import pytest

import sweep
from kernels.status import Status
from sweep import InputError
from tests.building import make_model
from tests.model.steady.oracles import Draws


def with_r0(formula, **parameters):
    """A model whose R0 is this formula."""
    new = f"({formula}) * x"
    return make_model(
        {"x": f"{new} - x"}, {"x": 0}, ["x"], parameters={"p": 0} | parameters, new_infections={"x": new}
    )


def test_vaccination_needs_one_less_the_inverse_of_host_to_host():
    model = sweep.load_model("sirs_si_control")
    outputs = {
        "R": "R0",
        "any": "critical(u2, 0, 1)",
        "capped": "critical(u2, 0, 0.9)",
        "half": "critical(u2, 0, 1, 0.5)",
    }
    halving = 0.6 * 2**0.5 / model.r0().item()
    found = model.evaluate(outputs, {"b": np.append(Draws(500).log(-1.5, 0.5), halving)})
    needed = np.maximum(0, 1 - 1 / found.R.values**2)
    assert found["any"].values == pytest.approx(needed, abs=1e-14)
    assert found["any"][-1] == pytest.approx(0.5)
    assert found.capped.values == pytest.approx(np.where(needed <= 0.9, needed, np.inf), abs=1e-14)
    assert found.half.values == pytest.approx(np.maximum(0, 1 - 0.25 / found.R.values**2), abs=1e-14)
    assert not found.status.any()


def test_the_first_of_several_crossings():
    found = with_r0("1.5 + sin(k * p)", k=1).evaluate(
        {"c": "critical(p, 0, 10)"}, {"k": (k := np.linspace(0.1, 8, 200))}
    )
    first = 7 * np.pi / 6 / k
    assert found.c.values == pytest.approx(np.where(first <= 10, first, np.inf), rel=1e-13)


def test_a_dip_between_the_points_of_the_scan():
    draws = Draws(500)
    centre, depth = draws.generator.uniform(0.002, 0.998, 500), draws.log(-12, -6) * (2 * draws.on(0.8) - 1)
    model = with_r0("1 + (p - centre)^2 - depth", centre=0.5, depth=0)
    found = model.evaluate({"c": "critical(p, 0, 1)"}, {"centre": centre, "depth": depth})
    assert found.c.values == pytest.approx(
        np.where(depth > 0, centre - np.sqrt(abs(depth)), np.inf), abs=1e-9
    )


def test_a_jump_a_plateau_and_limits_that_vary():
    model = with_r0("where(p < 0.3, 2, 1)", low=0, high=1)
    with pytest.warns(sweep.SweepWarning):
        found = model.evaluate(
            {"c": "critical(p, low, high)"},
            {"low": [0, 0.5, 0, 0.3, 0.1, 1], "high": [1, 1, 0.3, 0.3, 0.1, 0]},
        )
    assert found.c.values == pytest.approx([0.3, 0.5, 0.3, 0.3, np.inf, np.nan], rel=1e-14, nan_ok=True)
    assert found.status[-1] == Status.SEARCH_FAILED


def test_a_derived_parameter_and_an_end_where_r0_is_undefined():
    model = make_model(
        {"x": "beta * x - (gamma + death) * x"},
        {"x": 0},
        ["x"],
        parameters={"beta": 0.3, "days": 5, "gamma": "1 / days", "death": "gamma / 2"},
        new_infections={"x": "beta * x"},
    )
    assert model.evaluate({"c": "critical(gamma, 0, 1e4)"}).c.item() == pytest.approx(0.2, rel=1e-13)


def test_undefined_r0_inside_the_range_is_a_failure():
    with pytest.warns(sweep.SweepWarning, match="not_finite"):
        found = with_r0("2 + sqrt(edge - p)", edge=1).evaluate(
            {"c": "critical(p, 0, 1)"}, {"edge": [0.5, 1 - 1e-14]}
        )
    assert found.c.values == pytest.approx([np.nan, np.inf], nan_ok=True)


@pytest.mark.parametrize(
    ("term", "message"), [("critical(u2, 1, 0)", "Swap them"), ("critical(u2, 0, 2)", "above its max of 1")]
)
def test_a_bad_range_is_refused(term, message):
    with pytest.raises(InputError, match=message):
        sweep.load_model("sirs_si_control").evaluate({"c": term})

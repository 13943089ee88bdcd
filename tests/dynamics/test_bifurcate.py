import math

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import sweep
from tests.dynamics.systems import (
    brusselator,
    closed_sir,
    crowded,
    logistic_hosts,
    lorenz,
    superinfection,
    system,
    text_of,
)
from tests.reference import REFERENCE

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")


def special(result):
    """The kind, direction and parameter value of each bifurcation, from left to right."""
    points = result.isel(point=result["bifurcation"].values > 0).sortby(result.attrs["parameter"])
    words = [
        np.array(points[key].flag_meanings.split())[points[key].values]
        for key in ("bifurcation", "direction")
    ]
    return list(zip(*words, points[result.attrs["parameter"]].values, strict=True))


def at(value):
    return approx(value, rel=1e-8, abs=1e-9)


def one_state(rate, low, high, head=""):
    return sweep.bifurcate(system({"x": rate}, {"p": 0.1}, head=head), "p", low, high)


@pytest.fixture(scope="module")
def backward():
    return sweep.bifurcate(sweep.load_model("siri_si", "bistable"), "beta_v", 0, 0.08)


def test_backward_bifurcation_and_its_fold(backward):
    threshold = 0.021 / REFERENCE["models"]["siri_si"]["bistable"]["R_type_I_h"]
    fold = REFERENCE["fold"]
    assert special(backward) == [
        ("fold", "none", at(fold["beta_v"])),
        ("transcritical", "backward", at(threshold)),
    ]
    assert backward["I_v"].values[backward["bifurcation"] == 2] == approx(fold["I_v"], rel=1e-6)
    assert backward["reproduction_number"].values == approx(np.sqrt(backward["beta_v"].values / threshold))


def test_every_point_is_on_the_curve_known_in_closed_form(backward):
    points = backward.isel(point=backward["I_v"].values > 0)
    x = points["I_v"].values / 1000
    first, again = 10 * 0.006125 * 0.4 * x, 10 * 0.1 * 0.4 * x
    share = first / (first + 0.0146) / (1 + 0.312 / (0.0146 + again))
    assert points["I_h"].values == approx(2500 * share, rel=1e-7)
    assert points["beta_v"].values == approx(0.043 * x / ((1 - x) * share * 10), rel=1e-7)
    assert (points["stable"].values == (x > REFERENCE["fold"]["I_v"] / 1000 * (1 - 1e-6))).all()


def test_a_branch_is_found_without_its_transcritical_point_in_range():
    result = sweep.bifurcate(sweep.load_model("siri_si", "bistable"), "beta_v", 0.01, 0.03)
    assert special(result) == [("fold", "none", at(REFERENCE["fold"]["beta_v"]))]
    assert (result["beta_v"].values == 0.03).sum() == 3


def test_forward_bifurcation_over_nine_orders_of_magnitude():
    result = sweep.bifurcate("sir_si", "N_h", 1, 1e9)
    threshold = 8771970 * REFERENCE["models"]["sir_si"]["south_sulawesi"]["R_type_I_h"]
    assert special(result) == [("transcritical", "forward", at(threshold))]
    endemic = result.isel(point=result["endemic"].values == 1)
    assert endemic["N_h"].min() == 1
    assert endemic["stable"].all()


def test_mosquitoes_arrive_and_then_the_disease():
    arrival = 0.33 * 0.1 / 0.08
    most = REFERENCE["models"]["sir_asi"]["illustrative"]["R_type_I_h"] / (1 - arrival / 6)
    thresholds = arrival, arrival / (1 - 1 / most)
    result = sweep.bifurcate("sir_asi", "phi", 0.1, 2)
    assert special(result) == [("transcritical", "forward", at(value)) for value in thresholds]


def test_hopf_point_of_an_epidemic():
    result = sweep.bifurcate(logistic_hosts(), "K", 0.2, 6)
    assert special(result) == [("transcritical", "forward", at(1)), ("hopf", "supercritical", at(4))]
    assert result["hopf_period"].max() == at(4 * math.pi)


def test_hopf_point_of_the_brusselator():
    result = sweep.bifurcate(brusselator(), "b", 0, 6)
    assert special(result) == [("hopf", "supercritical", at(1 + 1.5**2))]
    assert result["hopf_period"].max() == at(2 * math.pi / 1.5)
    assert (result["stable"].values == (result["b"].values < 3.25 - 1e-9)).all()


def test_pitchfork_and_subcritical_hopf_points_of_the_lorenz_system():
    hopf = ("hopf", "subcritical", at(470 / 19))
    assert special(sweep.bifurcate(lorenz(), "r", 0, 30)) == [("branch_point", "none", at(1)), hopf, hopf]


@pytest.mark.slow
def test_ten_states():
    result = sweep.bifurcate(crowded(), "a", 0, 1)
    assert special(result) == [("transcritical", "forward", at(0.4 / sweep.inspect(crowded()).r0 ** 2))]


def test_each_strain_invades_the_other():
    thresholds = [1 / 15, 0.12, 33 / 95]
    result = sweep.bifurcate(superinfection(), "b1", 0, 1)
    assert special(result) == [("transcritical", "forward", at(value)) for value in thresholds]


def test_a_crossing_with_negative_states_is_not_flagged():
    patches = {"x": "x * (p - x) + (y - x) / 4", "y": "y * (p - y) + (x - y) / 4"}
    result = sweep.bifurcate(system(patches, {"p": 1}), "p", -1, 1)
    assert special(result) == [("transcritical", "forward", at(0))]


def test_closed_populations():
    result = sweep.bifurcate(closed_sir(waning=0.01), "beta", 0, 0.4)
    assert special(result) == [("transcritical", "forward", at(0.1))]
    assert (result["S"] + result["I"] + result["R"]).values == approx(1000)
    assert special(sweep.bifurcate(closed_sir(), "beta", 0, 0.4)) == [
        ("transcritical", "degenerate", at(0.1))
    ]


@pytest.mark.parametrize(
    ("rate", "folds"),
    [("p + x - x^3", [-2 / 27**0.5, 2 / 27**0.5]), ("1 - x^2 - p^2", [-1, 1]), ("p - abs(x)", [0])],
    ids=["hysteresis", "closed loop", "corner"],
)
def test_folds(rate, folds):
    result = one_state(rate, -2, 2)
    assert special(result) == [("fold", "none", at(value)) for value in folds]
    assert result["branch"].max() == 0


def test_a_branch_continues_below_zero_only_if_its_state_may():
    assert one_state("p * x - x^2", -1, 1)["x"].min() == 0
    assert one_state("p * x - x^2", -1, 1, head="nonnegative = []")["x"].min() == approx(-1)


def test_a_branch_between_two_transcritical_points_is_drawn_once():
    result = one_state("x * (1 - p^2 - x)", -2, 2)
    assert special(result) == [("transcritical", "forward", at(value)) for value in (-1, 1)]
    assert result["branch"].max() == 1


@pytest.mark.parametrize(
    ("rate", "message"), [("1 - p * x", "without bound"), ("where(p < 1, 1, 2) - x", "could not be followed")]
)
def test_a_branch_that_ends_early_is_reported(rate, message):
    with pytest.warns(sweep.SweepWarning, match=message):
        assert message in one_state(rate, 0, 2).attrs["problems"]


def test_command_writes_the_result_and_a_plot(cli, tmp_path, backward):
    done = cli("bifurcate", "siri_si", "beta_v", 0, "8/100", "--preset", "bistable")
    assert done.code == 0
    for part in ("Fold at beta_v = 0.01805285", "backward", "below R0 = 1, down to R0 = 0.5612"):
        assert part in done.out
    stem = tmp_path / "results" / "siri_si-bistable-beta_v"
    assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    xr.testing.assert_identical(xr.load_dataset(stem.with_suffix(".nc")), backward)
    assert done.out.startswith(cli("show", stem.with_suffix(".nc")).out)


def test_another_diagram_is_replaced_only_on_request(cli, tmp_path):
    (tmp_path / "m.toml").write_text(text_of({"x": "p - k * x"}, {"p": 1, "k": 1}))
    command = ("bifurcate", "m.toml", "p", -1, 2, "-o", "d.nc")
    assert [cli(*command).code, cli(*command).code] == [0, 0]
    assert cli(*command, "--set", "k=2").code == 2
    assert cli(*command, "--set", "k=2", "--overwrite").code == 0
    assert xr.load_dataset(tmp_path / "d.nc")["x"].max() == approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sir_si", "gama_h", 0, 1], 'Did you mean "gamma_h"'),
        (["sir_si", "b", 2, 1], "lower end first"),
        (["sir_si", "b", 0, "high"], "high"),
        (["sir_si", "beta_h", 0, 2], "above its max"),
        (["sir_si", "b", 0, 1, "--state", "I"], "--state"),
        (["sir_si", "b", 0, 1, "--plot", "d.jpg"], "wrong ending"),
        (["sirs_si_control", "c", 0, 1], "no effect"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, message):
    done = cli("bifurcate", *arguments)
    assert (done.code, list(tmp_path.iterdir())) == (2, [])
    assert message in done.err


def test_refusals_of_the_api():
    with pytest.raises(sweep.InputError, match="no isolated equilibrium"):
        one_state("1 + x^2 + p", 0, 1)
    with pytest.raises(sweep.InputError, match="Rename"):
        sweep.bifurcate(system({"stable": "p - stable"}, {"p": 1}), "p", 0, 1)

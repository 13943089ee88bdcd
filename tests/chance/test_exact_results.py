import numpy as np
import pytest
from scipy import integrate, stats

from sweep import load_model
from tests.chance.models import CASES, EXACT, SIR, STEPS, final_sizes, fit, has_mean, is_poisson, model

BOTH = pytest.mark.parametrize("method", [EXACT, STEPS], ids=["gillespie", "binomial"])


def test_a_small_sir_has_its_exact_final_sizes():
    found = load_model(SIR).evaluate({"cases": CASES}, t_end=200, runs=200_000, seed=1, **EXACT)
    assert fit(found["cases"], final_sizes(20, 2)) > 1e-4
    assert fit(found["cases"], final_sizes(20, 2.05)) < 1e-4


def test_one_case_starts_an_outbreak_as_in_the_branching_process():
    found = load_model(SIR).evaluate({"cases": CASES}, {"N": 5000}, t_end=200, runs=4000, seed=1, **EXACT)
    assert has_mean(found["cases"] > 500, 0.5)


@pytest.mark.filterwarnings("ignore:.*coarse")
def test_steps_start_an_outbreak_as_in_their_own_branching_process():
    leaves, extinct = -np.expm1(-0.5), 0
    for _ in range(200):
        quiet = np.exp(-2 * 0.5 * (1 - extinct))
        extinct = leaves * quiet / (1 - (1 - leaves) * quiet)
    found = load_model(SIR).evaluate(
        {"cases": CASES}, {"N": 1e6}, t_end=60, runs=20_000, seed=1, method="binomial", step=0.5
    )
    assert has_mean(found["cases"] > 500, 1 - extinct)
    assert not has_mean(found["cases"] > 500, 0.5)


@pytest.mark.parametrize(
    ("size", "method"), [pytest.param(1e5, EXACT, marks=pytest.mark.slow), (1e9, STEPS | {"step": 0.001})]
)
def test_large_numbers_follow_the_ode(size, method):
    outputs = {"cases": CASES, "top": "peak(I)", "when": "peak_time(I)", "ill": "integral(I, 1, 4)"}
    outputs |= {"half": "first_time(S < N / 2)", "long": "time_above(I, N / 10)", "then": "at(I, 2.5)"}
    outputs |= {"low": "trough(S + I, 0, 3)", "weekly": "incidence(gamma * I)", "rt": "series(Rt)"}
    settings = {"parameters": {"N": size, "I0": size / 50}, "t_end": 8, "times": [2, 4, 8]}
    smooth = load_model(SIR).evaluate(outputs, **settings)
    random = load_model(SIR).evaluate(outputs, runs=64, seed=1, **settings, **method)
    for name in outputs:
        np.testing.assert_allclose(random[name].mean("sample"), smooth[name][0], rtol=0.012, err_msg=name)


TIMED = {
    "1 + sin(3 * t)": lambda t: 1 + np.sin(3 * t),
    "t^2 / 10": lambda t: t**2 / 10,
    "200 * exp(-((t - 7.3) / 0.03)^2)": lambda t: 200 * np.exp(-(((t - 7.3) / 0.03) ** 2)),
    "where(t >= 2.005 and t < 2.015, 700, 0)": lambda t: 700 * ((t >= 2.005) & (t < 2.015)),
    "where(sin(t) > 0.5 or not cos(t) > -0.5, 2, 0)": lambda t: 2 * ((np.sin(t) > 0.5) | (np.cos(t) <= -0.5)),
    "sqrt(max(0, 9 * cos(t)))": lambda t: np.sqrt(np.maximum(0, 9 * np.cos(t))),
    "floor(t^2 / 20) + t % 3": lambda t: np.floor(t**2 / 20) + t % 3,
    "rain": lambda t: np.interp(t, [0, 1, 4, 10], [0, 5, 0, 2]),
}


@BOTH
def test_arrivals_at_rates_that_vary_in_time_are_poisson(method):
    rain = {"rain": {"times": [0, 1, 4, 10], "values": [0, 5, 0, 2], "interpolation": "linear"}}
    flows = {f"-> x{i}": rate for i, rate in enumerate(TIMED)}
    arrivals = model(flows, {f"x{i}": 0 for i in range(len(TIMED))}, data=rain)
    found = arrivals.simulate([10], runs=10_000, seed=1, **method)
    times = np.linspace(0, 10, 2_000_001)
    for i, (text, rate) in enumerate(TIMED.items()):
        assert is_poisson(found[f"x{i}"][:, 0], np.trapezoid(rate(times), times)), text


def test_a_seasonal_birth_and_death_process_has_kendalls_mean_and_extinction():
    births = model({"X -> 2 X": "(1 + 0.9 * cos(t)) * X", "X ->": "0.7 * X"}, {"X": 1})
    found = births.simulate([9], runs=100_000, seed=1, **EXACT)["X"]

    def growth(t):
        return np.exp(0.3 * t + 0.9 * np.sin(t))

    odds = integrate.quad(lambda t: 0.7 / growth(t), 0, 9)[0]
    assert has_mean(found, growth(9))
    assert has_mean(found == 0, odds / (1 + odds))


@pytest.mark.filterwarnings("ignore:.*coarse")
@pytest.mark.parametrize("method", [EXACT, STEPS | {"step": 0.7}])
def test_competing_flows_share_those_who_leave_and_overdraw_nobody(method):
    flows = {"X -> A": "X", "X -> B": "2 * X", "X -> C": "0 * X", "X -> D": "0.5 * X", "X ->": "0.5 * X"}
    found = model(flows, {"X": 30, **dict.fromkeys("ABCD", 0)}).simulate([1], runs=40_000, seed=1, **method)
    left = -np.expm1(-4)
    for name, share in {"X": 1 - left, "A": left / 4, "B": left / 2, "D": left / 8}.items():
        assert fit(found[name][:, 0], stats.binom.pmf(np.arange(31), 30, share)) > 1e-4, name
    assert not found["C"].any()


@BOTH
def test_many_flows_over_sets_keep_their_own_rates(method):
    flows = {"-> x[n]": "n / 10", "x[n] ->": "x[n] / 2", "x[n] -> y[n]": "x[n] / 2"}
    places = model(flows, {"x[n]": 0, "y[n]": 0}, sets={"n": 45})
    outputs = {"moved[n]": "integral(n * x[n])", "last[n]": "final(y[n])"}
    found = places.evaluate(outputs, t_end=2, runs=3000, seed=1, **method)
    for n in (1, 22, 45):
        assert is_poisson(
            found["last"].sel(n=n), n / 20 * (1 + np.exp(-2)) * (1 if method is EXACT else 0.99)
        )


def test_a_continuous_state_is_integrated_between_the_steps():
    mixed = model(
        {"-> X": "M", "M -> Y": "0.5 * M", "Y -> W": "Y"},
        {"M": 0.25, "X": 0, "Y": 0, "W": 0.5},
        equations={"M": "1.5 * M", "W": "0 * W + 1"},
    )
    found = mixed.simulate([3], runs=20_000, seed=1, **STEPS).isel(time=0)
    np.testing.assert_allclose(found["M"], 0.25 * np.exp(3), rtol=1e-7)
    assert is_poisson(found["X"], 0.25 * np.expm1(3))
    assert is_poisson(np.round(found["Y"] + found["W"] - 3.5, 6), 0.125 * np.expm1(3))


def test_a_stiff_continuous_state_leaves_the_counts_whole():
    mixed = model({"-> X": "2 + 0 * M"}, {"M": 0, "X": 0}, equations={"M": "1e7 * (X - M) + 1"})
    found = mixed.simulate([3], runs=500, seed=1, method="binomial", step=0.5).isel(time=0)
    assert is_poisson(found["X"], 6)


def test_a_population_may_die_out():
    dying = model({"S -> I": "S * I / (S + I)", "S ->": "S", "I ->": "I"}, {"S": 3, "I": 1})
    assert not dying.simulate([50], runs=100, seed=1, **EXACT)["status"].any()


@BOTH
def test_a_two_way_flow_runs_backwards_while_its_rate_is_negative(method):
    levelling = model({"A <-> B": "A - 4"}, {"A": 1, "B": 9})
    outputs = {"A": "final(A)", "net": "integral(A - 4)"}
    found = levelling.evaluate(outputs, t_end=0.5, runs=5000, seed=1, **method)
    assert fit(found["A"] - 1, stats.binom.pmf(range(4), 3, -np.expm1(-0.5))) > 1e-4
    np.testing.assert_array_equal(found["net"], 1 - found["A"])


def test_a_concentration_jumps_by_one_individual_in_its_volume():
    start, events = {"X": {"value": 2.5, "volume": "V"}}, {"more": {"at": 0, "set": {"X": "X + 0.5"}}}
    pool = model({"X ->": "k * X"}, start, parameters={"V": 4, "k": 1}, events=events)
    found = pool.evaluate({"X": "final(X)", "lost": "integral(k * X)"}, t_end=1, runs=5000, seed=1, **EXACT)
    assert fit(4 * found["X"], stats.binom.pmf(range(13), 12, np.exp(-1))) > 1e-4
    np.testing.assert_array_equal(found["X"] + found["lost"], 3)

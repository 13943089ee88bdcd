"""Elasticities of the terms that need no trajectory, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import i0, i1

import sweep
from kernels.status import Status
from sweep.language._resolve import resolve
from sweep.model._model import definition_of
from sweep.model._prelude import Prelude
from tests.building import make_model
from tests.dynamics.structured import RATES, seirs, seirs_prevalence
from tests.model.steady.oracles import Draws


def elasticity(function, values, name):
    """By a complex step, which has no rounding error."""
    return np.log(function(**values | {name: values[name] * (1 + 1e-30j)})).imag / 1e-30


def check(model, subjects, sample, names, tolerance=1e-9):
    """`subjects` has the closed form of each output."""
    pairs = {f"elasticity({text}, {name})": (text, name) for text in subjects for name in names}
    found = model.evaluate(pairs.keys(), sample)
    for output, (text, name) in pairs.items():
        expected = elasticity(subjects[text], sample, name)
        assert found[output].values == approx(expected, rel=tolerance, abs=tolerance), output


SIRS = {"b": 0.9, "g": 0.1, "w": 0.01, "mu": 1e-4, "size": 1e6}


def sirs(**tables):
    """The population is conserved, so that the Jacobian is singular."""
    return make_model(
        {"S": "mu * N - new - mu * S + w * R", "I": "new - (g + mu) * I", "R": "g * I - (w + mu) * R"},
        tables.pop("initial", {"S": "size - 1", "I": 1, "R": 0}),
        ["I"],
        parameters=SIRS | tables.pop("parameters", {}),
        define={"N": "S + I + R", "new": "b * S * I / N"},
        new_infections={"I": "new"},
        **tables,
    )


def prevalence(b, g, w, mu, size):
    return size * (1 - (g + mu) / b) / (1 + g / (w + mu))


def test_endemic_levels_of_a_closed_population():
    subjects = {
        "endemic(I)": prevalence,
        "endemic(S) / size": lambda b, g, w, mu, size: (g + mu) / b,
        "endemic(new)": lambda b, g, w, mu, size: (g + mu) * prevalence(b, g, w, mu, size),
    }
    check(sirs(), subjects, Draws(200).around(SIRS, 2), SIRS)


def test_the_elasticity_grows_without_bound_at_the_threshold():
    excess = np.logspace(-8, -1, 8)
    found = sirs().evaluate({"e": "elasticity(endemic(I), b)"}, {"b": 0.1001 * (1 + excess)})
    assert found.e.values == approx(1 / excess, rel=1e-5)


def test_below_the_threshold_the_disease_free_state_moves():
    found = sirs().evaluate({"e": "elasticity(endemic(S), size)"}, {"b": [0.05, 0.5]})
    assert found.e.values == approx([1, 1])
    with pytest.warns(sweep.SweepWarning, match="1 of 2"):
        found = sirs().evaluate({"e": "elasticity(endemic(I), b)"}, {"b": [0.05, 0.5]})
    assert found.status.values.tolist() == [Status.NOT_FINITE, Status.OK]


def test_a_derived_parameter_is_scaled_inside_a_term_too():
    model = sirs(parameters={"days": 10, "g": "1 / days"})
    found = model.evaluate(
        {"g_": "elasticity(endemic(g * I), g)", "days_": "elasticity(endemic(g * I), days)"}
    )
    expected = 1 + elasticity(prevalence, SIRS, "g")
    assert (found.g_.item(), found.days_.item()) == approx((expected, -expected))


def test_the_weights_of_a_total_move():
    """area * (S + I) + B is constant."""
    model = make_model(
        {"S": "(B - 3 * S) / area - b * S * I + I", "I": "b * S * I - I", "B": "3 * S - B"},
        {"S": "s0", "I": 0, "B": 50},
        ["I"],
        parameters={"area": 2, "s0": 100, "b": 0.1},
        new_infections={"I": "b * S * I"},
    )
    sample = Draws(20).around({"area": 2, "s0": 100, "b": 0.1}, 1.5)
    check(model, {"endemic(I)": lambda area, s0, b: s0 + (50 - 3 / b) / area - 1 / b}, sample, sample)


def test_a_change_that_breaks_a_total_has_no_elasticity():
    model = make_model(
        {"S": "back * I - b * S * I", "I": "b * S * I - g * I"},
        {"S": 1, "I": 0},
        ["I"],
        parameters={"b": 3, "g": 1, "back": 1},
        new_infections={"I": "b * S * I"},
    )
    assert model.evaluate({"e": "elasticity(endemic(I), b)"}).e.item() == approx(0.5)
    with pytest.warns(sweep.SweepWarning, match="not_finite"):
        assert np.isnan(model.evaluate({"e": "elasticity(endemic(I), back)"}).e.item())


def test_the_stable_state_of_a_backward_bifurcation():
    model, nudge = sweep.load_model("siri_si", "bistable"), np.exp([-1e-5, 0, 1e-5])
    found = model.evaluate(
        {"i": "endemic(I_h)", "e": "elasticity(endemic(I_h), beta_v)"}, {"beta_v": 0.021 * nudge}
    )
    assert found.e[1].item() == approx(np.log(found.i[2] / found.i[0]).item() / 2e-5, rel=1e-7)


def test_the_endemic_state_of_many_groups():
    found = seirs(1).evaluate({name: f"elasticity(endemic(sum(I)), {name})" for name in ("beta", "omega")})
    for name in "beta", "omega":
        down, up = (seirs_prevalence(1, **{name: RATES[name] * np.exp(h)}).sum() for h in (-1e-5, 1e-5))
        assert found[name].item() == approx(np.log(up / down) / 2e-5, abs=1e-8)


VECTORS = {"a": 0.6, "c": 0.5, "own": 0.01, "g": 0.2, "m": 0.1, "hatch": 0.4, "u": 0.1}


def hosts_and_vectors(stages=1):
    """Vectors also infect one another. Of the hosts' infected `stages`, only the first is infectious."""
    new = {"I": "(1 - u) * a * S * Z", "Z": "c * X * I + own * X * Z"}
    equations = {"S": f"-{new['I']}", "I": f"{new['I']} - g * I", "Z": f"{new['Z']} - m * Z"}
    equations["X"] = f"hatch - ({new['Z']}) - m * X"
    for k in range(1, stages):
        equations[f"I{k}"] = f"g * I{k - 1 or ''} - {k + 1} * I{k}"
    initial = dict.fromkeys(equations, 0) | {"S": 1, "X": 1}
    infected = [name for name in equations if name[0] in "IZ"]
    return make_model(equations, initial, infected, parameters=VECTORS, new_infections=new)


def growth(a, c, own, g, m, hatch, u):
    x = hatch / m
    return (own * x - m - g + np.sqrt((own * x - m + g) ** 2 + 4 * (1 - u) * a * c * x)) / 2


def host_to_host(a, c, own, g, m, hatch, u):
    return (1 - u) * a * c * hatch / m / g / (m - own * hatch / m)


def coverage(a, c, own, g, m, hatch, u):
    return 1 - 1 / host_to_host(a, c, own, g, m, hatch, 0)


@pytest.mark.parametrize("stages", [1, 12, pytest.param(45, marks=pytest.mark.slow)])
def test_the_relatives_of_r0(stages):
    subjects = {"growth_rate": growth, "R_type(I)": host_to_host}
    if stages == 1:
        subjects |= {
            "critical(u, 0, 1)": coverage,
            "disease_free(X / g)": lambda **p: p["hatch"] / p["m"] / p["g"],
        }
    check(hosts_and_vectors(stages), subjects, Draws(20).around(VECTORS, 1.2), VECTORS)


def test_a_critical_value_follows_its_level_or_stays_at_the_low_end():
    model = sirs(parameters={"level": 2, "least": 0.1})
    outputs = {name: f"elasticity(critical(g, least, 5, level), {name})" for name in ("level", "least", "b")}
    found = model.evaluate(outputs, {"least": [0.1, 1]})
    share = 0.45 / (0.45 - 1e-4)
    assert np.array(list(found.values())) == approx(np.array([[-share, 0], [0, 1], [share, 0]]))


def test_r0_over_the_seasons():
    """For one infected state it is the mean transmission over the recovery rate."""
    model = sirs(parameters={"swing": 1, "b0": 0.3, "b": "b0 * exp(swing * cos(2 * pi * t / 365))"})
    swing = np.array([0.2, 1.5])
    found = model.evaluate(
        {x: f"elasticity(R0_periodic(365), {x})" for x in ("swing", "g", "w")}, {"swing": swing}
    )
    expected = [swing * i1(swing) / i0(swing), [-0.1 / 0.1001] * 2, [0, 0]]
    assert np.array(list(found.values())) == approx(np.array(expected), abs=1e-6)


def test_a_start_at_equilibrium_has_slopes():
    model = sirs(initial={x: f"endemic({x})" for x in "SIR"}, disease_free={"S": "size", "R": 0})
    system, b = resolve(definition_of(model).specification, ["b"]), np.array([0.3, 0.9])
    slopes = Prelude(system).start_slopes(["b", "w"])({"b": b}, 2)
    values = SIRS | {"b": b}
    expected = [prevalence(**values) * elasticity(prevalence, values, name) for name in ("b", "w")]
    assert slopes[system.initial["I"].value] == approx(np.transpose(expected))


def test_an_elasticity_is_swept_like_any_output(tmp_path):
    (tmp_path / "m.toml").write_text(definition_of(sirs()).text)
    result = sweep.run(
        {
            "model": str(tmp_path / "m.toml"),
            "seed": 0,
            "grid": {"g": [0.1, 0.2]},
            "uncertain": {"b": [0.5, 1]},
            "design": {"method": "lhs", "n": 64},
            "outputs": {"e": "elasticity(endemic(I), b)"},
        }
    )
    expected = (result.g + 1e-4) / (result.b - result.g - 1e-4)
    assert result.e.values == approx(expected.transpose(*result.e.dims).values)

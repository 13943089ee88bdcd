"""Endemic states of models that are not built in."""

import functools

import numpy as np
import pytest

import sweep
from kernels.status import Status
from sweep import InputError
from tests.building import make_model
from tests.model.steady.oracles import Draws, long_run, rates_of, row, sign_changes

FLEXIBLE = {
    "mu": 0.01,
    "beta": 0.5,
    "gamma": 0.1,
    "omega": 0.1,
    "back": 0,
    "size": 1000,
    "r": 0,
    "beds": 0.01,
    "nu": 0,
    "immune": 0,
}


@functools.cache
def flexible():
    """SIR, SIS or SIRS, open or closed, with a limited number of beds and a boost to transmission."""
    return make_model(
        {
            "S": "mu * N - cases - mu * S + omega * R + back * gamma * I",
            "I": "cases - (gamma + mu) * I - treated",
            "R": "(1 - back) * gamma * I + treated - (mu + omega) * R",
            "C": "cases",
        },
        {"S": "(0.99 - immune) * size", "I": "0.01 * size", "R": "immune * size", "C": 0},
        ["I"],
        parameters=FLEXIBLE,
        define={
            "N": "S + I + R",
            "cases": "S * (1 - exp(-beta * I / N)) * (1 + nu * I / N)",
            "treated": "r * min(I, beds * size)",
        },
        new_infections={"I": "cases"},
    )


def flexible_terms(**parameters):
    return flexible().evaluate(
        {"R0_": "R0", "n": "endemic_count", "i": "endemic(I / N)"}, FLEXIBLE | parameters
    )


def balance(p, i):
    """dI/dt over N, with S and R at rest."""
    treated = p["r"] * np.minimum(i, p["beds"])
    recoveries = (1 - p["back"]) * p["gamma"] * i + treated
    s = 1 - i - recoveries / np.maximum(p["mu"] + p["omega"], 1e-100)
    return -s * np.expm1(-p["beta"] * i) * (1 + p["nu"] * i) - (p["gamma"] + p["mu"]) * i - treated


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.slow
def test_conserved_totals_counters_kinks_and_up_to_three_equilibria():
    draws = Draws(1500)
    p = {
        "mu": draws.log(-5, -1) * draws.on(0.7),
        "omega": draws.log(-4, 0) * draws.on(0.7),
        "back": draws.on(0.2),
    }
    p |= {
        "beta": draws.log(-2, 1),
        "gamma": draws.log(-2, 0),
        "size": draws.log(-3, 9),
        "beds": draws.log(-5, -1),
    }
    p |= {"r": draws.log(-2, 1) * draws.on(0.5), "nu": draws.log(-1, 2) * draws.on(0.3)}
    p["immune"] = draws.log(-8, -0.5) * draws.on(0.5) * (1 - p["back"])
    shares = np.sort(np.vstack([np.tile(np.logspace(-12, 0, 2000)[:, None], 1500), p["beds"]]), axis=0)
    count, found = sign_changes(balance(p, shares)), flexible_terms(**p)
    ok = found.status.values == Status.OK
    assert set(found.status.values[~ok]) == {Status.NO_STABLE_EQUILIBRIUM}
    assert (count[~ok] > 0).all() and ok.mean() > 0.9
    assert (found.n.values == count)[ok].all() and set(count[ok]) == {0, 1, 2, 3}
    assert (found.i.values[ok & (count == 0)] == 0).all()
    i = np.nan_to_num(found.i.values)
    assert (balance(p, i * (1 - 1e-9)) * balance(p, i * (1 + 1e-9)) < 0)[i > 0].all()


def test_exactly_at_the_threshold_there_is_no_endemic_state():
    found = flexible_terms(mu=0, gamma=0.25, beta=0.25 * (1 + np.array([0, 1e-10])))
    assert found.n.values.tolist() == [0, 1]
    assert found.i.values == pytest.approx([0, 1e-10 / (1 + 2.5 + 0.125)], rel=1e-4, abs=0)


def test_a_limit_cycle_gives_a_status_and_not_the_disease_free_state():
    cycling = {"mu": 0, "beta": 1.1, "gamma": 1, "omega": 0.1, "nu": 10}
    with pytest.warns(sweep.SweepWarning, match="no_stable_equilibrium"):
        assert np.isnan(flexible_terms(**cycling).i.item())
    late = long_run(flexible(), cycling, [990, 10, 0, 0], 500)
    ends = [long_run(flexible(), cycling, late, end)[1] for end in (5, 10, 15, 20)]
    assert max(ends) > 2 * min(ends) > 0


def test_a_counter_has_no_endemic_value():
    with pytest.raises(InputError, match='"C" only accumulates'):
        flexible().evaluate({"c": "endemic(C)"})


@pytest.mark.slow
def test_two_strains_with_superinfection():
    model = make_model(
        {
            "S": "dA * A + dB * B - bA * S * A - bB * S * B",
            "A": "bA * S * A - dA * A - s * bB * A * B",
            "B": "bB * (S + s * A) * B - dB * B",
        },
        {"S": 0.9, "A": 0.1, "B": 0},
        ["A", "B"],
        parameters=dict.fromkeys(["bA", "bB", "dA", "dB", "s"], 1),
        new_infections={"A": "bA * S * A", "B": "bB * (S + s * A) * B"},
    )
    draws = Draws(3000)
    p = {
        "bA": draws.log(-1, 1),
        "bB": draws.log(-1, 1),
        "dA": draws.log(-1, 0),
        "dB": draws.log(-1, 0),
        "s": draws.log(-2, 0),
    }
    found = model.evaluate({"n": "endemic_count", "a": "endemic(A)", "b": "endemic(B)"}, p)
    alone_a, alone_b = 1 - p["dA"] / p["bA"], 1 - p["dB"] / p["bB"]
    matrix = np.array(
        [[1 + 0 * p["s"], 1 + p["s"] * p["bB"] / p["bA"]], [1 - p["s"], 1 + 0 * p["s"]]]
    ).transpose(2, 0, 1)
    a, b = np.linalg.solve(matrix, np.array([alone_a, alone_b]).T[..., None])[..., 0].T
    coexist = (a > 0) & (b > 0)
    assert (found.n == 1 * (alone_a > 0) + (alone_b > 0) + coexist).all()
    a_holds = (alone_a > 0) & (alone_b < (1 - p["s"]) * alone_a)
    b_holds = (alone_b > 0) & (alone_a < matrix[:, 0, 1] * alone_b)
    a_wins, mixed = a_holds & (~b_holds | (alone_a > alone_b)), coexist & ~a_holds & ~b_holds
    assert mixed.sum() > 20 and (a_holds & b_holds).sum() > 10
    assert found.a.values == pytest.approx(np.select([mixed, a_wins], [a, alone_a]), rel=1e-9, abs=0)
    assert found.b.values == pytest.approx(
        np.select([mixed, b_holds & ~a_wins], [b, alone_b]), rel=1e-9, abs=0
    )


def test_a_closed_population_in_which_only_reinfection_lasts():
    model = make_model(
        {"S": "-b * S * I", "I": "b * (S + s * R) * I - I", "R": "I - s * b * R * I"},
        {"S": 0.99, "I": 0.01, "R": 0},
        ["I"],
        parameters={"b": 4, "s": 0.5},
        new_infections={"I": "b * (S + s * R) * I"},
    )
    found = model.evaluate(
        {"n": "endemic_count", "i": "endemic(I)", "free": "endemic(S)"}, {"s": [0, 0.2, 0.5]}
    )
    assert np.array(list(found.values())) == pytest.approx(
        np.array([[0, 0, 1], [0, 0, 0.5], [1, 1, 0]]), abs=1e-12
    )


@pytest.mark.slow
def test_twelve_states_with_density_dependent_deaths():
    """Young and adult hosts, a vector with larvae, and no [disease_free]."""
    equations = {
        "S1": "f * (S2 + I2 + R2) + w * R1 - young - (age + death) * S1",
        "E1": "young - (sigma + age + death) * E1",
        "I1": "sigma * E1 - (gamma + alpha + age + death) * I1",
        "R1": "gamma * I1 - (w + age + death) * R1",
        "S2": "age * S1 + w * R2 - adult - death * S2",
        "E2": "age * E1 + adult - (sigma + death) * E2",
        "I2": "age * I1 + sigma * E2 - (gamma + alpha + death) * I2",
        "R2": "age * R1 + gamma * I2 - (w + death) * R2",
        "L": "eggs * (X + Y + Z) - (0.1 + L / sites) * L",
        "X": "0.1 * L - bites - m * X",
        "Y": "bites - (0.1 + m) * Y",
        "Z": "0.1 * Y - m * Z",
    }
    define = {"N": "S1 + E1 + I1 + R1 + S2 + E2 + I2 + R2", "death": "mu * (1 + (N / K)^1.5)"}
    define |= {"young": "a * S1 * Z / N", "adult": "0.5 * a * S2 * Z / N", "bites": "a * X * (I1 + I2) / N"}
    values = {
        "f": 3e-3,
        "w": 0.02,
        "age": 2e-3,
        "mu": 3e-4,
        "K": 1e4,
        "sigma": 0.2,
        "gamma": 0.15,
        "alpha": 3e-4,
    }
    values |= {"eggs": 3, "sites": 1e4, "m": 0.1, "a": 0.25}
    initial = dict.fromkeys(equations, 0) | {"S1": 10, "S2": 5000, "I2": 10, "X": 100}
    infected, new = ["E1", "I1", "E2", "I2", "Y", "Z"], {"E1": "young", "E2": "adult", "Y": "bites"}
    model = make_model(equations, initial, infected, parameters=values, define=define, new_infections=new)
    outputs = {"R": "R0", "growth": "growth_rate", "n": "endemic_count", "e": "elasticity(R0, f)"}
    outputs |= {f"{term}_{x}": f"{term}({x})" for term in ("disease_free", "endemic") for x in equations}
    sample = Draws(500).around(values, 2)
    found = model.evaluate(outputs, sample)

    assert 100 < (found.R > 1).sum() < 400
    assert (np.sign(found.R - 1) == np.sign(found.growth)).all()
    assert ((found.R > 1) == (found.n % 2 == 1)).all()
    up, down = (model.evaluate(outputs, sample | {"f": sample["f"] * np.exp(h)}).R for h in (1e-5, -1e-5))
    assert found.e.values == pytest.approx(np.log(up / down).values / 2e-5, abs=1e-7)
    sick = np.isin(list(equations), infected)
    for i in np.flatnonzero(found.R > 1.2)[0], np.flatnonzero(found.R < 0.8)[0]:
        free, endemic = (
            np.array([found[f"{term}_{x}"][i] for x in equations]) for term in ("disease_free", "endemic")
        )
        start = np.array(list(initial.values()))
        assert long_run(model, row(sample, i), start * ~sick) == pytest.approx(free, rel=1e-7, abs=1e-7)
        assert long_run(model, row(sample, i), free + 10 * sick) == pytest.approx(endemic, rel=1e-7, abs=1e-7)
        slopes = np.array(
            [rates_of(model, row(sample, i))(0, free + 1e-20j * unit).imag / 1e-20 for unit in np.eye(12)]
        )
        assert np.linalg.eigvals(slopes[sick][:, sick]).real.max() == pytest.approx(
            found.growth[i].item(), rel=1e-9
        )

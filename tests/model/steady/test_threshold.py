"""R0 is on the side of 1 that the stability of the disease-free state demands, or it is refused."""

import numpy as np
import pytest

import sweep
from kernels.status import Status
from sweep import InputError
from sweep.model._model import definition_of
from tests.building import make_model
from tests.model.steady.oracles import Draws, rates_of, row

ASYMPTOMATIC = {
    "equations": {
        "S": "mu - b*(I + A)*S - mu*S",
        "E": "b*(I + A)*S - (k + mu)*E",
        "I": "p*k*E - (g + mu)*I",
        "A": "(1 - p)*k*E - (g + mu)*A",
    },
    "initial": {"S": 0.99, "I": 0.01, "E": 0, "A": 0},
    "parameters": {"b": 0.4, "g": 0.2, "mu": 0.01, "k": 0.2, "p": 0.3},
    "new_infections": {"E": "b*(I + A)*S"},
}
RELAPSE = {
    "equations": {"S": "mu - b*S*I - mu*S", "I": "b*S*I + r*R - (g + mu)*I", "R": "g*I - (r + mu)*R"},
    "initial": {"S": 0.99, "I": 0.01, "R": 0},
    "parameters": {"b": 0.3, "g": 0.2, "mu": 0.01, "r": 0.02},
    "new_infections": {"I": "b*S*I"},
}


@pytest.mark.parametrize(
    ("tables", "listed", "missing", "expected"),
    [(ASYMPTOMATIC, ["E", "I"], "A", 1.8140590), (RELAPSE, ["I"], "R", 3.9130435)],
)
def test_a_state_missing_from_infected_is_named_and_listing_it_works(tables, listed, missing, expected):
    for term in "R0", "growth_rate", "critical(b, 0, 1)", "R0_periodic(365)", "endemic(I)":
        with pytest.raises(InputError, match=f"passes through {missing}, which is missing from `infected`"):
            make_model(infected=listed, **tables).evaluate({"x": term})
    assert make_model(infected=[*listed, missing], **tables).r0().item() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"initial": {"S": 0.5, "I": 0.01, "R": 0.4}, "parameters": {"b": 1, "g": 1, "mu": 0, "r": 1}}, "R,"),
        ({"equations": {"I": "b*S*I + where(R > 0, r*R, 0) - g*I"}}, "R,"),
        ({"equations": {"I": "b*S*I + r*L - g*I", "L": "R - L"}, "initial": {"L": 0}}, "R, L,"),
    ],
)
def test_missing_states_are_found_however_they_enter(changes, named):
    tables = {key: table | changes.get(key, {}) for key, table in RELAPSE.items()}
    with pytest.raises(InputError, match=f"passes through {named} which"):
        make_model(infected=["I"], **tables).r0()


def test_a_missing_state_that_is_also_the_most_susceptible_is_refused():
    new = "b*(S + 2*R)*I"
    equations = RELAPSE["equations"] | {"I": f"{new} + r*R - g*I", "R": "g*I - (r + mu + 2*b*I)*R"}
    changes = {
        "equations": equations,
        "new_infections": {"I": new},
        "initial": {"S": 0.8, "I": 0.1, "R": 0.1},
    }
    with pytest.raises(InputError, match="`infected`"):
        make_model(infected=["I"], **RELAPSE | changes).r0()


def test_a_path_that_is_switched_off_needs_no_listing():
    model = make_model(infected=["I"], **RELAPSE | {"parameters": RELAPSE["parameters"] | {"r": 0}})
    assert model.r0().item() == pytest.approx(0.3 / 0.21)
    with pytest.raises(InputError, match="passes through R"):
        model.r0({"r": [0.01, 0.02]})


def guarded(new, loss="(g + mu)*I", infected=("I",)):
    return make_model(
        {"S": "mu - new - mu*S", "I": f"new - ({loss})", "A": "g*I - 0.1*A"},
        {"S": 0.99, "I": 0.01, "A": 0},
        infected,
        parameters={"mu": 0.02, "b": 0.6, "g": 0.1},
        define={"new": new},
        new_infections={"I": "new"},
    )


@pytest.mark.parametrize(
    ("new", "loss"),
    [
        ("where(I > 0, b*S*I, 0)", "(g + mu)*I"),
        ("where(I <= 0, 0, b*S*I)", "where(I > 0, g*I, 0) + mu*abs(I)"),
        ("where(S*I > 0, b, 0)*S*max(0, I)", "(g + mu)*I"),
        ("where(I*I > 0, b*S*I, 0)", "min(g*I, 5) + mu*I"),
        ("where(S + I > S, b, 7)*S*I", "where(I > 1e-12, 9, g + mu)*I"),
        ("where(A > 0, b, 7)*S*I", "(g + mu)*I"),
        ("where(where(I > 0, 1, 0) > 0.5, b*S*I, 0)", "(g + mu)*I"),
    ],
)
def test_derivatives_are_taken_where_infection_is_positive(new, loss):
    found = guarded(new, loss).evaluate({"R": "R0", "r": "growth_rate", "e": "elasticity(R0, b)"})
    assert [x.item() for x in found.values()] == pytest.approx([5, 0.48, 1], rel=1e-12)


def test_a_guard_on_two_states_and_one_that_depends_on_their_order():
    assert guarded("where(I + A > 0, b*S*(I + A), 0)", infected=["I", "A"]).r0().item() == pytest.approx(10)
    with pytest.raises(InputError, match="whether I or A is the larger"):
        guarded("b*S*max(I, A)", infected=["I", "A"]).r0()


def test_cases_that_jump_in_with_any_infection_are_refused():
    with pytest.raises(InputError, match="no new infections while every infected state is 0"):
        guarded("where(I > 0, b*S*(I + 0.01), 0)").r0()


COINFECTION = {
    "S": "-b*S*(A + C) - b2*S*(B + C) + g*(A + B)",
    "A": "b*S*(A + C) - c*b2*A*(B + C) - g*A + g*C",
    "B": "b2*S*(B + C) - c*b*B*(A + C) - g*B + g*C",
    "C": "c*b2*A*(B + C) + c*b*B*(A + C) - 2*g*C",
}


@pytest.mark.parametrize("is_closed_only_by_its_values", [False, True])
def test_a_closed_population_keeps_its_total_when_infected_states_feed_one_another(
    is_closed_only_by_its_values,
):
    model = make_model(
        COINFECTION | {"C": COINFECTION["C"] + " - death*C" * is_closed_only_by_its_values},
        {"S": 0.4, "A": 0.2, "B": 0.2, "C": 0.2},
        ["A", "B", "C"],
        parameters={"b": 0.12, "b2": 0.07, "g": 0.1, "c": 20, "death": 0},
        new_infections={"A": "b*S*(A + C)", "B": "b2*S*(B + C)"},
    )
    found = model.evaluate({"free": "disease_free(S)", "R": "R0"})
    assert [x.item() for x in found.values()] == pytest.approx([1, 1.2], rel=1e-14)


def test_a_total_keeps_its_weights_and_takes_in_no_pathogen():
    model = make_model(
        {"S": "-S*W + 0.5*I", "I": "S*W - 0.5*I - 2*I*I + 2*P", "P": "I*I - P", "W": "0.25*I - W"},
        {"S": 1, "I": 2, "P": 3, "W": 100},
        ["I", "P", "W"],
        new_infections={"I": "S*W"},
    )
    assert model.evaluate({"free": "disease_free(S)"}).free.item() == 1 + 2 + 2 * 3


def test_a_given_state_that_spirals_outwards_has_no_r0():
    """Goodwin's loop, around the state 1, 1, 1, is stable up to a gain of 8."""
    model = make_model(
        {"S": "gain*(1 - Z) + 1 - S - S*I", "Y": "S - Y", "Z": "Y - Z", "I": "S*I - 2*I"},
        {"S": 1, "Y": 1, "Z": 1, "I": 0},
        ["I"],
        parameters={"gain": 9},
        new_infections={"I": "S*I"},
        disease_free={"S": 1, "Y": 1, "Z": 1},
    )
    with pytest.raises(InputError, match="must be stable without infection"):
        model.r0()
    with pytest.warns(sweep.SweepWarning):
        found = model.r0({"gain": [-2, -0.5, 0.5, 7.9, 8.1, 50]})
    assert (found.status == Status.NO_DISEASE_FREE_STATE).values.tolist() == [1, 0, 0, 0, 1, 1]


INCIDENCES = (
    "{b} * {x} * {f}",
    "{b} * {x} * {f} / N",
    "where({f} > 0, {b} * {x} * {f}, 0)",
    "{x} * (1 - exp(-{b} * {f}))",
    "{x} * min({b} * max({f}, 0), 0.5)",
    "where({f} <= 0, 0, {b} * {x} * {f} / (1 + {f}))",
)


def random_model(seed, hides_one=False):
    """Flows between two susceptible, four infected and one recovered state."""
    generator, parameters, flows = np.random.default_rng(seed), {}, []
    infected = ["A", "B", "C", "D"]

    def rate():
        parameters[f"k{len(parameters)}"] = float(10 ** generator.uniform(-1, 0))
        return f"k{len(parameters) - 1}"

    def pick(names, size=None):
        return generator.choice(names, size, replace=False)

    for x in "S", "V":
        force = f"({' + '.join(pick(infected, 2))})"
        flows.append((x, pick(infected), pick(INCIDENCES).format(b=rate(), x=x, f=force)))
    new = {target: " + ".join(f for _, to, f in flows if to == target) for _, target, _ in flows}
    flows += [(x, to, f"{rate()} * {x}") for x, to in (("S", "V"), ("V", "S"), ("R", "S"))]
    for x in infected:
        flows.append((x, pick(["S", "R"]), f"{rate()} * {x}"))
        other = pick([name for name in infected if name != x])
        flows.append((x, other, f"{rate()} * {x}" + f" * {pick(infected)}" * (generator.uniform() < 0.3)))
    states = ["S", "V", *infected, "R"]
    equations = dict.fromkeys(states, "0")
    if generator.uniform() < 0.5:
        equations = {x: f"-0.05 * {x}" + " + 0.05 * N" * (x == "S") for x in states}
    for source, target, flow in flows:
        equations[source] += f" - ({flow})"
        equations[target] += f" + ({flow})"
    later = sorted({target for _, target, _ in flows if target in infected and target not in new})
    hidden = pick(later) if hides_one else None
    model = make_model(
        equations,
        dict(zip(states, generator.uniform(0.05, 0.5, 7).tolist(), strict=True)),
        [name for name in infected if name != hidden],
        parameters=parameters,
        define={"N": " + ".join(states)},
        new_infections={str(name): rate for name, rate in new.items()},
    )
    return model, parameters, hidden


@pytest.mark.parametrize("seed", range(2, 21, 3))
def test_a_random_model_that_leaves_out_an_infected_state_is_refused(seed):
    model, _, hidden = random_model(seed, hides_one=True)
    with pytest.raises(InputError, match=f"passes through {hidden}, which"):
        model.r0()


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(s, marks=pytest.mark.slow) for s in range(3, 21))]
)
def test_r0_agrees_with_the_stability_of_random_models(seed):
    model, parameters, _ = random_model(seed)
    sample, states = Draws(24, seed).around(parameters, 8), list(model.states)
    found = model.evaluate({"R": "R0"} | {f"free_{x}": f"disease_free({x})" for x in states}, sample)
    total = sum(definition_of(model).system.initial[x].value for x in states)
    for i, r0 in enumerate(found.R.values):
        rates, free = rates_of(model, row(sample, i)), np.array([found[f"free_{x}"][i] for x in states])
        assert free.sum() == pytest.approx(total, rel=1e-10)
        assert rates(0, free) == pytest.approx(0, abs=1e-10)
        slopes = np.array([(rates(0, free + 1e-7 * unit) - rates(0, free)) / 1e-7 for unit in np.eye(7)])
        growth = np.linalg.eigvals(slopes).real.max()  # 0 for the total, if nothing grows
        assert (r0 > 1) == (growth > 1e-5), (r0, growth)

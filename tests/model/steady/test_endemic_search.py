"""The one search behind endemic, endemic_count and inspect, on models with many equilibria."""

import pytest

import sweep
from kernels.equilibria.endemic import problem_of
from kernels.equilibria.uniqueness import uniqueness
from kernels.evaluate import evaluate
from sweep.model._model import definition_of
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.equilibria import EquilibriumLister
from tests.building import make_model, model_text
from tests.model.steady.families import FAMILIES, bump, cooperating
from tests.model.steady.oracles import Draws, long_run, row

COOPERATING = {"b": 0.08, "b2": 0.07, "g": 0.1, "c": 20, "mu": 0.001}


def compare_with_dense_search(name, runs, seed):
    """The lattice misses a few tiny equilibria. Those must then stand when it is given them as starts."""
    make, levels = FAMILIES[name]
    family = make()
    sample, system = family.draw(Draws(runs, seed)), definition_of(family.model).system
    counts = family.model.evaluate({"n": "endemic_count"}, sample).n.values
    assert counts.max() >= 2
    for i, count in enumerate(counts):
        p = row(sample, i)
        if count != len(family.dense_search(p, levels)):
            listed = [[state[x] for x in system.infected] for state in EquilibriumLister(system)(p).states]
            assert count == len(family.dense_search(p, levels, listed)), p


@pytest.mark.parametrize("name", ["cooperating", "two patches", "bump"])
def test_the_count_is_that_of_a_dense_search(name):
    compare_with_dense_search(name, 40, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_the_count_is_that_of_a_dense_search_in_many_runs(name):
    compare_with_dense_search(
        name, {"bump": 1000, "three patches": 100, "treated patches": 100}.get(name, 400), seed=3
    )


@pytest.mark.parametrize("mu", [0.001, 0])
def test_infections_that_persist_only_together(mu):
    model, values = cooperating().model, COOPERATING | {"mu": mu}
    found = model.evaluate({"R": "R0", "n": "endemic_count", "c": "endemic(C)"}, values)
    assert found.R < 1 and found.n == 2
    assert found.c.item() == pytest.approx(long_run(model, values, [0.4, 0.2, 0.2, 0.2])[3], rel=1e-7)
    assert not mu or found.c.item() == pytest.approx(0.76834267, rel=1e-8)


def test_the_saddle_below_a_stable_state_is_counted():
    family = cooperating()
    sample = family.draw(Draws(400, 3))
    values = row(sample, abs(sample["b"] - 0.09994595).argmin())
    count = family.model.evaluate({"n": "endemic_count"}, values).n
    assert count == len(family.dense_search(values, 8)) == 2


def test_a_run_does_not_depend_on_its_neighbours():
    family, outputs = cooperating(), {"n": "endemic_count", "c": "endemic(C)"}
    sample = family.draw(Draws(23, 2))
    together = family.model.evaluate(outputs, sample)
    for i in range(23):
        alone = family.model.evaluate(outputs, row(sample, i))
        assert (alone.n.item(), alone.c.item()) == (together.n[i].item(), together.c[i].item())


def test_infection_that_persists_although_r0_is_zero():
    model, values = bump().model, {"b": 0, "h": 1, "level": 0.2, "width": 0.5, "mu": 0.01}
    found = model.evaluate({"n": "endemic_count", "i": "endemic(I)"}, values)
    assert found.n == 2
    assert found.i.item() == pytest.approx(long_run(model, values, [0.8, 0.2])[1], rel=1e-7)


@pytest.fixture
def cooperating_file(tmp_path):
    file = definition_of(cooperating().model).file
    initial = {"S": 0.4, "A": 0.2, "B": 0.2, "C": 0.2}
    text = model_text(
        file.equations, initial, "ABC", parameters=COOPERATING, new_infections=file.new_infections
    )
    (tmp_path / "model.toml").write_text(text)
    return tmp_path / "model.toml"


def test_inspect_lists_what_endemic_counts(cooperating_file):
    found = sweep.inspect(cooperating_file)
    assert found.bistable and [rest.stable for rest in found.endemic] == [False, True]
    assert found.endemic[1].state["C"] == pytest.approx(0.76834267, rel=1e-8)


def test_a_sweep_of_r0_warns_that_infection_persists(cli, cooperating_file):
    study = 'model = "model.toml"\n[grid]\nb = [0.07, 0.08]\n[outputs]\nR = "R0"\n'
    cooperating_file.with_name("study.toml").write_text(study)
    done = cli("run", "study.toml", "-o", "out.nc")
    assert done.code == 0 and "a stable endemic state remains in 2 of 2" in " ".join(
        (done.out + done.err).split()
    )


def policy(file, output, below):
    return {
        "model": str(file),
        "parameters": {"u": 0, "b": "0.15 * (1 - u)", "b2": "0.13 * (1 - u)"},
        "outputs": {"R": "R0", "left": "endemic(A + B + C)", "cost": "u"},
        "policy": {
            "minimize": "cost",
            "controls": {"u": [0, 0.95]},
            "require": [{"output": output, "below": below}],
        },
    }


def test_optimize_does_not_promise_elimination(cooperating_file):
    with pytest.warns(sweep.SweepWarning, match="a stable endemic state remains"):
        naive = sweep.optimize(policy(cooperating_file, "R", 0.99))
    assert naive["bistable_fraction"] == 1
    u = sweep.optimize(policy(cooperating_file, "left", 1e-6))["u_optimal"].item()
    ends = [
        long_run(cooperating().model, COOPERATING | {"b": 0.15 * share, "b2": 0.13 * share}, [0, 0, 0, 1])[3]
        for share in (1 - u - 1e-4, 1 - u + 0.02)
    ]
    assert ends[0] < 1e-9 and ends[1] > 0.1


def is_proved(changes, **tables):
    equations = {"S": "mu - new - mu * S + w * R", "I": "new - (g + mu) * I", "R": "g * I - (w + mu) * R"}
    tables = {"define": {"new": "b * S * I"}, "new_infections": {"I": "new"}} | tables
    parameters = {"mu": 0.01, "w": 0.1, "g": 0.2, "b": 0.5}
    model = make_model(
        equations | changes, {"S": 0.9, "I": 0.1, "R": 0}, ["I"], parameters=parameters, **tables
    )
    system = definition_of(model).system
    condition = uniqueness(problem_of(epidemic_of(system), frozenset()))
    return bool(evaluate(condition, parameters | {"S": 1.0, "I": 0.0, "R": 0.0}))


def test_only_plain_mass_action_is_spared_the_scattered_starts():
    shares = {"new": "b * S * I / (S + I + R)"}
    assert is_proved({}) and is_proved({}, define=shares)
    assert is_proved({"S": "mu - b * I * S - mu * S + w * R"})
    for new in (
        "b * S * I * I",
        "b * S * I * (1 + I)",
        "b * S * I / (1 + I)",
        "b * S * S * I",
        "b * S * I * (1 + R)",
    ):
        assert not is_proved({}, define={"new": new})
    assert not is_proved({"I": "new - (g + 2 * mu) * I"}, define=shares)  # deaths change the divisor
    assert not is_proved({"S": "mu - new - mu * S + 1.5 * w * R"})  # more return than left
    assert not is_proved({"I": "new - (g + mu) * I - min(I, 0.1)"})
    reinfection = {"I": "new + b * R * I - (g + mu) * I", "R": "g * I - (w + mu) * R - b * R * I"}
    assert not is_proved(reinfection, new_infections={"I": "new + b * R * I"})

import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep import InputError, SweepWarning, load_model

AGES = ["0-14", "15-39", "40-64", "65+"]
PEOPLE = [2e5, 3e5, 3.5e5, 1.5e5]
CONTACTS = [[8, 3, 1, 0.5], [2, 9, 4, 1], [0.6, 3, 7, 1.5], [0.4, 1, 2, 3]]
BY_AGE = {
    "infected": ["I"],
    "sets": {"age": AGES},
    "parameters": {"q": 0.03, "gamma": 0.2, "N[age]": PEOPLE, "C[age, age]": CONTACTS},
    "define": {"new_cases[age]": "q * S[age] * sum(C[age, b] * I[b] / N[b] for b in age)"},
    "equations": {"S[age]": "-new_cases[age]", "I[age]": "new_cases[age] - gamma * I[age]"},
    "initial": {"S[age]": "N[age] - I[age]", "I[age]": 5},
    "new_infections": {"I[age]": "new_cases[age]"},
}


def changed(**tables):
    model = copy.deepcopy(BY_AGE)
    for name, table in tables.items():
        model[name] = {**model.get(name, {}), **table} if isinstance(table, dict) else table
    return model


def value_of(expression, key="x"):
    sets = {"age": ["a", "b", "c"], "old": ["c", "b"], "stage": 2}
    parameters = {"v[age]": [1, 10, 100], "M[age, age]": [[1, 2, 3], [4, 5, 6], [7, 8, 9]], key: expression}
    values = load_model({"sets": sets, "parameters": parameters, "equations": {}}).parameters
    return [value for name, value in values.items() if name[0] == "x"]


@pytest.fixture(scope="module")
def by_age():
    return load_model(BY_AGE)


def test_four_age_groups_give_the_values_that_scipy_does(by_age):
    outputs = {"cases[age]": "integral(new_cases[age])", "all": "sum(cases)", "peak": "peak(sum(I))"}
    result = by_age.evaluate(outputs, t_end=365)
    assert by_age.r0().item() == pytest.approx(1.9749465, rel=1e-7)
    assert [result["all"].item(), result.peak.item()] == pytest.approx([730640.15, 133150.80], rel=1e-7)
    assert (result.cases.dims, list(result.age.values)) == (("sample", "age"), AGES)


def test_the_age_groups_give_rt_and_the_q_for_a_target(by_age):
    assert by_age.evaluate({"x": "at(Rt, 50)"}, t_end=365).x.item() == pytest.approx(1.2940898, rel=1e-6)
    matched = load_model(BY_AGE, parameters={"q": {"R0": 2.5}})
    assert matched.parameters["q"] == pytest.approx(0.037975712, rel=1e-7)


@pytest.mark.parametrize(
    ("key", "expression", "expected"),
    [
        ("x[age]", "age", [1, 2, 3]),
        ("x[age]", "v[age - 1] + 1000 * v[age + 1]", [10000, 100001, 10]),
        ("x[age]", "v[4 - age]", [100, 10, 1]),
        ("x[age]", "sum(M[age, b] * v[b] for b in age if b != age)", [320, 604, 87]),
        ("x[age]", "sum(M[b, age] for b in age if b <= age)", [1, 7, 18]),
        ("x[age]", "where(age == 'b', v['c'], v[1])", [1, 100, 1]),
        ("x[age]", "where(age > 1, 1 / v[age - 1], 0)", [0, 1, 0.1]),
        ("x[old]", "v[old]", [100, 10]),
        ("x[old]", "sum(v[a] for a in age if a != old)", [11, 101]),
        ("x[age, b in age]", "M[b, age]", [1, 4, 7, 2, 5, 8, 3, 6, 9]),
        ("x[stage, old]", "stage * v[old]", [100, 10, 200, 20]),
        ("x", "sum(M) + max(v) * min(M[a, a] + 1 for a in age) + prod(v)", [1245]),
        ("x", "sum(v[a] for a in age for s in stage)", [222]),
        ("x", "sum(v[a] for a in age if v[a] > 5)", [110]),
    ],
)
def test_indices_mean_what_the_manual_says(key, expression, expected):
    assert value_of(expression, key) == pytest.approx(expected)


def test_the_narrower_key_wins_in_either_order():
    for keys in itertools.permutations({"I['65+']": 1, "I[age]": 2}.items()):
        initial = load_model({**BY_AGE, "initial": {"S": 0, **dict(keys)}}).initial
        assert [initial[f"I['{age}']"] for age in AGES] == [2, 2, 2, 1]


def test_files_are_matched_by_label_and_not_needed_again(tmp_path, by_age):
    frame = pd.DataFrame(CONTACTS, index=AGES, columns=AGES)
    frame.iloc[::-1, [2, 0, 3, 1]].to_csv(tmp_path / "contacts.csv")
    pd.DataFrame({"age": AGES, "people": PEOPLE}).to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "m.toml").write_text("""
        name = "m"
        sets.age = { file = "people.csv", column = "age" }
        [parameters]
        "N[age]" = { file = "people.csv", column = "people", unit = "people" }
        "C[age, age]" = { file = "contacts.csv" }
        [equations]
        "x[age]" = "sum(C[age, b] for b in age)"
        [initial]
        "x[age]" = { file = "people.csv", column = "people" }
    """)
    model = load_model(tmp_path / "m.toml")
    for file in tmp_path.iterdir():
        file.unlink()
    model = pickle.loads(pickle.dumps(model))
    assert model.parameters.items() <= by_age.parameters.items()
    assert (len(model.parameters), list(model.initial.values())) == (20, PEOPLE)


def test_data_frames_stand_for_files(by_age):
    long = pd.DataFrame(CONTACTS, index=AGES, columns=AGES).stack().reset_index().iloc[::-1]
    long.columns = ["from", "to", "contacts"]
    tables = {"N[age]": pd.Series(PEOPLE, index=AGES).iloc[::-1], "C[age, age]": {"file": long}}
    assert load_model(changed(parameters=tables)).parameters == by_age.parameters


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"N[age]": [1, 2, 3]}}, r"N\[age\]: has 3 entries, but age has 4"),
        ({"parameters": {"C[age, age]": [[1] * 4] * 3 + [[1]]}}, r"the row '65\+' has 1 entries"),
        ({"parameters": {"N['65']": 1}}, r'"65" is not a label of age. Did you mean "65\+"'),
        ({"parameters": {"N[age]": pd.Series(1.0, [*AGES[:3], "old"])}}, '"old" .*is not a label of age'),
        ({"parameters": {"N[age]": pd.Series(1.0, AGES[:3])}}, r'no row for age "65\+"'),
        ({"parameters": {"K[age, age]": "age"}}, "has .age. twice"),
        ({"parameters": {"C[1, age]": 1, "C[age, 1]": 2}}, "neither is narrower"),
        ({"parameters": {"x[age]": "1 / N[age - 1]"}}, r"for age = '0-14', this divisor is 0.*\n.*age - 1"),
        ({"parameters": {"b": 1, "x": "sum(b * N[b] for b in age)"}}, "both an index and a name"),
        ({"parameters": {"x": "N"}}, r"takes 1 index. Write N\[age\], or sum\(N\)"),
        ({"parameters": {"x": "N[age]"}}, "not an index here"),
        ({"parameters": {"age": 1}}, r"also in \[sets\]"),
        ({"parameters": {"x['65+']": 1, "y": "sum(x)"}}, r"x\['0-14'\] has no value"),
        ({"sets": {"s": 4}, "parameters": {"x[s]": "N[s]"}}, "runs over s, but this index is over age"),
        ({"sets": {"s": ["a", "a"]}}, "twice"),
        ({"sets": {"s": 6000}, "equations": {"x[s]": 0}}, "states, the limit"),
        ({"equations": {"x['65+']": 0}, "initial": {"x[age]": 0}}, r"x\['0-14'\]: is missing"),
        ({"infected": ["I", "I['65+']"]}, "twice"),
    ],
)
def test_a_mistake_is_refused_by_line_and_label(tables, message):
    with pytest.raises(InputError, match=message):
        load_model(changed(**tables))


def test_simulate_takes_and_gives_labelled_arrays(by_age):
    start = xr.DataArray([[4, 3, 2, 1], [8, 7, 6, 5]], {"age": AGES[::-1]}, ("sample", "age"))
    result = by_age.simulate([0, 1], initial={"I": start, "I['0-14']": 9})
    assert result.I.dims == ("sample", "time", "age")
    assert result.I.sel(time=0).values.tolist() == [[9, 2, 3, 4], [9, 6, 7, 8]]
    with pytest.raises(InputError, match=r"has shape \(3,\). Give \(4,\)"):
        by_age.r0({"N": [1, 2, 3]})
    with pytest.raises(InputError, match=r'0 values for age "65\+"'):
        by_age.r0({"N": pd.Series(1.0, AGES[:3])})


def test_a_large_table_follows_changes_to_its_elements():
    generator = np.random.default_rng(0)
    matrix, y = generator.random((40, 40)) * (generator.random((40, 40)) < 0.7), generator.random(40)
    content = {
        "sets": {"n": 40},
        "parameters": {
            "M[n, n]": {"value": matrix, "min": 0},
            "M[1, 2]": "2 * k",
            "k": 3,
            "corner": "M[40, 1]",
        },
        "equations": {
            "x[n]": "sum(M[n, j] * x[j] - M[j, n] for j in n) + sum(M[n - 1, j] * x[j] for j in n)"
        },
        "initial": {"x": 0},
    }

    def expected(m):
        return m @ y - m.sum(axis=0) + np.r_[0, (m @ y)[:-1]]

    model = load_model(content)
    matrix[0, 1] = 6
    assert model.rhs(0, y) == pytest.approx(expected(matrix))
    assert load_model(content, parameters={"M": matrix.T}).rhs(0, y) == pytest.approx(expected(matrix.T))
    assert (model.parameters["corner"], model.parameters["M[3, 4]"]) == (matrix[39, 0], matrix[2, 3])
    matrix[0, 1], matrix[4, 5] = 8, 7
    assert model.rhs({"k": 4, "M[5, 6]": 7})(0, y) == pytest.approx(expected(matrix))
    with pytest.raises(InputError, match="below its min"):
        model.rhs({"M[5, 6]": -1})


def test_a_large_array_of_expressions_belongs_in_define():
    distance, y = np.random.default_rng(0).random((101, 101)), np.linspace(0, 1, 101)
    content = {
        "sets": {"n": 101},
        "equations": {"x[n]": "sum(K[n, j] * x[j] for j in n)"},
        "initial": {"x": 0},
    }
    given, derived = (
        {"D[n, n]": distance, "k": 1},
        {"K[n, j in n]": "k * L[j, n]", "L[n, j in n]": "D[n, j]^2"},
    )
    model = load_model({**content, "parameters": given, "define": derived})
    assert model.rhs(0, y) == pytest.approx(distance.T**2 @ y)
    with pytest.raises(InputError, match=r"must be fixed numbers. Put an expression under \[define\]"):
        load_model({**content, "parameters": given | derived})
    with pytest.raises(InputError, match="must be fixed numbers"):
        model.evaluate("k", {"D": distance})


def test_an_output_named_like_a_parameter_is_not_passed_over_silently(by_age):
    with pytest.warns(SweepWarning, match='total: "N" is the model.s here, not the output'):
        assert by_age.evaluate({"N[age]": "2 * N[age]", "total": "sum(N)"}).total.item() == 1e6


def twins(seed):
    """A random model over sets, and the same one written out by a script."""
    generator = np.random.default_rng(seed)
    ages, places, stages = generator.integers(1, 4, 3).tolist()
    contacts = generator.uniform(0.1, 0.5, (ages, ages)) * (generator.random((ages, ages)) < 0.8)
    travel, people = generator.random((places, places)), generator.uniform(100, 900, (places, ages))
    rates = {"beta": generator.uniform(0.8, 2), "gamma": generator.uniform(0.2, 0.6)}
    indexed = {
        "infected": ["I"],
        "sets": {"age": [f"a{k}" for k in range(ages)], "place": places, "stage": stages},
        "parameters": {**rates, "C[age, age]": contacts, "M[place, place]": travel, "N[place, age]": people},
        "flows": {
            "S[place, age] -> I[place, age, 1]": "beta * S[place, age] * sum(M[place, p] * C[age, a]"
            " * I[p, a, s] / N[p, a] for p in place for a in age for s in stage)",
            "I[place, age, stage] -> I[place, age, stage + 1]": "age * gamma * I[place, age, stage]",
            f"I[place, age, {stages}] ->": f"age * gamma * I[place, age, {stages}]",
        },
        "initial": {"S": "N[place, age]", "I": 0, "I[1, age, 1]": 1},
        "disease_free": {"S": "N[place, age]"},
    }
    flat = {"parameters": rates, "equations": {}, "initial": {}, "new_infections": {}, "disease_free": {}}
    groups, infected = list(np.ndindex(places, ages)), {}
    for p, a in groups:
        terms = [
            f"{travel[p, q] * contacts[a, b] / people[q, b]:.17g} * I{q}{b}{s}"
            for q, b in groups
            for s in range(stages)
        ]
        new = flat["new_infections"][f"I{p}{a}0"] = f"beta * S{p}{a} * ({' + '.join(terms)})"
        flat["equations"][f"S{p}{a}"] = f"-{new}"
        flat["initial"][f"S{p}{a}"] = flat["disease_free"][f"S{p}{a}"] = people[p, a]
        for s in range(stages):
            gain = f"{a + 1} * gamma * I{p}{a}{s - 1}" if s else new
            infected[f"I{p}{a}{s}"] = f"{gain} - {a + 1} * gamma * I{p}{a}{s}"
            flat["initial"][f"I{p}{a}{s}"] = int(p == s == 0)
    flat["equations"] |= infected
    return load_model(indexed), load_model({**flat, "infected": list(infected)})


@pytest.mark.parametrize("seed", range(30))
def test_random_indexed_models_have_the_equations_of_their_twins(seed):
    indexed, flat = twins(seed)
    y = np.random.default_rng(seed).uniform(0, 100, len(flat.states))
    assert indexed.rhs(0, y) == pytest.approx(flat.rhs(0, y), rel=1e-11)
    assert list(indexed.initial.values()) == list(flat.initial.values())


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 4, 5))])
def test_random_indexed_models_equal_their_twins_in_trajectories_and_r0(seed):
    indexed, flat = twins(seed)
    values = {"beta": [0.5, 1, 2]}
    ours, theirs = (model.simulate([5, 30], values, rtol=1e-10) for model in (indexed, flat))
    ours = np.concatenate([ours[name].values.reshape(3, 2, -1) for name in "SI"], axis=-1)
    assert ours == pytest.approx(np.stack([theirs[name] for name in flat.states], axis=-1), rel=1e-7)
    assert indexed.r0(values).values == pytest.approx(flat.r0(values).values, rel=1e-9)

import pytest

from sweep import InputError, load_model
from sweep.model._model import definition_of


def model(flows, initial, **more):
    return load_model({"flows": flows, "initial": initial, **more})


def test_a_transfer_enters_both_equations_beside_a_states_own():
    flows = {"-> S": 1, "S -> I": "10 * S", "a: I->": "100 * I", "b: I \u2192": "I + 1000"}
    both = model(flows, {"I": 3, "S": 2, "x": 0}, equations={"x": "S", "S": 0.5})
    assert both.states == ("I", "S", "x")
    assert both.rhs(0, [3, 2, 0]).tolist() == [20 - 300 - 1003, 1.5 - 20, 2]
    assert "10 * S - 100 * I - (I + 1000)" in both._repr_html_()


def test_only_flows_from_uninfected_to_infected_states_are_new_infections():
    flows = {"S -> E": "S * I", "R -> E": "R * I", "E -> I": "E", "I -> R": "I", "-> I": "0.1 * I"}
    content = {"flows": flows, "initial": dict.fromkeys("SEIR", 1), "infected": ["E", "I"]}
    found, given = (
        definition_of(load_model(content | more)).specification.new_infections
        for more in ({}, {"new_infections": {"I": "E"}})
    )
    assert [{name: each.text for name, each in new.items()} for new in (found, given)] == [
        {"E": "S * I + R * I"},
        {"I": "E"},
    ]


@pytest.mark.parametrize(
    ("flows", "rates"),
    [
        ({"x[n] -> x[n + 1]": "x[n]"}, [-1, -9, 10]),
        ({"x[n] -> x[j in n]": "j * x[n]"}, [105, 162, -267]),
        ({"x ->": 1, "x[2] ->": 5}, [-1, -5, -1]),
        ({"x[n] -> x[1]": "x[n]"}, [110, -10, -100]),
        ({"2 x[n] -> x[n + 1]": "x[n]"}, [-2, -19, 10]),
        ({"x[n] + x[j in n] -> 2 x[n]": "n * x[n] * x[j]"}, [-210, -990, 1200]),
    ],
)
def test_flows_over_a_set(flows, rates):
    assert model(flows, {"x[n]": 0}, sets={"n": 3}).rhs(0, [1, 10, 100]).tolist() == rates


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ({"S - I": 1}, "is not a flow"),
        ({"S -> I -> S": 1}, "one arrow"),
        ({"S -> 1.5 I": 1}, "a multiple is a whole number"),
        ({"S -> 0 I": 1}, "a multiple is a whole number"),
        ({"S + -> I": 1}, "expected a name"),
        ({"S + I -> I + S": 1}, "to itself"),
        ({"S + I -> 2 I": 1, "I + S -> 2 I": 1}, "give each a label"),
        ({"S -> i": 1}, r'"i" is not in \[initial\].*Did you mean "I"'),
        ({"S -> I": 1, "S->I": 2}, "give each a label"),
        ({"S -> S": 1, "I ->": 1}, "to itself"),
        ({"S -> I": "bta * S"}, r'\[flows\] S -> I: unknown name "bta"'),
        ({"S -> I": 1, "S -> beta": 1}, r"is also in \[flows\]"),
    ],
)
def test_a_bad_flow_is_refused(flows, message):
    with pytest.raises(InputError, match=message):
        model(flows, {"S": 1, "I": 0}, parameters={"beta": 1})


def test_a_flow_with_several_ends_changes_each_by_its_net_multiple():
    flows = {"S + I -> 2 I + C": "S * I", "2I -> 3 * R": "I + 1000"}
    found = model(flows, {"S": 2, "I": 3, "R": 0, "C": 0}, infected=["I"])
    assert found.rhs(0, [2, 3, 0, 0]).tolist() == [-6, 6 - 2006, 3009, 6]
    assert "S * I - 2 * (I + 1000)" in found._repr_html_()
    new = definition_of(found).specification.new_infections
    assert {name: each.text for name, each in new.items()} == {"I": "S * I"}


def test_a_flow_that_takes_from_both_kinds_of_state_leaves_new_infections_open():
    found = model({"S + E -> 2 I": "S * E", "S -> E": "S * I"}, dict.fromkeys("SEI", 1), infected=["E", "I"])
    assert not definition_of(found).specification.new_infections

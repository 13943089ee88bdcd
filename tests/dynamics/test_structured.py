"""Equilibria of models with sets, many states, series, events and targets."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import sweep
from kernels.status import Status
from sweep import InputError, SweepWarning
from sweep.model._model import definition_of
from sweep.report._terminal.inspection import print_inspection
from tests.building import model_text
from tests.dynamics.structured import RATES, seirs, seirs_prevalence, world

BOOST = " * (1 + nu * I[1, 1] / N[1])"
BISTABLE = {"nu": 30, "omega": 0.5}
OUTPUTS = {"i": "endemic(sum(I))", "n": "endemic_count"}


def threshold(patches):
    """The beta at which R0 is 1."""
    _, contacts, travel = world(patches)
    return RATES["gamma"] / abs(np.linalg.eigvals(np.kron(travel, contacts))).max()


@pytest.mark.parametrize("patches", [1, pytest.param(16, marks=pytest.mark.slow)])
def test_the_endemic_state_of_many_groups(patches):
    betas = [0.035, threshold(patches) * 1.02, threshold(patches) * (1 + 1e-7), threshold(patches) * 0.999]
    found = seirs(patches).evaluate(OUTPUTS, {"beta": betas})
    assert found.n.values.tolist() == [1, 1, 1, 0]
    assert found.i.values[:2] == approx(
        [seirs_prevalence(patches, beta=b).sum() for b in betas[:2]], rel=1e-9
    )
    assert found.i.values[2:] == approx([found.i.values[1] * 5e-6, 0], rel=0.05)


@pytest.mark.slow
def test_a_large_bistable_model_is_searched_and_says_that_it_may_hold_more(tmp_path):
    model, beta = seirs(1, BOOST, **BISTABLE), 0.8 * threshold(1)
    with pytest.warns(SweepWarning, match="not exhaustive"):
        found = model.evaluate(OUTPUTS, {"beta": [beta, 0.05 * beta]})
    assert found.n.values.tolist() == [2, 0]
    assert found.i.values == approx([seirs_prevalence(1, **BISTABLE, beta=beta).sum(), 0], rel=1e-9)
    (tmp_path / "m.toml").write_text(definition_of(model).text)
    with pytest.warns(SweepWarning, match="not exhaustive"):
        result = sweep.run({"model": str(tmp_path / "m.toml"), "grid": {"beta": [beta]}, "outputs": OUTPUTS})
    assert "not exhaustive" in result.attrs["caution"]


@pytest.mark.slow
def test_a_large_outbreak_that_burns_out_leaves_no_endemic_state():
    found = seirs(1).evaluate(OUTPUTS, {"omega": [0, RATES["omega"]]})
    assert found.n.values.tolist() == [0, 1] and found.i[0] == 0


@pytest.mark.slow
def test_more_equilibria_than_can_be_listed_are_not_counted():
    apart = {
        "name": "apart",
        "infected": ["I"],
        "sets": {"place": 21},
        "flows": {
            "S[place] -> I[place]": "(1 + place / 10) * S[place] * I[place]",
            "I[place] -> S[place]": "I[place]",
        },
        "initial": {"S[place]": 1, "I[place]": 0},
    }
    with pytest.warns(SweepWarning, match="search_failed"):
        assert sweep.load_model(apart).evaluate({"n": "endemic_count"}).status == Status.SEARCH_FAILED
    level = sweep.load_model(apart).evaluate({"i": "endemic(sum(I))"}).i.item()
    assert level == approx(sum(k / (10 + k) for k in range(1, 22)))


@pytest.mark.parametrize("patches", [1, pytest.param(16, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_inspect_sums_up_a_large_model(patches, capsys):
    found = sweep.inspect(seirs(patches))
    assert found.r0 == approx(RATES["beta"] / threshold(patches))
    assert abs(np.linalg.eigvals(found.F.values @ np.linalg.inv(found.V.values))).max() == approx(found.r0)
    assert found.elasticities == approx({"beta": 1, "gamma": -1, "sigma": 0, "omega": 0}, abs=1e-9)
    assert [rest.stable for rest in found.equilibria] == [False, True]
    assert found.endemic[0].state["I[1, '5-9']"] == approx(seirs_prevalence(patches)[0, 1])
    assert not any("exhaustive" in note for note in found.notes)
    print_inspection(found)
    text = capsys.readouterr().out
    assert f"{64 * patches:,} states summed over their sets" in text and len(text.splitlines()) < 50
    assert f"{seirs_prevalence(patches).sum():.7g}" in text


@pytest.mark.parametrize("patches", [1, pytest.param(4, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_backward_bifurcation_of_a_large_model(patches):
    result = sweep.bifurcate(seirs(patches, BOOST, **BISTABLE), "beta", 0.001, 0.04)
    fold, crossing = (result.where(result.bifurcation == code, drop=True).beta.item() for code in (2, 1))
    assert crossing == approx(threshold(patches), rel=1e-8)
    assert seirs_prevalence(patches, **BISTABLE, beta=fold * 0.999).sum() < 1e-6
    assert seirs_prevalence(patches, **BISTABLE, beta=fold * 1.001).sum() > 100
    top = result.isel(point=int(result.I.sum(["patch", "age"]).argmax("point")))
    assert top.I.values == approx(seirs_prevalence(patches, **BISTABLE, beta=0.04)) and top.stable
    assert "not exhaustive" in result.attrs["notes"]


TWO_AGES = """
name = "ages"
infected = ["I"]
[sets]
age = ["young", "65+"]
[parameters]
g = 0.1
"b[age]" = [0.06, 0.1]
[flows]
"S[age] -> I[age]" = "b[age] * S[age] * sum(I)"
"I[age] -> S[age]" = "g * I[age]"
[initial]
"S[age]" = "1 - I[age]"
"I[age]" = 0.01
"""


@pytest.mark.slow
def test_a_diagram_along_one_element_has_labelled_states(cli, tmp_path):
    (tmp_path / "m.toml").write_text(TWO_AGES)
    done = cli("bifurcate", "m.toml", "b[ '65+' ]", "0", "0.2", "--state", "I['young']", "--set", "g=0.12")
    assert done.code == 0 and "Transcritical point at b['65+'] = 0.06 " in done.out
    assert "This shows only I['young']" in done.out
    with xr.open_dataset(tmp_path / "results/m-b-65.nc") as result:
        assert result.I.dims == ("point", "age") and result.age.values.tolist() == ["young", "65+"]
        infected = result.I.sum("age")
        young = result.I.sel(age="young").values
        assert young == approx((0.06 * infected / (0.12 + 0.06 * infected)).values, abs=1e-9)
    assert cli("report", "results/m-b-65.nc").code == 0
    assert cli("export", "results/m-b-65.nc", "-o", "b.csv").code == 0
    with open(tmp_path / "b.csv", encoding="utf-8-sig") as file:
        assert [float(row["I['young']"]) for row in csv.DictReader(file)] == approx(young)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["b"], '"b" has 2 elements. Vary one, such as'),
        (["b['old']"], '"old" is not a label of age'),
        (["I['young']"], "is not a parameter"),
        (["g", "--state", "I['old']"], '"old" is not a label of age'),
    ],
)
def test_a_diagram_needs_one_number_to_vary(cli, tmp_path, arguments, message):
    (tmp_path / "m.toml").write_text(TWO_AGES)
    done = cli("bifurcate", "m.toml", arguments[0], "0.01", "1", *arguments[1:])
    assert done.code == 2 and message in done.err


def test_formulas_name_elements_by_their_labels(tmp_path):
    (tmp_path / "m.toml").write_text(TWO_AGES.replace('"65+"', '"50%**"').replace('"1 - I[age]"', '"1"'))
    found = sweep.inspect(tmp_path / "m.toml")
    assert found.elasticities == approx({"g": -1, "b['young']": 0.375, "b['50%**']": 0.625})
    assert sweep.load_model(tmp_path / "m.toml").evaluate({"x": found.r0_formula.plain}).x == approx(found.r0)


def sis(new="b * S * I", **tables):
    flows, parameters = (
        {"S -> I": new, "I -> S": "g * I"},
        {"g": 0.1, "b": 0.3} | tables.pop("parameters", {}),
    )
    content = {"name": "sis", "infected": ["I"], "flows": flows, "initial": {"S": 0.9, "I": 0.1}}
    return content | {"parameters": parameters} | tables


def test_a_series_is_refused_by_name_until_it_has_one_value():
    content = sis("b * rain * S * I", data={"rain": {"times": [0, 9], "values": [1, 2], "outside": "hold"}})
    for analyse in sweep.inspect, lambda model: sweep.bifurcate(model, "b", 0, 1):
        with pytest.raises(InputError, match=r"depends on the series rain.*--set rain=VALUE"):
            analyse(sweep.load_model(content))
    assert sweep.inspect(sweep.load_model(content, parameters={"rain": 2})).r0 == approx(6)


@pytest.mark.slow
def test_events_targets_and_starts_have_a_stated_meaning():
    content = sis(
        parameters={"level": 2.5, "b": {"R0": "level"}},
        events={"lockdown": {"when": "I > 0.2", "set": {"g": 0.5}}},
    )
    model = sweep.load_model(content, initial={"S": "endemic(S)", "I": "endemic(I)"})
    found = sweep.inspect(model)
    assert (found.r0, found.parameters["b"], found.endemic[0].state["I"]) == approx((2.5, 0.25, 0.6))
    assert found.elasticities["g"] == approx(-1)
    assert "b is held at 0.25" in found.notes[0] and "Events are left out (lockdown)" in found.notes[1]
    for name, crossing in ("g", 0.25), ("b", 0.1):
        result = sweep.bifurcate(model, name, 0.05, 0.4)
        assert result[name].values[result.bifurcation == 1] == approx([crossing])
        assert len(json.loads(result.attrs["notes"])) == 1 + (name == "g")
    with pytest.raises(InputError, match="only sets b, through its target R0"):
        sweep.bifurcate(model, "level", 0.5, 3)


def test_a_guarded_incidence_is_differentiated_where_there_is_infection():
    model = sweep.load_model(sis("where(I > 0, b * S * I, 0)"))
    found = sweep.inspect(model)
    assert found.disease_free.eigenvalues == approx([0.2]) and found.endemic[0].state["I"] == approx(2 / 3)
    result = sweep.bifurcate(model, "b", 0, 0.4)
    assert result.b.values[result.direction == 1] == approx([0.1])


@pytest.mark.slow
def test_a_guarded_strain_can_invade_another():
    flows = {f"S -> {x}": f"where({x} > 0, b{x} * S * {x}, 0)" for x in "AB"} | {"A -> S": "A", "B ->": "B"}
    content = {"name": "m", "infected": ["A", "B"], "parameters": {"bA": 2, "bB": 3}}
    content |= {"flows": flows | {"-> S": "0.1 * (1 - S - A)"}, "initial": {"S": 1, "A": 0, "B": 0}}
    found = sweep.load_model(content).evaluate({"a": "endemic(A)", "s": "endemic(S)"})
    assert (found.a.item(), found.s.item()) == approx((0, 1 / 3))


def test_formulas_print_every_function():
    factor = "floor(k) + ceil(k) + k % 2 + tan(k) + atan(k) + log10(k) + factorial(n)"
    factor += " + where(not (k > 3 or n == 4), 1, 0) + where(n != 3, 0, 2)"
    model = sweep.load_model(sis(f"({factor}) * b * S * I", parameters={"k": 1.3, "n": 3}))
    formula, values = sweep.inspect(model).r0_formula, {"k": [0.4, 1.3, 3.7], "n": [2, 3, 4]}
    assert model.evaluate({"x": formula.plain}, values).x.values == approx(model.r0(values).values)
    assert all(part in formula.latex for part in (r"\lfloor", r"\log_{10}", "atan", r"\right)!", r"\lnot"))


@pytest.mark.parametrize(
    ("first", "step", "last"),
    [
        ("b", "{0} + 1e-6", "{0} * S * I"),
        pytest.param("b * S * I", "{0} + 1e-6 * S * I", "{0}", marks=pytest.mark.slow),
    ],
)
def test_five_thousand_chained_definitions(tmp_path, first, step, last):
    chain = {"d0": first} | {f"d{i}": step.format(f"d{i - 1}") for i in range(1, 5000)}
    text = model_text(
        {"S": "mu - new - mu * S", "I": "new - (g + mu) * I"},
        {"S": 0.99, "I": 0.01},
        ["I"],
        parameters={"mu": 0.01, "g": 0.1, "b": 0.3},
        define=chain | {"new": last.format("d4999")},
        new_infections={"I": "new"},
    )
    (tmp_path / "m.toml").write_text(text)
    command = [sys.executable, "-m", "sweep", "inspect", str(tmp_path / "m.toml"), "--json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=240).stdout)
    assert found["r0"] == approx(0.305 / 0.11, rel=1e-4)
    assert [rest["stable"] for rest in found["equilibria"]] == [False, True]

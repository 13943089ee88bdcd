import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sweep
from tests.language.sbml.documents import Document, sir


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(document, time, *texts, **parameters):
    outputs = {f"x{index}": f"final({text})" for index, text in enumerate(texts)}
    result = sweep.load_model(document.saved()).evaluate(outputs, parameters, t_end=time)
    return [result[name].item() for name in outputs]


@pytest.mark.parametrize("level", [2, 3])
def test_reactions_follow_scipy(level):
    def rates(_, y):
        return [-0.3 * y[0] * y[1], 0.3 * y[0] * y[1] - 0.1 * y[1]]

    expected = solve_ivp(rates, (0, 40), [0.999, 0.001], rtol=1e-11, atol=1e-14).y[:, -1]
    assert at(sir(level), 40, "S", "I") == pytest.approx(expected, rel=1e-7)


def test_import_writes_flows_and_gives_r0(cli):
    outcome = cli("import", sir().saved(), "--infected", "I", "-o", "m.toml")
    assert "R0 = 3\n" in outcome.out
    assert tomllib.loads(Path("m.toml").read_text())["flows"] == {
        "infection: S -> I": "beta * I * S",
        "recovery: I -> R": "recovery_k * I",
    }
    assert "exists" in cli("import", "m.xml", "-o", "m.toml").err
    assert "this is the model file" in cli("import", "m.xml", "-o", "m.xml", "--overwrite").err
    assert 'Did you mean "I"' in cli("import", "m.xml", "--infected", "i").err


def test_a_reaction_is_one_flow_or_none():
    model = (
        Document(size=2)
        .species("P", 1)
        .species("D", 0)
        .species("X", 0)
        .species("N", amount=0, is_amount=True)
    )
    model.reaction("pairing", {"P": 2}, {"D": 1, "X": 11}, "c * P^2").reaction("half", {"D": 0.5}, {}, "0")
    model.reaction("count", {"X": 1}, {"N": 1}, "0.2")
    written = tomllib.loads(sweep.load_model(model.saved())._definition.text)
    assert written["flows"] == {"pairing: 2 P -> D + 11 X": "P^2"}
    assert written["initial"]["P"] == {"value": 1, "volume": "c"}
    assert at(model, 1, "P", "D", "X", "N") == pytest.approx([1 / 3, 1 / 3, 11 / 3 - 0.1, 0.2])


@pytest.mark.parametrize("form", ["rules", "births"])
def test_new_infections_that_are_no_transfer_are_found(cli, form):
    model = Document().species("S", 1).species("E", 0).species("I", 0).parameters(b=0.6, a=0.5, g=0.2)
    if form == "rules":
        model.rate("S", "1 - S - b * S * I").rate("E", "b * S * I - (a + 1) * E").rate("I", "a * E - g * I")
    else:
        model.reaction("r1", {}, {"S": 1}, "1 - S - b * S * I").reaction("r2", {}, {"E": 1}, "b * S * I")
        model.reaction("r3", {"E": 1}, {"I": 1}, "a * E").reaction("r4", {"E": 1}, {}, "E")
        model.reaction("r5", {"I": 1}, {}, "g * I")
    outcome = cli("import", model.saved(), "--infected", "E,I", "-o", "m.toml")
    assert "Check [new_infections]" in outcome.err
    assert sweep.load_model("m.toml").r0().item() == pytest.approx(0.6 * 0.5 / 1.5 / 0.2)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_a_study_of_an_sbml_file_repeats_without_it():
    study = {"model": sir().saved(), "grid": {"recovery_k": [0.1, 0.2]}, "solver": {"t_end": 200}}
    result = sweep.run(study | {"outputs": {"top": "peak(I)"}}, "result.nc")
    r0 = 0.3 / np.array([0.1, 0.2])
    assert result["top"].values.ravel() == pytest.approx(1 - (1 + np.log(0.999 * r0)) / r0, rel=1e-6)
    Path("m.xml").unlink()
    xr.testing.assert_equal(sweep.run("result.nc"), result)


def test_a_growing_volume_dilutes_concentrations_but_not_amounts():
    model = Document().rate("c", "c").species("A", 3).species("B", amount=3, is_amount=True)
    model.species("D", 5, boundary=True).reaction("r", {"A": 2}, {"B": 1}, "0.5").parameters(slope=None)
    model.rule("slope", "rateOf(A)")
    expected = [2 / math.e, 3.5, 5 / math.e, -3 / math.e]
    assert at(model, 1, "A", "B", "D", "slope") == pytest.approx(expected)


def test_an_event_that_changes_a_volume_keeps_the_amounts():
    model = Document().species("A", 4).species("B", 0).rate("B", "1").event("time > 1", {"c": "2"}, delay=0)
    assert at(model, 2, "A", "B") == pytest.approx([2, 1.5])


@pytest.mark.parametrize(("was_true", "expected"), [(True, 1), (False, 11)])
def test_a_trigger_that_holds_at_the_start(was_true, expected):
    model = Document().parameters(x=0).rate("x", "1").event("x < 5", {"x": "x + 10"}, was_true=was_true)
    assert at(model, 1, "x") == pytest.approx([expected])


def test_an_initial_assignment_keeps_the_starting_value_and_follows_a_sweep():
    model = Document().parameters(k=1, first=None, x=0).start("first", "k").rate("x", "k")
    model.event("time > 1", {"k": "0"}).event("time > 2", {"k": "first"})
    assert at(model, 3, "x", k=5) == pytest.approx([10])


FORMULAS = {
    "a - (b - a) - -b": 4,
    "a / (b / a) / b": 4 / 9,
    "-a^2 + (-a)^b + a^-b + a^(b^a)": -4 - 8 + 1 / 8 + 512,
    "log(a, 8) + log10(100 * a) + ln(b) + root(b, 8)": 3 + math.log10(200) + math.log(3) + 2,
    "rem(-7, b) + 10 * quotient(-7, b)": -21,
    "piecewise(1, a > b, 2, a < b && b < 4)": 2,
    "(a < b) + 2 * xor(a < b, true) + 4 * piecewise(1, a, 0) + 8 * implies(a > b, false)": 13,
    "piecewise(1, lt(1, a, b), 0) + piecewise(2, !(a == b), 0)": 3,
    "sec(a) + arccot(b) + arccsch(a) + coth(b)": 1 / math.cos(2)
    + math.atan(1 / 3)
    + math.asinh(0.5)
    + 1 / math.tanh(3),
    "factorial(b) + ceil(a / b) + max(a, b, 1) + exponentiale + pi": 10 + math.e + math.pi,
    "2021 - 4 - 11": 2006,
    "min(a, INF) + avogadro / 6.02214179e23": 3,
}


def test_maths_keeps_its_meaning():
    names = [f"y{index}" for index in range(len(FORMULAS))]
    model = Document().parameters(a=2, b=3, **dict.fromkeys(names))
    for name, formula in zip(names, FORMULAS, strict=True):
        model.rule(name, formula)
    result = sweep.load_model(model.saved()).evaluate({f"_{name}": name for name in names})
    assert [result[f"_{name}"].item() for name in names] == pytest.approx(list(FORMULAS.values()))


def test_an_id_called_t_is_not_time():
    with pytest.warns(sweep.SweepWarning, match="now t_"):
        assert at(Document().parameters(t=5, x=0).rate("x", "t + time"), 2, "x") == pytest.approx([12])


def test_a_title_stays_text():
    model = sir()
    model.model.getParameter("beta").setName(title := 'β" }\\ [events.x] #')
    text = sweep.load_model(model.saved())._definition.text
    assert tomllib.loads(text)["parameters"]["beta"]["description"] == title


def constant(document, name):
    document.model.getElementBySId(name).setConstant(True)
    return document


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sir().algebraic("k - 1"), "an algebraic rule"),
        (sir().constraint("S > 0"), "a constraint"),
        (sir().event("time > 1", {"k": "1"}, delay=2), "a delay other than 0 in event 1"),
        (sir().event("time > 1", {"k": "1"}, priority=1), "a priority in event 1"),
        (sir().rule("k", "delay(S, 1)"), 'rule for k: uses the function "delay"'),
        (sir().rule("k", "missing"), 'uses "missing"'),
        (sir().rule("S", "1"), "a reaction or another rule also sets it"),
        (sir().parameters(x=None).rule("k", "x"), '"x" has no value'),
        (sir().function("f", "lambda(x, f(x))").rule("k", "f(1)"), "calls itself"),
        (sir().start("k", "beta").start("beta", "k"), "depends on itself"),
        (sir().start("k", "1").start("k", "2"), 'two initial assignments to "k"'),
        (sir().start("k", "1").rule("k", "2"), 'both an initial assignment and an assignment rule for "k"'),
        (sir().function("contacts", "lambda(x, y, z, 1)"), 'two functions called "contacts"'),
        (sir().function("f", "lambda(x, x, x)"), 'two arguments called "x"'),
        (constant(sir().rate("k", "1"), "k"), 'a rule that sets "k", which is declared constant'),
        (constant(sir().event("time > 1", {"k": "1"}), "k"), 'an event that sets "k", which is declared'),
        (constant(sir(), "S"), 'changes the constant species "S"'),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(model, message):
    with pytest.raises(sweep.InputError, match=f"^m.xml: .*{re.escape(message)}"):
        sweep.load_model(model.saved())


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"<sbml": '<!DOCTYPE sbml [<!ENTITY other SYSTEM "other.txt">]><sbml'}, "has a DOCTYPE"),
        ({"<sbml": f"<sbml {COMP}", "</sbml>": "<comp:listOfExternalModelDefinitions/></sbml>"}, '"comp"'),
        ({'<reaction id="recovery"': '<reaction fast="true" id="recovery"'}, 'fast reaction "recovery"'),
        ({"<ci> k </ci>": "<apply><abs/>" * 5000 + "<ci> k </ci>" + "</apply>" * 5000}, "nested over"),
        (
            {'initialAmount="0.002"': 'initialAmount="0.002" initialConcentration="1"'},
            "both an initial amount",
        ),
        ({'<parameter id="k" value="0.1"/>': '<parameter id="k" value="0.1"/>' * 2}, "two local parameters"),
        ({"</sbml>": ""}, "not well-formed"),
        ({"<sbml": "<html", "</sbml>": "</html>"}, "not SBML"),
        ({"UTF-8": "no-such-code"}, "encoding"),
    ],
)
def test_files_stay_data(edits, message):
    text = Path(sir(2).saved()).read_text()
    for old, new in edits.items():
        text = text.replace(old, new)
    Path("m.xml").write_text(text)
    with pytest.raises(sweep.InputError, match=message):
        sweep.load_model("m.xml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_other_encodings(encoding):
    model = sir()
    model.model.setName("épidémie")
    text = Path(model.saved()).read_text(encoding="utf-8").replace("UTF-8", encoding.removesuffix("-sig"))
    Path("m.xml").write_text(text, encoding=encoding)
    assert sweep.load_model("m.xml").description == "épidémie"


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("count", [150, pytest.param(4000, marks=pytest.mark.slow)])
def test_damaged_files_give_only_input_errors(count):
    model = sir().parameters(x=1, y=2).rate("x", "rateOf(S) - x").rule("y", "piecewise(1, x < 2, 3)")
    model.rate("c", "0.1").start("k", "S / y").event("I > 0.1", {"S": "S / 2", "c": "3"})
    parts = re.split(r'(<[^>"]*>|"[^"]*"|(?<=<ci> )\w+)', Path(model.saved()).read_text())
    places = st.sampled_from([at for at in range(1, len(parts), 2) if parts[at][:2] != "</"])
    extras = ['""', '"NaN"', '"INF"', '"-1"', '"t"', "<divide/>", "<minus/>", "<not/>", "<log/>", "<lambda/>"]

    @settings(max_examples=count)
    @given(st.data())
    def check(data):
        damaged = list(parts)
        for place in data.draw(st.lists(places, min_size=1, max_size=3)):
            kin = [
                each for each in [*parts[1::2], *extras] if each[-1].isalnum() == parts[place][-1].isalnum()
            ]
            kin = [
                each
                for each in kin
                if each[0].isalnum()
                or (each[0], each[-2:] == "/>") == (parts[place][0], parts[place][-2:] == "/>")
            ]
            damaged[place] = data.draw(st.sampled_from(kin))
        Path("m.xml").write_text("".join(damaged))
        try:
            assert sweep.load_model("m.xml").name
        except sweep.InputError as error:
            assert str(error).startswith("m.xml")

    check()

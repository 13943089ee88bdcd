import math

import numpy as np
import pytest

import sweep
from sweep import InputError
from sweep.model._model import definition_of

SIR = """\
name = "sir"
description = "Café"
infected = ["I"]
[parameters]
beta = { value = 0.3, min = 0 }
gamma = "1/10"
N = 1000
shift = -1
[define]
new_cases = "force * S"
force = "beta * I / N"
[equations]
S = "-new_cases"
I = "new_cases - gamma * I"
R = "gamma * I"
[initial]
S = "N - I"
I = 1
R = 0
[new_infections]
I = "new_cases"
[presets.fast]
parameters = { beta = "6 * gamma" }
initial = { I = 5 }
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, *preset):
        (tmp_path / "m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return sweep.load_model("m.toml", *preset)

    return load


def test_presets_and_derived_values(load):
    assert load(SIR).initial == {"S": 999, "I": 1, "R": 0}
    fast = load(SIR, "fast")
    assert fast.initial["S"] == 995
    assert fast.parameters["beta"] == pytest.approx(0.6)
    np.testing.assert_allclose(fast.evaluate({"b": "beta"}, {"gamma": [1, 2]}).b, [6, 12])
    np.testing.assert_allclose(fast.evaluate({"b": "beta"}, {"gamma": [1, 2], "beta": 3}).b, [3, 3])


def test_a_misspelt_name_is_underlined(load):
    with pytest.raises(InputError) as caught:
        load(SIR.replace("- gamma * I", "- gama * I"))
    assert str(caught.value).splitlines() == [
        'm.toml: [equations] I: unknown name "gama". Did you mean "gamma"?',
        "    new_cases - gama * I",
        "                ^^^^",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta * I / N", "new_cases / S", r"\[define\] \w+: depends on itself: \w+ -> \w+ -> \w+"),
        ("R = 0\n", "", r"\[initial\] R: is missing"),
        ("R = 0\n", "R = 0\nQ = 1\n", r'\[initial\] Q: "Q" is not a state'),
        ("R = 0\n", 'R = "1 / (N - 1000)"\n', r"\[initial\] R: comes to inf"),
        ("I = 1\n", 'I = "N - S"\n', r"\[initial\] \w: depends on itself"),
        ("[equations]", "[equation]", 'equation: unknown key. Did you mean "equations"'),
        ("min = 0", "minimum = 0", r"\[parameters\] beta.minimum: unknown key"),
        ("min = 0", "min = 1", r"\[parameters\] beta: .* below its min of 1"),
        ("N = 1000", "N = true", r"\[parameters\] N: should be a number"),
        ("N = 1000", "N = nan", r"\[parameters\] N: is nan"),
        ("N = 1000", "N = 1000\nS = 1", r"\[parameters\] S: is also in \[equations\]"),
        ("N = 1000", "N = 1000\nt = 1", '"t" is time'),
        ("N = 1000", 'N = 1000\n"a b" = 1', "not a valid name"),
        ('"1/10"', "1/10", "not valid TOML.*line 6.*in quotes"),
        ('["I"]', '["i"]', 'infected: "i" is not a state. Did you mean "I"'),
        ('I = "new_cases"\n', 'R = "new_cases"\n', r"\[new_infections\] R: .* not listed"),
        ("{ beta =", "{ bta =", r'\[presets.fast\] bta: .*Did you mean "beta"'),
        ('name = "sir"', "", "name: is missing"),
    ],
)
def test_errors_name_the_file_the_key_and_the_remedy(load, old, new, message):
    with pytest.raises(InputError, match=f"^m.toml: .*{message}"):
        load(SIR.replace(old, new))


def test_unknown_models_and_presets(load):
    with pytest.raises(InputError, match='Did you mean "fast"'):
        load(SIR, "fsat")
    with pytest.raises(InputError, match='Did you mean "sir_asi"'):
        sweep.load_model("sirasi")
    with pytest.raises(InputError, match=r'no such file. Did you mean "m.toml"'):
        sweep.load_model("mm.toml")
    with pytest.raises(InputError, match="not text"):
        load(bytes(range(256)) * 3 + b"\0")


@pytest.mark.parametrize(
    "content",
    [
        *(SIR.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        SIR.replace("\n", "\r\n"),
        SIR.replace("-", "\u2212"),
        SIR.replace(" ", "\u00a0"),
        SIR.replace('"1/10"', "\u201c1/10\u201d"),
    ],
    ids=range(9),
)
def test_what_editors_do_to_a_file_changes_nothing(load, content):
    clean, found = load(SIR), load(content)
    assert (found.description, found.parameters) == ("Café", clean.parameters)
    assert definition_of(found).system.rhs == definition_of(clean).system.rhs


def test_any_identifier_is_an_ordinary_name(load):
    names = [
        "S",
        "E",
        "I",
        "N",
        "beta",
        "gamma",
        "lambda",
        "β",
        "np",
        "pi",
        "exp",
        "work",
        "v1",
        "count",
        "and",
    ]
    values = "\n".join(f"{name} = {k + 1}" for k, name in enumerate(names))
    equation = f'θ = "({" + ".join(names)}) * exp(0) * θ"'
    model = load(f'name = "x"\n[parameters]\n{values}\n[equations]\n{equation}\n[initial]\nθ = 1')
    assert model.simulate([0.01])["θ"].item() == pytest.approx(math.exp(1.2))

import math

import pytest

from sweep import InputError, load_model

SAME_IN_PYTHON = "tan asin acos atan sinh cosh asinh atanh log10 log2 floor ceil trunc"


def rate(expression, x, **parameters):
    content = {"parameters": parameters, "equations": {"x": expression}, "initial": {"x": 0}}
    return load_model(content).rhs(0, [x])[0]


@pytest.mark.parametrize("name", SAME_IN_PYTHON.split())
def test_functions_agree_with_pythons(name):
    for x in (1e-9, 9e-4, 0.3, 0.999, *(() if name.startswith("log") else (-0.7,))):
        assert rate(f"{name}(x)", x) == pytest.approx(getattr(math, name)(x), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("expression", "x", "expected"),
    [
        ("x % 7 + mod(x, 2) / 10", -1, 6.1),
        ("2 * x % 7 * 3", 5, 9),
        ("round(x) + round(x + 1)", 0.5, 3),
        ("ln(x) + log(x, 2)", 8, math.log(8) + 3),
        ("acosh(x) * sign(-x)", 3, -math.acosh(3)),
        ("factorial(x)", 5, 120),
        ("where(x == 2 and not x != 2, 1, 0)", 2, 1),
        ("where(not x > 1 or x > 5, 1, 0)", 2, 0),
        ("where(xor(x > 1, x > 0), 1, 0)", 2, 0),
    ],
)
def test_operators(expression, x, expected):
    assert rate(expression, x) == pytest.approx(expected)


def test_a_models_own_names_win():
    own = {"sum": 1, "floor": 2, "Rt": 3, "not": 4, "mod": 5, "count": 6, "for": 7}
    assert rate("sum + floor * floor(x) + Rt + not - mod + count * for", 1.5, **own) == 47
    model = load_model({"parameters": own, "equations": {}})
    assert model.evaluate("Rt + count").to_array().item() == 9


def test_the_micro_sign_is_mu_unless_both_are_in_use():
    micro, mu = "\u00b5", "\u03bc"
    assert rate(f"{micro}_h", 0, **{f"{mu}_h": 2}) == 2
    assert rate(f"{micro} - {mu}", 0, **{micro: 5, mu: 2}) == 3
    model = load_model({"parameters": {mu: 2}, "equations": {}}, parameters={micro: 4})
    assert model.parameters == {mu: 4}
    assert model.evaluate(micro, {micro: 5}).to_array().item() == 5


@pytest.mark.parametrize(
    ("output", "hint"),
    [
        ("final(S_hI_h)", r'Did you mean "S_h \* I_h"'),
        ("max(I_h)", r"write peak\(I_h\)"),
        ("min(S_h)", r"write trough\(S_h\)"),
        ("log3(b)", r"Write log\(x, 3\)"),
        ("pow(b, 2)", r"Write x\^y"),
        ("Rt", r"series\(Rt\)"),
        ("count(spray)", "is not an event"),
    ],
)
def test_hints_keep_the_meaning(output, hint):
    with pytest.raises(InputError, match=hint):
        load_model("sir_si").evaluate(output)

import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels.evaluate import evaluate
from sweep import InputError
from sweep._errors import Place
from sweep.language._grammar import constant, parse

HERE = Place("m.toml", "equations", "y")
ATOMS = st.sampled_from(["x", "y", "2", "0.5", "1e-1", "3."])
TEXTS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{} / {}".format, inner, ATOMS),
        st.builds("{} ** {}{}".format, ATOMS, st.sampled_from(["", "-", "x ** "]), ATOMS),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "abs", "tanh"]), inner),
        st.builds("-{}".format, inner),
        st.builds("max({}, {})".format, inner, inner),
    ),
)


@settings(max_examples=300)
@given(TEXTS)
def test_precedence_is_pythons(text):
    point = {"x": 1.3, "y": 0.7}
    expected = eval(text, {"sin": math.sin, "tanh": math.tanh} | point)
    assert evaluate(parse(text.replace("**", "^"), HERE).expr, point) == pytest.approx(
        expected, rel=1e-9, abs=1e-9
    )


@settings(max_examples=300)
@given(
    st.text()
    | st.lists(st.sampled_from([*"x1.e()+-*/^<=,", " and ", "where(", "min(", "peak("])).map("".join)
)
def test_any_text_parses_or_is_refused_as_input(text):
    with contextlib.suppress(InputError):
        assert parse(text, HERE, ["peak"]).expr.op not in ("lt", "le", "and", "or", "truth")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("−1 × 2", -2),
        ("2^3^2", 512),
        ("2 * pi", 2 * math.pi),
        ("where(1 <= 1 < 2, 5, 6)", 5),
        ("where((2 > 3) or 1 >= 0 and 2 < 1, 5, 6)", 6),
        ("min(3, 2, 1)", 1),
    ],
)
def test_values(text, value):
    assert constant(text, HERE) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('__import__("os")', "unknown function"),
        ("x.real", "expected an operator"),
        ("9^9^9^9", "not a finite number"),
        ("x + 1/0", "not a finite number"),
        ("2x", "expected an operator"),
        ("beta(1 - x)", r"write beta \* "),
        ("(x", r'expected "\)", but found the end'),
        ("", "found the end"),
        ("x < 1", "comparison is not a number"),
        ("where(x, 1, 2)", "expected a comparison"),
        ("exp(1, 2)", r'expected "\)"'),
        ("(" * 5000 + "x" + ")" * 5000, "nested over"),
        ("-" * 5000 + "x", "nested over"),
        ("x+" * 60_000 + "x", "over the limit"),
        (True, "should be a number"),
        (math.inf, "finite number"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=rf"m.toml: \[equations\] y: .*{message}"):
        parse(text, HERE)

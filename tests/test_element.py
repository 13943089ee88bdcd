"""An element has one spelling, which both `Element.parse` and the model language read."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep._element import Element, elements_of, with_array
from sweep._errors import Place
from sweep.language._keys import Key
from sweep.language._sets import Scope, reference

PLACE = Place("model.toml")
LABELS = st.from_regex(r"[a1+,\[\]\\é-]{1,3}(['\u2019]s|\")?", fullmatch=True)
SETS = st.one_of(
    st.lists(LABELS, min_size=1, max_size=3, unique_by=lambda label: label.replace("\u2019", "'")),
    st.lists(st.integers(-2, 4), min_size=1, max_size=3, unique=True),
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(SETS, SETS)
def test_the_spelling_reads_back_everywhere(first, second):
    scope = Scope().with_sets({"a": first, "b": second}, PLACE)
    scope = scope.declaring([reference("x[a, b]", PLACE)], "state")
    elements = list(elements_of("x", [np.array(first), second]))
    assert tuple(map(str, elements)) == scope.arrays["x"].elements
    for element in elements:
        assert Element.parse(str(element)) == element
        assert Key(str(element), PLACE, scope).elements == (str(element),)


@pytest.mark.parametrize(
    ("text", "element"),
    [
        ("beta", Element("beta")),
        ("v[65+]", Element("v", ("65+",))),
        (' v ["a, b",2 ] ', Element("v", ("a, b", 2))),
        ("v['2', 02]", Element("v", ("2", "02"))),
    ],
)
def test_looser_spellings_are_read(text, element):
    assert Element.parse(text) == element


def test_numbers_are_quoted_unless_they_count_from_one():
    assert [str(each) for each in elements_of("x", [[2020], [1, 2]])] == ["x['2020', 1]", "x['2020', 2]"]
    assert with_array("cases[age, '1']", "size") == "size[age, '1']"

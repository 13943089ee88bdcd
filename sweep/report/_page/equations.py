"""Formulas as their author wrote them, with Greek letters, subscripts and proper operators."""

import re
import unicodedata
from dataclasses import dataclass

from markupsafe import Markup

from sweep._element import has_indices
from sweep.language._specification import Specification

_TOKEN = re.compile(
    r"(?:\^|\*\*)\s*(?P<power>[0-9]+(?:\.[0-9]+)?)(?![\w.]|\s*(?:\^|\*\*))"
    r"|(?P<number>[0-9.]+(?:[eE][-+]?[0-9]+)?)|(?P<name>\w+)|'[^']*'|\*\*|[<>]=|\s+|."
)
_SIGNS = {"*": "·", "-": "−", "**": "^", "<=": "≤", ">=": "≥"}
_LETTERS = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθκλμνξπρστφχψω"
}
# The other capitals look like Latin ones.
_GREEK = _LETTERS | {name.title(): each.upper() for name, each in _LETTERS.items() if each in "γδθλξπσφψω"}
_MOST_EQUATIONS = 120


@dataclass(frozen=True)
class Equation:
    left: Markup
    right: Markup


@dataclass(frozen=True)
class TypesetEquations:
    rates: list[Equation]
    definitions: list[Equation]
    left_out: int


def equations_of(spec: Specification) -> TypesetEquations:
    # A model may use both beta and β, and these must not look the same.
    names = "".join([*spec.states, *spec.parameters, *spec.definitions])
    greek = {name: letter for name, letter in _GREEK.items() if letter not in names}
    rates, definitions = [], []
    # With flows, the rates of states that are not arrays are put together for the reader.
    is_flat = not any(has_indices(name) for name in spec.states)
    for name, state in spec.states.items() if is_flat else ():
        rates.append(_rate(name, state.equation.text, greek))
    for table, key, text in spec.written:
        if table == "define":
            definitions.append((key, text))
        elif not is_flat and table == "equations":
            rates.append(_rate(key, text, greek))
        elif not is_flat:
            rates.append(
                Equation(
                    Markup("flow {}").format(typeset(key.replace("<->", "↔").replace("->", "→"), greek)),
                    typeset(text, greek),
                )
            )
    shown = [Equation(typeset(k, greek), typeset(text, greek)) for k, text in definitions[:_MOST_EQUATIONS]]
    left_out = len(rates[_MOST_EQUATIONS:]) + len(definitions) - len(shown)
    return TypesetEquations(rates[:_MOST_EQUATIONS], shown, left_out)


def _rate(key: str, text: str, greek: dict[str, str]) -> Equation:
    return Equation(Markup("d{}/d<var>t</var>").format(typeset(key, greek)), typeset(text, greek))


def typeset(text: str, greek: dict[str, str]) -> Markup:
    return Markup("").join(_token(match, greek) for match in _TOKEN.finditer(text))


def _token(match: re.Match[str], greek: dict[str, str]) -> str:
    if match["power"]:
        return Markup("<sup>{}</sup>").format(match["power"])
    if not match["name"]:
        return _SIGNS.get(match[0], match[0])
    head, _, tail = match["name"].partition("_")
    if (len(head) == 1 or head in _GREEK) and (tail or head == match["name"]):
        return Markup("<var>{}{}</var>").format(
            greek.get(head, head), tail and Markup("<sub>{}</sub>").format(tail)
        )
    return Markup("<var>{}</var>" if re.fullmatch(r"\w[0-9]+", match["name"]) else "{}").format(match["name"])

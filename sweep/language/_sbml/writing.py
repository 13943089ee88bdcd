"""An SBML file as the text of a model file."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

import tomli_w

from sweep._errors import Place, SweepWarning
from sweep.language._sbml.document import read_document
from sweep.language._sbml.equations import NetworkEquations
from sweep.language._sbml.infections import infected_states, new_infections
from sweep.language._sbml.maths import ZERO, Maths, TooLargeError, call, condition, name, quantity
from sweep.language._sbml.network import Network, NetworkReader
from sweep.tables._dates import looks_like_date

_USUAL = {"at_start": True, "persistent": True, "values_when_due": False}


def model_text(path: Path, infected: Sequence[str] = ()) -> str:
    place = Place(str(path))
    try:
        document = read_document(path.read_bytes(), place)
        equations = NetworkEquations(NetworkReader(document.getModel(), place.file).network, place)
        content = _content(equations, infected_states(infected, equations), place)
    except OSError as error:
        raise place.error(f"cannot be read ({error.strerror}). Name an SBML file.") from None
    except (TooLargeError, RecursionError):
        raise place.error("a formula is too large, or depends on itself. Simplify it.") from None
    if document.getModel().getElementBySId("t") and "t_" in equations.network.taken:
        warnings.warn(f'{place}: "t" is time here, so the id t is now t_.', SweepWarning, stacklevel=2)
    level = f"SBML level {document.getLevel()} version {document.getVersion()}"
    head = {"name": content.pop("name"), "description": content.pop("description")}
    head["source"] = f"{PureWindowsPath(path).name}, in {level}"
    return "".join(_lines({key: value for key, value in (head | content).items() if value != ""}))


def _content(equations: NetworkEquations, infected: list[str], place: Place) -> dict[str, Any]:
    network, running = equations.network, equations.running
    symbols, states = network.symbols, equations.states
    flows = {f"{label}: {each.arrow}": running(each.rate) for label, each in equations.flows.items()}
    moved = {state for each in equations.flows.values() for state in each.changes}
    others = [each for each in equations.transfers if each.reaction not in equations.flows]
    rates = {key: running(equations.own_rate(key, others)) for key in states}
    rates = {key: rate for key, rate in rates.items() if rate != ZERO or key not in moved}
    volumes = {key: symbols[key].volume for key in states if key in moved and symbols[key].volume}
    initial = {key: equations.start(key) for key in states}
    definitions = {key: running(formula) for key, formula in equations.definitions.items()}
    events = {key: (running(each.when), equations.changes(each)) for key, each in network.events.items()}
    rest = symbols.keys() - {*states, *definitions}
    values = {key: equations.start(key) for key in symbols if key in rest and symbols[key].start}

    formulas = [*flows.values(), *rates.values(), *initial.values(), *definitions.values(), *values.values()]
    formulas += [formula for when, changes in events.values() for formula in (when, *changes.values())]
    formulas += map(name, volumes.values())
    used = set().union(*(formula.names for formula in formulas), *(changes for _, changes in events.values()))
    for key in sorted(used & rest - values.keys()):
        raise place.error(f'"{key}" has no value. Give it one in the file.')
    # Elsewhere, a reaction's rate already stands in its flow or its equations.
    plain = {each.reaction for each in equations.transfers} - used
    definitions = {key: formula for key, formula in definitions.items() if key not in plain}
    texts = _Texts(network)
    definitions |= {key: formula for key, formula in values.items() if not _is_finite(formula)}

    def described(table: Mapping[str, Maths]) -> dict[str, Any]:
        entries = {}
        for key, formula in table.items():
            notes = {"volume": volumes.get(key), "description": symbols[key].title}
            notes = {note: text for note, text in notes.items() if text}
            entries[key] = {"value": texts.value(formula), **notes} if notes else texts.value(formula)
        return entries

    tables = {
        "parameters": described({key: formula for key, formula in values.items() if _is_finite(formula)}),
        "define": texts.values(definitions),
        "flows": texts.values(flows),
        "equations": texts.values(rates),
        "initial": described(initial),
        "new_infections": texts.values(
            {k: running(v) for k, v in new_infections(infected, equations, place).items()}
        )
        if infected
        else {},
    }
    content: dict[str, Any] = {
        "name": network.name,
        "description": network.title,
        "time_unit": network.time_unit,
    }
    # SBML lets any value fall below zero.
    content |= {"infected": infected} if infected else {"nonnegative": []}
    content |= {key: table for key, table in tables.items() if table or (key == "equations" and not flows)}
    for key, (when, changes) in events.items():
        event = network.events[key]
        table = {"description": event.title} if event.title else {}
        switches = {k: value for k, value in event.switches.items() if value != _USUAL[k]}
        content[f"events.{key}"] = (
            table | {"when": str(texts.finite(condition(when))), "set": texts.values(changes)} | switches
        )
    if texts.definitions:
        content["define"] = content.get("define", {}) | texts.definitions
    return content


def _is_finite(formula: Maths) -> bool:
    formula = formula.args[0] if formula.op == "neg" else formula
    return formula.op != "number" or math.isfinite(float(formula.value))


class _Texts:
    """Turns formulas into text. Model files cannot write infinity or NaN, so a division defines those."""

    def __init__(self, network: Network) -> None:
        self.definitions: dict[str, float | str] = {}
        self._name = cache(network.new_name)

    def values(self, table: Mapping[str, Maths]) -> dict[str, float | str]:
        return {key: self.value(formula) for key, formula in table.items()}

    def value(self, formula: Maths) -> float | str:
        if (formula := self.finite(formula)).op == "number":
            value = float(formula.value)
            return int(value) if value.is_integer() and abs(value) < 1e15 else value
        text = str(quantity(formula))
        return f"({text})" if looks_like_date(text) else text

    def finite(self, formula: Maths) -> Maths:
        return formula.rewritten(lambda x: x if x.args or _is_finite(x) else self._defined(float(x.value)))

    def _defined(self, value: float) -> Maths:
        zero = self._name("zero")
        own, top = (self._name("undefined"), zero) if math.isnan(value) else (self._name("infinity"), "1")
        self.definitions |= {zero: 0, own: f"{top} / {zero}"}
        return call("neg", name(own)) if value < 0 else name(own)


def _lines(content: Mapping[str, Any]) -> Iterator[str]:
    """Yield one line for each entry, where tomli_w would give each described value a table of its own."""
    for key, value in content.items():
        if isinstance(value, dict):
            yield f"\n[{key}]\n"
            yield from (f"{_entry(*each)}\n" for each in value.items())
        else:
            yield f"{_entry(key, value)}\n"


def _entry(key: str, value: Any) -> str:
    if isinstance(value, dict):
        inner = f"{{ {', '.join(_entry(*each) for each in value.items())} }}"
    elif isinstance(value, list):
        inner = f"[{', '.join(_entry('x', each)[4:] for each in value)}]"
    else:
        return tomli_w.dumps({key: value}).rstrip("\n")
    return _entry(key, 0)[:-1] + inner

"""The tables that say how a model moves, written out for each element."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from sweep._element import array_of
from sweep._errors import Place
from sweep.language._flows import Flow, new_infections, read_flows, with_flows
from sweep.language._grammar import Formula
from sweep.language._keys import formulas_of, references
from sweep.language._schema import ModelFile
from sweep.language._sets import LARGEST_LISTED, Scope


@dataclass(frozen=True, eq=False)
class ExpandedEquations:
    rates: Mapping[str, Formula]
    definitions: Mapping[str, Formula]
    flows: tuple[Flow, ...]
    own: Mapping[str, Formula]  # what [equations] gives, without the flows
    new_infections: Mapping[str, Formula]


def expand(
    file: ModelFile, label: str, states: Sequence[str], infected: Collection[str], scope: Scope
) -> ExpandedEquations:
    """Write out the equations for each element. The numbers in the scope's tables go straight into them."""
    definitions, scope = _definitions(file.define, Place(label, "define"), scope)
    flows = read_flows(file.flows, Place(label, "flows"), scope)
    own = formulas_of(file.equations, Place(label, "equations"), scope)
    flowing = {array_of(end) for flow in flows for end, _ in (*flow.sources, *flow.targets)}
    given = {array_of(name) for name in own} - flowing
    for name in states:
        if name not in own and array_of(name) in given:
            raise Place(label, "equations", name).error(
                "is missing. Every element needs an equation, if only 0."
            )
    new = formulas_of(file.new_infections, Place(label, "new_infections"), scope)
    return ExpandedEquations(
        rates=with_flows(own, flows, states, Place(label, "flows")),
        definitions=definitions,
        flows=flows,
        own=own,
        new_infections=new or new_infections(flows, frozenset(infected), Place(label, "flows")),
    )


def _definitions(table: Mapping[str, object], place: Place, scope: Scope) -> tuple[dict[str, Formula], Scope]:
    """Read [define]. In the scope that is also returned, a large array's expressions replace its elements."""
    large: dict[str, dict[str, object]] = {}
    rest: dict[str, object] = {}
    for (key, value), node in zip(table.items(), references(table, place), strict=True):
        array = scope.array(node.value)
        is_large = array and math.prod(array.shape) > LARGEST_LISTED
        (large.setdefault(node.value, {}) if is_large else rest)[key] = value
    needs = {
        name: (large.keys() - {name}) & set(re.findall(r"\w+", " ".join(map(str, keys.values()))))
        for name, keys in large.items()
    }
    formulas: dict[str, Formula] = {}
    while needs:
        name = min(needs, key=lambda each: len(needs[each] & needs.keys()))
        del needs[name]
        formulas |= formulas_of(large[name], place, scope)
        exprs = [formulas[each].expr if each in formulas else None for each in scope.arrays[name].elements]
        scope = replace(scope, inline={**scope.inline, name: exprs})
    return formulas_of(rest, place, scope) | formulas, scope

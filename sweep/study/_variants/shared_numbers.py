"""Makes inputs of the numbers in which scenarios differ, so that they need one kernel between them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

from kernels.expr import Expr, apply, number, substitute, symbol, walk
from sweep._element import has_indices
from sweep.language._expressions.formula import DATE_MARK, Formula
from sweep.language._parts import Parameter
from sweep.language._resolve import resolve
from sweep.language._specification import Specification
from sweep.language._system import System

_MOST_NEW_INPUTS = 256  # with more, every run would lose more time than the compilations take

Slot = tuple[Hashable, ...]  # says which formula of a specification is meant


@dataclass(frozen=True, eq=False)
class _Numbered:
    """A formula with a name in place of each of its numbers."""

    expr: Expr
    values: Mapping[str, float]

    @property
    def shape(self) -> Hashable:
        """A key that is equal for formulas that differ only in their numbers and their series."""
        nodes = {node: position for position, node in enumerate(walk([self.expr]))}
        return tuple(
            (node.op, node.op != "attached" and node.value, *map(nodes.get, node.args)) for node in nodes
        )


def with_shared_kernels(systems: Mapping[str, System]) -> dict[str, System]:
    """Return systems that give the same results. The new inputs have each scenario's numbers as defaults."""
    formulas = {label: _formulas(system.specification) for label, system in systems.items()}
    first, *others = formulas.values()
    same = {slot for slot in first if all(slot in each and each[slot] is first[slot] for each in others)}
    numbered, groups = {}, defaultdict(list)
    for label, system in systems.items():
        own = {slot: expr for slot, expr in formulas[label].items() if slot not in same}
        numbered[label] = {slot: _numbered(expr, slot, system.specification) for slot, expr in own.items()}
        groups[frozenset((slot, each.shape) for slot, each in numbered[label].items())].append(label)
    shared = dict(systems)
    for labels in groups.values():
        numbers = [{k: v for each in numbered[x].values() for k, v in each.values.items()} for x in labels]
        differing = {name for name in numbers[0] if len({each[name] for each in numbers}) > 1}
        for label in labels if 0 < len(differing) <= _MOST_NEW_INPUTS else ():
            shared[label] = _with_inputs(systems[label], numbered[label], differing)
    return shared


def _with_inputs(system: System, numbered: Mapping[Slot, _Numbered], names: set[str]) -> System:
    inputs = {}

    def changed(slot: Slot, formula: Formula) -> Formula:
        if slot not in numbered or names.isdisjoint(values := numbered[slot].values):
            return formula
        inputs.update(
            {k: Parameter(Formula(number(v), formula.source)) for k, v in values.items() if k in names}
        )
        [expr] = substitute([numbered[slot].expr], {k: v for k, v in values.items() if k not in names})
        return replace(formula, expr=expr)

    spec = _rewritten(system.specification, changed)
    return resolve(
        replace(spec, parameters={**spec.parameters, **inputs}),
        system.varied - spec.matched - system.starts.keys(),
    )


def _formulas(spec: Specification) -> dict[Slot, Expr]:
    found = {}

    def note(slot: Slot, formula: Formula) -> Formula:
        found[slot] = formula.expr
        return formula

    _rewritten(spec, note)
    return found


def _rewritten(spec: Specification, change: Callable[[Slot, Formula], Formula]) -> Specification:
    """Apply `change` to each formula that a scenario can replace and whose numbers a kernel would hold."""
    parameters = {
        name: replace(
            each,
            formula=change(("value", name), each.formula),
            unscheduled=each.unscheduled and change(("unscheduled", name), each.unscheduled),
            step_times=tuple(change(("step", name, k), time) for k, time in enumerate(each.step_times)),
        )
        for name, each in spec.parameters.items()
        # Any other parameter is an input already.
        if not each.target and (has_indices(name) or not each.is_literal or each.step_times)
    }
    states = {
        name: replace(
            each,
            initial=change(("initial", name), each.initial),
            guess=each.guess and change(("guess", name), each.guess),
        )
        for name, each in spec.states.items()
    }
    events = {
        name: replace(
            each,
            changes={key: change(("set", name, key), value) for key, value in each.changes.items()},
            at=tuple(change(("at", name, k), time) for k, time in enumerate(each.at)),
            recurrence={key: change((key, name), value) for key, value in each.recurrence.items()},
            when=each.when and change(("when", name), each.when),
        )
        for name, each in spec.events.items()
        if each.table.active
    }
    return replace(
        spec, parameters={**spec.parameters, **parameters}, states=states, events={**spec.events, **events}
    )


def _numbered(expr: Expr, slot: Slot, spec: Specification) -> _Numbered:
    """Name each use of a number apart, since two that are equal here may differ in another scenario."""
    values: dict[str, float] = {}
    built: dict[Expr, Expr] = {}

    def named(node: Expr) -> Expr:
        if node.op == "number":
            value = node.value
        elif node.op == "symbol" and node.value.startswith(DATE_MARK) and spec.clock.calendar:
            value = spec.clock.date_time(node.value)
        else:
            return built.get(node, node)
        # The brackets would make it look like an element.
        name = f"number {len(values)} of {slot}".replace("[", "(")
        values[name] = value
        return symbol(name)

    for node in walk([expr]):
        if node.args:
            built[node] = apply(node.op, *map(named, node.args))
    return _Numbered(named(expr), values)

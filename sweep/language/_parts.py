"""A model's parameters and states, and how the entries of [parameters] and [initial] set them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from kernels.expr import ONE
from sweep._errors import Place
from sweep.language._data import Measured
from sweep.language._expressions.formula import DATE_MARK
from sweep.language._grammar import Formula, Mention, constant, parse
from sweep.language._keys import Key, formulas_of
from sweep.language._schema import ParameterTable, StateTable, as_table
from sweep.language._sets import LARGEST_LISTED
from sweep.tables._arrays import ArrayKeys

STARTS = ("endemic", "disease_free")  # the terms that [initial] may use

Entry = TypeVar("Entry", ParameterTable, StateTable)


@dataclass(frozen=True)
class Target:
    """The R0 that a parameter is chosen to give, while other parameters have the values in `at`."""

    level: Formula
    at: Mapping[str, Formula]
    source: Mention


@dataclass(frozen=True)
class Parameter:
    formula: Formula  # with a target, only a first guess
    unit: str = ""
    description: str = ""
    minimum: float = -math.inf
    maximum: float = math.inf
    step_times: tuple[Formula, ...] = ()  # of its schedule
    unscheduled: Formula | None = None
    series: Measured | None = None
    target: Target | None = None

    @property
    def value(self) -> float | None:
        """The parameter's number, or None if it depends on time or on other names."""
        return self.formula.expr.value if self.formula.expr.op == "number" and not self.target else None

    @property
    def is_literal(self) -> bool:
        """Whether it is written in numbers and dates alone, so that it has no name that could be varied."""
        symbols = self.formula.expr.symbols
        return not self.target and all(name == "pi" or name.startswith(DATE_MARK) for name in symbols)

    @property
    def formulas(self) -> Iterator[Formula]:
        yield self.formula
        if self.unscheduled:
            yield self.unscheduled
        if self.target:
            yield from (self.target.level, *self.target.at.values())

    def following(self, formula: Formula, **more: Any) -> "Parameter":
        """Return a parameter with this formula. It keeps the unit and limits, and nothing else."""
        return Parameter(formula, self.unit, self.description, self.minimum, self.maximum, **more)


@dataclass(frozen=True)
class State:
    equation: Formula
    initial: Formula
    unit: str = ""
    description: str = ""
    guess: Formula | None = field(default=None)  # if `initial` asks for an equilibrium
    volume: Formula | None = None  # if it is a concentration


def as_entry(kind: type[Entry], entry: object, place: Place) -> Entry:
    """Return an entry as a table. A bare value becomes one with only a `value`."""
    if not isinstance(entry, Mapping | kind):
        return kind.model_construct(value=entry)
    table = as_table(kind, entry, place)
    if unread := [key for key in ArrayKeys.model_fields if getattr(table, key) is not None]:
        raise place.error(f'has "{unread[0]}", which is for a table that is read from `file`. Remove it.')
    return table


def notes(table: ParameterTable | StateTable, place: Place) -> dict[str, Any]:
    """Return what an entry says beside its value."""
    given: dict[str, Any] = {key: text for key in ("unit", "description") if (text := getattr(table, key))}
    if isinstance(table, ParameterTable):
        for key, limit, none in (("minimum", table.min, -math.inf), ("maximum", table.max, math.inf)):
            if limit is not None:
                given[key] = none if limit == none else constant(limit, place)
        if (low := given.get("minimum", -math.inf)) > (high := given.get("maximum", math.inf)):
            raise place.error(f"min {low:g} is above max {high:g}. Swap them.")
    return given


def target_of(table: ParameterTable, key: Key) -> Target | None:
    place = key.place
    if table.R0 is None:
        if table.at:
            raise place.error("has `at`, which goes with a target such as R0 = 2. Add one, or remove it.")
        return None
    if len(key.elements) > 1:
        raise place.error(
            "R0 can settle only one number. Multiply the array by a new parameter, and set that."
        )
    level = parse(table.R0, place, scope=key.scope)
    if level.expr.op == "number" and level.expr.value <= 0:
        raise level.source.error("is no possible R0. Give one above 0.")
    at = formulas_of(table.at, Place(place.file, f"{place.table}.{place.key}.at"), key.scope)
    return Target(level, at, level.source)


def first_guess(target: Target) -> Formula:
    return Formula(ONE, target.source)


def large_table(key: Key, value: object) -> np.ndarray | None:
    """Return the values, if this gives all of a large array as finite numbers."""
    if key.array is None or not key.is_whole or math.prod(key.array.shape) <= LARGEST_LISTED:
        return None
    try:
        values = np.array(value)
    except ValueError:
        return None
    if values.dtype.kind not in "if" or values.shape not in ((), key.array.shape):
        return None
    return np.broadcast_to(values.astype(float), key.array.shape) if np.isfinite(values).all() else None


def started(state: State, formula: Formula | None, guess: Formula | None, given: Mapping[str, Any]) -> State:
    if formula is None:
        return replace(state, guess=(guess or state.guess) if state.initial.calls else None, **given)
    for call in formula.calls.values():
        if len(call.args) != 1 or call.args[0].calls:
            raise call.source.error(f"takes one expression in the states. Write {call.name}(S).")
    earlier = state.guess if state.initial.calls else state.initial
    return replace(state, initial=formula, guess=(guess or earlier) if formula.calls else None, **given)

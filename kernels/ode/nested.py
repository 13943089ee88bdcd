"""Changes all the expressions in records and containers at once, so that they keep sharing their parts."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from kernels.expr import Expr

Thing = TypeVar("Thing")


def exprs_in(thing: object) -> list[Expr]:
    found: list[Expr] = []
    _visit(thing, found.append)
    return found


def transformed(thing: Thing, change: Callable[[list[Expr]], Sequence[Expr]]) -> Thing:
    changed = iter(change(exprs_in(thing)))
    return _visit(thing, lambda _: next(changed))


def content(thing: Any) -> Hashable:
    """Return a hashable key that is equal for equal records."""
    if is_dataclass(thing):
        return (type(thing).__name__, *(content(getattr(thing, part.name)) for part in fields(thing)))
    if isinstance(thing, Mapping):
        return (*thing, *map(content, thing.values()))
    return tuple(map(content, thing)) if isinstance(thing, list | tuple) else thing


def _visit(thing: Any, visit: Callable[[Expr], Any]) -> Any:
    if isinstance(thing, Expr):
        return visit(thing)
    if isinstance(thing, Mapping):
        return {key: _visit(value, visit) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return type(thing)(_visit(item, visit) for item in thing)
    if is_dataclass(thing) and not isinstance(thing, type):
        return replace(
            thing, **{part.name: _visit(getattr(thing, part.name), visit) for part in fields(thing)}
        )
    return thing

"""A syntax tree to a graph, for each position of its indices. The tree is checked once."""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kernels.expr import FALSE, TRUE, ZERO, Expr, all_of, any_of, equal, number, symbol, where
from sweep._errors import InputError, suggest
from sweep.language._expressions.formula import DATE_MARK, Call, Formula, Mention
from sweep.language._expressions.functions import FUNCTIONS, REDUCTIONS, mod
from sweep.language._expressions.loops import (
    Factor,
    IndexedPart,
    contraction,
    reduction,
    remembered,
    shared_indices,
)
from sweep.language._expressions.syntax import Node
from sweep.language._sets import MOST_NAMED, Axis, Locator, Positions, Scope, SetArray, describe, locator
from sweep.tables._dates import iso, looks_like_date, parse_date

_OPERATORS: dict[str, Callable[[Expr, Expr], Expr]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": mod},
    **{"^": operator.pow, "**": operator.pow},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": equal, "!=": lambda a, b: ~equal(a, b)},
}


class Template:
    """An expression over indices. Called with their positions, it gives that element's formula."""

    def __init__(
        self, node: Node, scope: Scope, indices: Mapping[str, Axis], repeated: Collection[str] = ()
    ) -> None:
        self._scope, self._indices, self._repeated = scope, dict(indices), set(repeated)
        self._names: dict[str, Mention] = {}
        self._calls: dict[str, Call] = {}
        self._source, self._is_indexing = node.source, False
        self.is_sum = node.kind in ("add", "negative")
        self.part = self._compiled(node)

    def __call__(self, positions: Positions) -> Formula:
        expr, source, calls = self.part.at(positions), self._source, self._calls
        if self._indices:
            source = replace(source, indices=describe(self.part.indices, positions))
            calls = {key: calls[key] for key in sorted(expr.symbols) if key in calls} if calls else {}
        return Formula(expr, source, self._names, calls)

    def _compiled(self, node: Node) -> IndexedPart:
        part: IndexedPart = getattr(self, f"_{node.kind}")(node)
        if node.kind in ("name", "element"):
            return part

        def finite(positions: Positions) -> Expr:
            expr = part.at(positions)
            if expr.op == "number" and not math.isfinite(expr.value):
                source = replace(node.source, indices=describe(part.indices, positions))
                raise source.error("this is not a finite number. Correct the expression.")
            return expr

        checked = IndexedPart(finite, part.indices)
        return remembered(checked) if len(part.indices) < len(self._indices) else checked

    def _combined(self, node: Node, build: Callable[..., Expr]) -> IndexedPart:
        parts = [self._compiled(arg) for arg in node.args]
        return IndexedPart(
            lambda positions: build(*[part.at(positions) for part in parts]), shared_indices(parts)
        )

    def _number(self, node: Node) -> IndexedPart:
        return _fixed(number(float(node.value)))

    def _date(self, node: Node) -> IndexedPart:
        name = DATE_MARK + iso(parse_date(node.value, node.source.place))
        self._names.setdefault(name, node.source)
        return _fixed(symbol(name))

    def _label(self, node: Node) -> IndexedPart:
        if not looks_like_date(node.value):
            raise node.source.error("text in quotes is a date, or a label as in x['a'] or age == 'a'.")
        return self._date(node)

    def _index(self, node: Node) -> IndexedPart:
        raise node.source.error("an index is brought in by a key or by `for`. Write only its name here.")

    def _name(self, node: Node) -> IndexedPart:
        name = node.value
        if name in self._indices:
            self._check_unambiguous(node)
            return IndexedPart(lambda positions: number(positions[name] + 1), {name: self._indices[name]})
        if name in self._scope.sets:
            raise node.source.error(
                f'"{name}" is a set, and not an index here. Name it in the key, as in "x[{name}]", '
                f"or sum over it, as in sum(... for {name} in {name})."
            )
        if array := self._scope.array(name):
            array.check_indices(node)
        self._names.setdefault(name, node.source)
        return _fixed(symbol(name))

    def _check_unambiguous(self, node: Node) -> None:
        if node.value in self._repeated:
            raise node.source.error(
                f'the key has "{node.value}" twice. '
                f'Name the second, as in "x[{node.value}, b in {node.value}]".'
            )
        if node.value in self._scope.roles and not self._is_indexing:
            raise node.source.error(
                f'"{node.value}" is both an index and a name in the model. Rename the index.'
            )

    @contextmanager
    def _indexing(self, is_indexing: bool = True) -> Iterator[None]:
        outer, self._is_indexing = self._is_indexing, is_indexing
        yield
        self._is_indexing = outer

    def _array(self, node: Node) -> SetArray:
        if (array := self._scope.array(node.value)) is None:
            raise node.source.error(
                f'"{node.value}" is not an array. {suggest(node.value, self._scope.arrays)}'
            )
        self._names.setdefault(array.name, node.source)
        return array

    def _element(self, node: Node) -> IndexedPart:
        array = self._array(node)
        array.check_indices(node)
        slots = [self._slot(slot, axis) for slot, axis in zip(node.args, array.axes, strict=True)]

        table = self._scope.tables.get(array.name)
        value = self._values(array, node)

        def element(positions: Positions) -> Expr:
            flat = array.position([find(positions) for find, _ in slots])
            return ZERO if flat is None else value(flat)

        indices = {name: axis for _, used in slots for name, axis in used.items()}
        rows = {} if table is None else self._rows(table, node, array, slots)
        return remembered(IndexedPart(element, indices, array.role == "parameter", rows))

    def _values(self, array: SetArray, node: Node) -> Callable[[int], Expr]:
        table, inline = self._scope.tables.get(array.name), self._scope.inline.get(array.name)
        named: set[int] = set()

        def value(flat: int) -> Expr:
            if table is not None and not math.isnan(entry := table.item(flat)):
                return number(entry)
            if inline and (expr := inline[flat]) is not None:
                return expr
            named.add(flat)
            if len(named) > MOST_NAMED:
                raise node.source.error(
                    f"this uses over {MOST_NAMED:,} elements of {array.name}, which only [define], "
                    "[equations] and [flows] can. Give it a name in [define], and use that."
                )
            return symbol(array.elements[flat])

        return value

    def _rows(
        self,
        table: np.ndarray,
        node: Node,
        array: SetArray,
        slots: Sequence[tuple[Locator, Mapping[str, Axis]]],
    ) -> dict[str, Callable[[Positions], list[float]]]:
        """Build rows along each index that runs through one whole axis, and through no other."""

        def row(along: int, positions: Positions) -> list[float]:
            at = [0 if k == along else find(positions) for k, (find, _) in enumerate(slots)]
            if array.position(at) is None:
                return []
            index: Any = (*at[:along], slice(None), *at[along + 1 :])
            return list(table[index].tolist())

        return {
            slot.value: partial(row, along)
            for along, (slot, axis) in enumerate(zip(node.args, array.axes, strict=True))
            if self._is_index(slot)
            and self._indices[slot.value].set == axis.set
            and sum(slot.value in used for _, used in slots) == 1
        }

    def _slot(self, node: Node, axis: Axis) -> tuple[Locator, Mapping[str, Axis]]:
        find = None if node.kind == "index" else locator(node, axis, self._indices)
        if find and node.kind in ("label", "date", "number"):
            return find, {}
        with self._indexing():
            part = self._compiled(node)

        def computed(positions: Positions) -> int:
            expr = part.at(positions)
            if expr.op != "number" or not expr.value.is_integer():
                raise node.source.error("an index must be a whole number, made of indices and numbers alone.")
            return int(expr.value) - 1

        return find or computed, part.indices

    def _negative(self, node: Node) -> IndexedPart:
        return self._combined(node, operator.neg)

    def _not(self, node: Node) -> IndexedPart:
        return self._combined(node, operator.invert)

    def _and(self, node: Node) -> IndexedPart:
        return self._combined(node, lambda *args: all_of(args))

    def _or(self, node: Node) -> IndexedPart:
        return self._combined(node, lambda *args: any_of(args))

    def _add(self, node: Node) -> IndexedPart:
        return self._combined(node, lambda *args: _chain(node.value, args))

    _power = _add

    def _multiply(self, node: Node) -> IndexedPart:
        parts = [self._compiled(arg) for arg in node.args]
        signs, indices = ("*", *node.value), shared_indices(parts)
        if not indices or "%" in signs:
            return IndexedPart(
                lambda positions: _chain(node.value, [part.at(positions) for part in parts]), indices
            )

        def product(positions: Positions) -> Expr:
            # A factor that is past the end of its set removes the term, whatever the others would be.
            if any(
                sign == "*" and part.at(positions) is ZERO for sign, part in zip(signs, parts, strict=True)
            ):
                return ZERO
            values = [part.at(positions) for part in parts]
            for sign, value, arg in zip(signs, values, node.args, strict=True):
                if sign == "/" and value is ZERO:
                    raise _zero_divisor(arg, describe(indices, positions))
            return _chain(node.value, values)

        parts = [remembered(part) for part in parts]
        return IndexedPart(product, indices)

    def _compare(self, node: Node) -> IndexedPart:
        with self._indexing(all(self._is_index(arg) or arg.kind == "label" for arg in node.args)):
            return self._compared(node)

    def _compared(self, node: Node) -> IndexedPart:
        axes = [self._indices[arg.value] for arg in node.args if self._is_index(arg)]
        if len({axis.set for axis in axes}) > 1 and not all(axis.is_counted for axis in axes):
            return self._compare_labels(node, axes)
        args = [self._as_position(arg, axes[0]) if axes else arg for arg in node.args]
        return self._combined(replace(node, args=tuple(args)), lambda *sides: _comparisons(node.value, sides))

    def _is_index(self, node: Node) -> bool:
        return node.kind == "name" and node.value in self._indices

    def _as_position(self, node: Node, axis: Axis) -> Node:
        if node.kind == "label" or (node.kind == "number" and node.value in axis.positions):
            find = locator(node, axis, {})
            return replace(node, kind="number", value=str(find({}) + 1) if find else node.value)
        return node

    def _compare_labels(self, node: Node, axes: list[Axis]) -> IndexedPart:
        """Indices over a set and over a part of it are compared by their places in the whole."""
        whole = max(axes, key=len)
        if not all(axis.positions.keys() <= whole.positions.keys() for axis in axes):
            return self._combined(node, lambda *sides: _comparisons(node.value, sides))
        slots = [self._slot(arg, whole) for arg in node.args]
        return IndexedPart(
            lambda positions: _comparisons(node.value, [number(find(positions)) for find, _ in slots]),
            {name: axis for _, used in slots for name, axis in used.items()},
        )

    def _call(self, node: Node) -> IndexedPart:
        name, first, build = node.value, node.args[0], FUNCTIONS[node.value].build
        if name == "where":
            return self._where(node)
        if name not in REDUCTIONS or len(node.args) > 1:
            return self._combined(node, build)
        if first.kind == "name" and not self._is_index(first) and self._scope.array(first.value):
            array = self._array(first)
            return _fixed(build(*map(self._values(array, first), range(math.prod(array.shape)))))
        text = first.source.text[slice(*first.source.span)]
        term = {"max": "peak", "min": "trough", "sum": "integral"}.get(name)
        over_time = f"Over time, write {term}({text}) as an output. " if term else ""
        raise node.source.error(
            f"{over_time}{name}() takes two or more values, a whole array, or a loop such as "
            f"{name}(x[a] for a in age)."
        )

    def _where(self, node: Node) -> IndexedPart:
        condition, then, otherwise = parts = [self._compiled(arg) for arg in node.args]

        def chosen(positions: Positions) -> Expr:
            holds = condition.at(positions)
            if holds is TRUE or holds is FALSE:
                return (then if holds is TRUE else otherwise).at(positions)
            return where(holds, then.at(positions), otherwise.at(positions))

        return IndexedPart(chosen, shared_indices(parts))

    def _loop(self, node: Node) -> IndexedPart:
        body, *clauses = node.args
        over: dict[str, Axis] = {}
        for clause in clauses:
            if clause.kind == "index":
                if clause.value[0] in over:
                    raise clause.source.error(f'"{clause.value[0]}" is already an index. Use another name.')
                over[clause.value[0]] = self._scope.set(clause.value[1], clause.source)
        outer = self._indices, self._repeated
        self._indices, self._repeated = self._indices | over, self._repeated - over.keys()
        tests = [test for clause in clauses if clause.kind != "index" for test in _conjuncts(clause)]
        conditions = [self._compiled(test) for test in tests]
        if node.value == "sum":
            factors = [Factor(self._compiled(arg), divides, arg.source) for arg, divides in _factors(body)]
            part = contraction(factors, conditions, over, node.source)
        else:
            part = reduction(node.value, self._compiled(body), conditions, over, node.source)
        self._indices, self._repeated = outer
        return part

    def _term(self, node: Node) -> IndexedPart:
        scope = self._scope.of_events if node.value == "count" else self._scope
        args = [Template(arg, scope, self._indices, self._repeated) for arg in node.args]
        indices = shared_indices([arg.part for arg in args])
        text = node.source.text[slice(*node.source.span)].lstrip("( ")

        def term(positions: Positions) -> Expr:
            at = describe(indices, positions)
            sets = ", ".join(axis.set for name, axis in indices.items() if axis.set != name)
            key = text + (at and f" at {at}") + (sets and f" of {sets}")  # no name looks like this
            formulas = tuple(arg(positions) for arg in args)
            self._calls[key] = Call(node.value, formulas, replace(node.source, indices=at))
            return symbol(key)

        return IndexedPart(term, indices)


def _fixed(expr: Expr) -> IndexedPart:
    return IndexedPart(lambda _: expr, {})


def _zero_divisor(node: Node, indices: str) -> InputError:
    return replace(node.source, indices=indices).error("this divisor is 0. Leave that case out with where().")


def _chain(operators: tuple[str, ...], values: Collection[Expr]) -> Expr:
    result, *rest = values
    for sign, value in zip(operators, rest, strict=True):
        result = _OPERATORS[sign](result, value)
    return result


def _comparisons(operators: tuple[str, ...], sides: Collection[Expr]) -> Expr:
    values = list(sides)
    return all_of(_OPERATORS[sign](a, b) for sign, a, b in zip(operators, values, values[1:], strict=False))


def _conjuncts(node: Node) -> tuple[Node, ...]:
    return node.args if node.kind == "and" else (node,)


def _factors(node: Node) -> list[tuple[Node, bool]]:
    """List the factors of a product, each with whether it divides."""
    if node.kind != "multiply" or "%" in node.value:
        return [(node, False)]
    pairs = zip(("*", *node.value), node.args, strict=True)
    return [factor for sign, arg in pairs for factor in (_factors(arg) if sign == "*" else [(arg, True)])]

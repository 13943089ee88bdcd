"""Loops over sets, written out. A sum of products is taken one index at a time, so that work is shared."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from kernels.expr import FALSE, ONE, TRUE, ZERO, Expr, where
from sweep.language._expressions.formula import Mention
from sweep.language._expressions.functions import FUNCTIONS, add_up
from sweep.language._expressions.rows import weighted_sum
from sweep.language._sets import Axis, Positions, combinations, describe

MAX_TERMS = 1_100_000
_NEUTRAL = {"prod": 1.0, "min": math.inf, "max": -math.inf}


@dataclass(frozen=True, eq=False)
class IndexedPart:
    """A piece of an expression, and the indices that it depends on."""

    at: Callable[[Positions], Expr]
    indices: Mapping[str, Axis]
    is_parameter: bool = False  # an element of an array of parameters
    rows: Mapping[str, Callable[[Positions], list[float]]] = field(
        default_factory=dict
    )  # a table's, by index


@dataclass(frozen=True, eq=False)
class Factor:
    part: IndexedPart
    divides: bool
    source: Mention


def shared_indices(parts: Iterable[IndexedPart]) -> dict[str, Axis]:
    return {name: axis for part in parts for name, axis in part.indices.items()}


def remembered(part: IndexedPart) -> IndexedPart:
    known: dict[tuple[int, ...], Expr] = {}
    names = tuple(part.indices)

    def at(positions: Positions) -> Expr:
        key = tuple([positions[name] for name in names])
        if (expr := known.get(key)) is None:
            expr = known[key] = part.at(positions)
        return expr

    return replace(part, at=at)


def reduction(
    name: str, body: IndexedPart, conditions: Sequence[IndexedPart], over: Mapping[str, Axis], source: Mention
) -> IndexedPart:
    """Write out a product, a least or a greatest value over indices."""
    indices = _remaining([body, *conditions], over, source)

    def at(positions: Positions) -> Expr:
        cases = _cases(positions, over, conditions)
        terms = [where(holds, body.at(inner), _NEUTRAL[name]) for inner, holds in cases]
        if not terms and name != "prod":
            raise replace(source, indices=describe(indices, positions)).error(
                "the condition leaves nothing to choose from. Leave that case out with where()."
            )
        return FUNCTIONS[name].build(*terms)

    return IndexedPart(at, indices)


def contraction(
    factors: Sequence[Factor], conditions: Sequence[IndexedPart], over: Mapping[str, Axis], source: Mention
) -> IndexedPart:
    """Write out the sum of a product.

    The index that makes the least work goes first, with only its factors.
    """
    factors, conditions, left = list(factors), list(conditions), dict(over)

    def work(name: str) -> int:
        parts = [*(factor.part for factor in factors), *conditions]
        return _size(shared_indices(part for part in parts if name in part.indices))

    while left:
        name = min(reversed(left), key=work)
        inside = [factor for factor in factors if name in factor.part.indices]
        tests = [part for part in conditions if name in part.indices]
        over_one = {name: left.pop(name)}
        tables = [factor for factor in inside if name in factor.part.rows and not factor.divides]
        if tables and not tests:
            summed = _row_sum(tables[0].part, [f for f in inside if f is not tables[0]], over_one, source)
        else:
            summed = _summed(_weighted(inside), tests, over_one, source)
        # First, so that the other factors are not needed where the sum is empty.
        factors = [Factor(summed, False, source), *(factor for factor in factors if factor not in inside)]
        conditions = [part for part in conditions if part not in tests]
    return _summed(_product(factors), conditions, {}, source)


def _summed(
    body: IndexedPart, conditions: Sequence[IndexedPart], over: Mapping[str, Axis], source: Mention
) -> IndexedPart:
    def at(positions: Positions) -> Expr:
        cases = _cases(positions, over, conditions)
        terms = [
            body.at(inner) if holds is TRUE else where(holds, body.at(inner), 0) for inner, holds in cases
        ]
        return add_up([term for term in terms if term is not ZERO])

    return remembered(IndexedPart(at, _remaining([body, *conditions], over, source)))


def _row_sum(
    table: IndexedPart, others: Sequence[Factor], over: Mapping[str, Axis], source: Mention
) -> IndexedPart:
    (name,), rest = over, remembered(_product(others))

    def at(positions: Positions) -> Expr:
        inner, weights, vector, named = dict(positions), [], [], []
        for position, weight in enumerate(table.rows[name](positions)):
            inner[name] = position
            if math.isnan(weight):
                named.append(table.at(inner) * rest.at(inner))
            elif weight:
                weights.append(weight)
                vector.append(rest.at(inner))
        return weighted_sum(weights, vector) + add_up(named)

    return remembered(IndexedPart(at, _remaining([table, rest], over, source)))


def _weighted(factors: Sequence[Factor]) -> IndexedPart:
    """Write a sum as a matrix of parameters times the other factors, which all its rows then share."""
    matrices = [f for f in factors if f.part.is_parameter and not f.divides and len(f.part.indices) > 1]
    others = [factor for factor in factors if factor not in matrices]
    if not matrices or not others:
        return _product(factors)
    return _product([*matrices, Factor(remembered(_product(others)), False, others[0].source)])


def _product(factors: Sequence[Factor]) -> IndexedPart:
    ordered = sorted(factors, key=lambda factor: factor.divides)
    indices = shared_indices(factor.part for factor in factors)

    def at(positions: Positions) -> Expr:
        result = ONE
        for factor in ordered:
            value = factor.part.at(positions)
            if value is ZERO and factor.divides:
                raise replace(factor.source, indices=describe(indices, positions)).error(
                    "this divisor is 0. Leave that case out with `if`."
                )
            if value is ZERO:
                return ZERO
            if not factor.divides:
                result = value if result is ONE else result * value
            else:  # the reciprocal of a parameter is worked out once, and a product is faster than a quotient
                result = result * (1 / value) if factor.part.is_parameter else result / value
        return result

    return IndexedPart(at, indices)


def _cases(
    positions: Positions, over: Mapping[str, Axis], conditions: Sequence[IndexedPart]
) -> Iterator[tuple[Positions, Expr]]:
    """List the positions that the conditions do not rule out, each with what is left to test in a run."""
    for own in combinations(over):
        inner, holds = positions | own, TRUE
        for condition in conditions:
            holds = holds if holds is FALSE else holds & condition.at(inner)
        if holds is not FALSE:
            yield inner, holds


def _remaining(parts: Sequence[IndexedPart], over: Mapping[str, Axis], source: Mention) -> dict[str, Axis]:
    indices = shared_indices(parts)
    if (terms := _size({**indices, **over})) > MAX_TERMS:
        raise source.error(
            f"this has {terms:,} terms in all, over the limit of {MAX_TERMS:,}. "
            "Use smaller sets, or name an inner sum in [define]."
        )
    return {name: axis for name, axis in indices.items() if name not in over}


def _size(indices: Mapping[str, Axis]) -> int:
    return math.prod(map(len, indices.values()))

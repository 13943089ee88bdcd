"""F and V. F is kept as its product with a vector, which is no larger than the model's own rates."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kernels.calculus import directional, sparse_jacobian
from kernels.evaluate import evaluate_all
from kernels.expr import (
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    Without,
    apply,
    bits_of,
    dot,
    replace,
    substitute,
    symbol,
    total,
    walk,
    where,
)
from kernels.steady.graph import Sparse, changed, filled, strong_components
from kernels.steady.size import is_large, is_written_out

Change = Callable[[list[Expr]], Sequence[Expr]]


def amount(position: int) -> Expr:
    """Return the symbol for an entry of the vector that F multiplies."""
    return symbol(f"amount {position}")


def weight(position: int) -> Expr:
    """Return the symbol for an entry of the row vector that multiplies F."""
    return symbol(f"weight {position}")


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The matrices F and V of the next-generation method."""

    names: tuple[str, ...]
    new: Mapping[int, Expr]  # the rows of F times the amounts, for the states that new infections enter
    transitions: Sparse  # V

    @property
    def entries(self) -> list[int]:
        return list(self.new)

    @property
    def is_written_out(self) -> bool:
        """Whether F V^-1 is small enough to be written as expressions."""
        return is_written_out(self.new) and not is_large(self.names)

    @cached_property
    def amounts(self) -> list[str]:
        return [amount(j).value for j in range(len(self.names))]

    @cached_property
    def new_cases(self) -> list[list[Expr]]:
        """F, with a row for every infected state."""
        return filled(sparse_jacobian([self.new.get(i, ZERO) for i in range(len(self.names))], self.amounts))

    @cached_property
    def steps(self) -> list[Expr]:
        """The nodes of `new` that depend on the amounts."""
        return list(walk(self.new.values(), skip=Without(bits_of(self.amounts))))

    @cached_property
    def factors(self) -> list[Expr]:
        """The largest parts of `new` that do not depend on the amounts: numbers, conditions and rates."""
        varying = bits_of(self.amounts)
        parts = [*self.new.values(), *(arg for node in self.steps for arg in node.args)]
        return [part for part in dict.fromkeys(parts) if not part.bits & varying]

    @property
    def exprs(self) -> list[Expr]:
        """All that F and V are made from."""
        return [*self.factors, *(entry for row in self.transitions for entry in row.values())]

    def substituted(self, values: Mapping[str, Expr]) -> "Linearisation":
        new = dict(zip(self.new, substitute(self.new.values(), values), strict=True))
        return Linearisation(self.names, new, changed(self.transitions, lambda e: substitute(e, values)))

    def evaluated(self, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return F and V as arrays. The axes of the values come before the rows and columns."""
        size, shape = len(self.names), np.broadcast_shapes(*map(np.shape, values.values()))
        known = {name: np.asarray(value)[..., None] for name, value in values.items()}
        known |= dict(zip(self.amounts, np.eye(size), strict=True))
        new, moves = np.zeros((2, *shape, size, size))
        for i, row in zip(self.new, evaluate_all(self.new.values(), known), strict=True):
            new[..., i, :] = row
        entries = {(i, j): entry for i, row in enumerate(self.transitions) for j, entry in row.items()}
        for (i, j), entry in zip(entries, evaluate_all(entries.values(), values), strict=True):
            moves[..., i, j] = entry
        return new, moves

    def shifted(self, shift: Expr) -> "Linearisation":
        """Return the pair whose F V^-1 is this F - V plus `shift` on the diagonal."""
        new = {
            i: self.new.get(i, ZERO)
            + (shift - row.get(i, ZERO)) * amount(i)
            - total(entry * amount(j) for j, entry in row.items() if j != i)
            for i, row in enumerate(self.transitions)
        }
        return Linearisation(self.names, new, [{i: ONE} for i in new])

    def multiplied_out(self) -> "Linearisation":
        """Return the same pair with the entries of F as its only factors."""
        new = {i: dot(self.new_cases[i], map(symbol, self.amounts)) for i in self.new}
        return Linearisation(self.names, new, self.transitions)

    def abstracted(self) -> tuple["Linearisation", dict[str, Expr]]:
        """Return the pair with a new symbol for each rate, and what those symbols stand for."""
        parts = [part for part in dict.fromkeys(self.exprs) if part.op not in ("number", "truth")]
        meanings, stand_ins = {}, {}
        for k, part in enumerate(parts):
            name, is_condition = f"rate {k}", part.op in CONDITIONS
            meanings[name] = where(part, 1, 0) if is_condition else part
            stand_ins[part] = symbol(name) > 0 if is_condition else symbol(name)
        new = dict(zip(self.new, replace(self.new.values(), stand_ins), strict=True))
        transitions = changed(self.transitions, lambda entries: [stand_ins.get(e, e) for e in entries])
        return Linearisation(self.names, new, transitions), meanings

    def weighted(self) -> list[Expr]:
        """Return the weights times F, by running the steps backwards."""
        varying = bits_of(self.amounts)
        shares: dict[Expr, list[Expr]] = defaultdict(list)
        for k, row in enumerate(self.new.values()):
            shares[row].append(weight(k))
        for node in reversed(self.steps):
            share = total(reversed(shares[node])) if node.args else ZERO
            for position, arg in enumerate(node.args):
                if arg.bits & varying:
                    shares[arg].append(_passed_back(node, position, share))
        return [total(reversed(shares[amount(j)])) for j in range(len(self.names))]

    def between(self, left: Sequence[Expr], worth: Sequence[Expr], time: Sequence[Expr]) -> Expr:
        """Return left F time - worth V time, where `left` covers only the entry states."""
        cases = substitute(self.new.values(), dict(zip(self.amounts, time, strict=True)))
        moves = [total(entry * time[j] for j, entry in row.items()) for row in self.transitions]
        return dot(left, cases) - dot(worth, moves)

    def linked(self, own: Sequence[int]) -> list[int]:
        """Return the other entry states that share a cycle with these."""
        columns = {name: j for j, name in enumerate(self.amounts)}
        sources = [
            [*row, *(columns[name] for name in self.new.get(i, ZERO).symbols if name in columns)]
            for i, row in enumerate(self.transitions)
        ]
        members = {i for block in strong_components(sources) if set(own) & set(block) for i in block}
        return [i for i in self.new if i in members and i not in own]


def linear_forms(roots: Sequence[Expr], infected: Sequence[str], at_zero: Mapping[Expr, Expr]) -> list[Expr]:
    """Return the derivatives at no infection, times the amounts. Terms that vanish there are never built."""
    forms = {symbol(name): amount(j) for j, name in enumerate(infected)}
    for node in walk(roots, skip=Without(bits_of(infected))):
        if node.args:
            values = [at_zero.get(arg, arg) for arg in node.args]
            forms[node] = _form(node, at_zero[node], values, [forms.get(arg, ZERO) for arg in node.args])
    return [forms.get(root, ZERO) for root in roots]


def _form(node: Expr, value: Expr, values: list[Expr], forms: list[Expr]) -> Expr:
    if node.op in ("add", "sub", "neg"):
        return apply(node.op, *forms)
    if node.op == "mul":
        return total(values[1 - k] * form for k, form in enumerate(forms) if form is not ZERO)
    if node.op == "div":
        top = forms[0] if forms[1] is ZERO else forms[0] - value * forms[1]
        if top.op == "mul" and top.args[0].op == "number":  # so that the rows of a matrix share the quotient
            return top.args[0] * (top.args[1] / values[1])
        return top / values[1]
    moving = {f"argument {k}": k for k, arg in enumerate(node.args) if arg is not values[k]}
    shell = apply(
        node.op, *(symbol(f"argument {k}") if k in moving.values() else x for k, x in enumerate(values))
    )
    slopes = directional([shell], {name: symbol(f"change of {name}") for name in moving})
    changes = {f"change of {name}": forms[k] for name, k in moving.items()}
    return substitute(slopes, changes | {name: values[k] for name, k in moving.items()})[0]


def _passed_back(node: Expr, position: int, share: Expr) -> Expr:
    match node.op:
        case "mul":
            return node.args[1 - position] * share
        case "div":
            return share / node.args[1]
        case "where":
            return where(node.args[0], share, 0) if position == 1 else where(node.args[0], 0, share)
    return -share if node.op == "neg" or (node.op == "sub" and position) else share

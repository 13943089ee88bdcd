"""What the next-generation method assumes, as testable expressions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce

from kernels.calculus import sparse_jacobian
from kernels.expr import ZERO, Expr, any_of, substitute, symbol, where
from kernels.linear import Pivot
from kernels.status import Status
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import Sparse, changed, strong_components
from kernels.steady.rounding import are_nonzero, are_positive, magnitudes, pivot_value
from kernels.steady.stability import repels


class Fault(Enum):
    NOT_AN_EQUILIBRIUM = auto()
    REPELS = auto()
    NEW_WITHOUT_INFECTION = auto()
    IMPORTED = auto()
    UNLISTED = auto()
    NO_DERIVATIVE = auto()
    NEGATIVE_NEW = auto()
    NEGATIVE_TRANSFER = auto()
    NO_EXIT = auto()

    @property
    def status(self) -> Status:
        of_the_state = self in (Fault.NOT_AN_EQUILIBRIUM, Fault.REPELS)
        return Status.NO_DISEASE_FREE_STATE if of_the_state else Status.INVALID_NEXT_GENERATION


@dataclass(frozen=True, eq=False)
class Condition:
    fault: Fault
    broken: Expr  # false for NaN, which shows in the result instead
    state: str
    other: str = ""


@dataclass(frozen=True, eq=False)
class ValueAndStatus:
    value: Expr
    status: Expr = ZERO


def status_of(conditions: Iterable[Condition]) -> Expr:
    conditions = list({(c.fault.status, c.broken): c for c in conditions}.values())
    status = ZERO
    for code in (Status.INVALID_NEXT_GENERATION, Status.NO_DISEASE_FREE_STATE):
        status = where(any_of(c.broken for c in conditions if c.fault.status == code), code, status)
    return status


def first_failure(*statuses: Expr) -> Expr:
    failures = [status for status in dict.fromkeys(statuses) if status is not ZERO]
    return reduce(lambda first, then: where(first > 0, first, then), failures or [ZERO])


def invariance_conditions(epidemic: Epidemic, known: Mapping[str, Expr]) -> Iterator[Condition]:
    """Yield the conditions that no infection appears by itself, here or in a state that infection fills."""
    names, outbreak = epidemic.infected, epidemic.outbreak
    new = [epidemic.uninfected[outbreak.new.get(i, ZERO)] for i in range(len(names))]
    whole = [epidemic.uninfected[rate] for rate in outbreak.rates]  # the limit, so that a jump at 0 shows
    exact = [epidemic.without_infection[name] for name in names]
    for fault, rates in (Fault.NEW_WITHOUT_INFECTION, new), (Fault.IMPORTED, whole), (Fault.IMPORTED, exact):
        for name, broken in zip(names, are_nonzero(substitute(rates, known)), strict=True):
            yield Condition(fault, broken, name)
    occupied = {name: symbol(name) + 0.5 + 1 / k for k, name in enumerate(epidemic.downstream, 7)}
    for rates in exact, new:
        for name, broken in zip(
            names, are_nonzero(substitute(substitute(rates, occupied), known)), strict=True
        ):
            yield Condition(Fault.UNLISTED, broken, name)
    for tie in outbreak.side.ties:
        yield Condition(Fault.NO_DERIVATIVE, substitute([tie.broken], known)[0], *tie.states[:2])


def sign_conditions(names: tuple[str, ...], new_cases: Sparse, transitions: Sparse) -> Iterator[Condition]:
    falls = {(i, j): -entry for i, row in enumerate(new_cases) for j, entry in row.items()}
    drains = {(i, j): entry for i, row in enumerate(transitions) for j, entry in row.items() if i != j}
    for fault, entries in (Fault.NEGATIVE_NEW, falls), (Fault.NEGATIVE_TRANSFER, drains):
        for (i, j), broken in zip(entries, are_positive(list(entries.values())), strict=True):
            yield Condition(fault, broken, names[i], names[j])


def exit_conditions(names: tuple[str, ...], pivots: Iterable[Pivot]) -> Iterator[Condition]:
    """Yield the conditions that V is a nonsingular M-matrix."""
    for pivot in pivots:
        yield Condition(Fault.NO_EXIT, is_not_positive(pivot), names[pivot.index])


def is_not_positive(pivot: Pivot) -> Expr:
    value = pivot_value(pivot)
    return value <= 1e-14 * magnitudes([value])[0]


def given_state_conditions(
    epidemic: Epidemic, known: Mapping[str, Expr], names: list[str]
) -> Iterator[Condition]:
    """Yield the conditions that the given ones among these states are at rest, and do not run away."""
    rates = [epidemic.without_infection[name] for name in names]
    if not epidemic.given:
        return
    for name, broken in zip(names, are_nonzero(substitute(rates, known)), strict=True):
        if name in epidemic.given:
            yield Condition(Fault.NOT_AN_EQUILIBRIUM, broken, name)
    slopes = changed(sparse_jacobian(rates, names), lambda entries: substitute(entries, known))
    for block in strong_components(slopes):
        members, at = [names[i] for i in block], {i: k for k, i in enumerate(block)}
        never_there = all(known.get(name) is epidemic.start[name] is ZERO for name in members)
        if (given := [name for name in members if name in epidemic.given]) and not never_there:
            part = [{at[j]: entry for j, entry in slopes[i].items() if j in at} for i in block]
            yield Condition(Fault.REPELS, repels(part), given[0])

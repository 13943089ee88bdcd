"""What the next-generation method assumes, as testable expressions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce

from kernels.calculus import jacobian
from kernels.expr import FALSE, ZERO, Expr, any_of, substitute, total, where
from kernels.linear import Pivot, factorise
from kernels.status import Status
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import Rows, irreducible_blocks, submatrix, substitute_rows
from kernels.steady.rounding import is_nonzero, is_positive, magnitudes, pivot_value


class Fault(Enum):
    NOT_AN_EQUILIBRIUM = auto()
    REPELS = auto()
    NEW_WITHOUT_INFECTION = auto()
    IMPORTED = auto()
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
class Outcome:
    value: Expr
    status: Expr = ZERO


def status_of(conditions: Iterable[Condition]) -> Expr:
    conditions = list(conditions)
    status = ZERO
    for code in (Status.INVALID_NEXT_GENERATION, Status.NO_DISEASE_FREE_STATE):
        status = where(any_of(c.broken for c in conditions if c.fault.status == code), code, status)
    return status


def first_failure(*statuses: Expr) -> Expr:
    failures = [status for status in dict.fromkeys(statuses) if status is not ZERO]
    return reduce(lambda first, then: where(first > 0, first, then), failures or [ZERO])


def invariance_conditions(epidemic: Epidemic, known: Mapping[str, Expr]) -> Iterator[Condition]:
    """Without infection, none appears."""
    for name in epidemic.infected:
        new, whole = substitute([epidemic.new_infections.get(name, ZERO), epidemic.rhs[name]], known)
        yield Condition(Fault.NEW_WITHOUT_INFECTION, is_nonzero(new), name)
        yield Condition(Fault.IMPORTED, is_nonzero(whole), name)


def sign_conditions(names: tuple[str, ...], new_cases: Rows, transitions: Rows) -> Iterator[Condition]:
    for i, name in enumerate(names):
        for j, other in enumerate(names):
            yield Condition(Fault.NEGATIVE_NEW, is_positive(-new_cases[i][j]), name, other)
            if i != j:
                yield Condition(Fault.NEGATIVE_TRANSFER, is_positive(transitions[i][j]), name, other)


def exit_conditions(names: tuple[str, ...], pivots: Iterable[Pivot]) -> Iterator[Condition]:
    """V is a nonsingular M-matrix."""
    for pivot in pivots:
        yield Condition(Fault.NO_EXIT, is_not_positive(pivot), names[pivot.index])


def is_not_positive(pivot: Pivot) -> Expr:
    value = pivot_value(pivot)
    return value <= 1e-14 * magnitudes([value])[0]


def given_state_conditions(
    epidemic: Epidemic, known: Mapping[str, Expr], names: list[str]
) -> Iterator[Condition]:
    """The given ones among these states are at rest, and do not run away from it."""
    rates = [epidemic.without_infection[name] for name in names]
    for name, rate in zip(names, substitute(rates, known), strict=True):
        if name in epidemic.given:
            yield Condition(Fault.NOT_AN_EQUILIBRIUM, is_nonzero(rate), name)
    slopes = substitute_rows(jacobian(rates, names), known) if epidemic.given else []
    for block in irreducible_blocks(slopes):
        members = [names[i] for i in block]
        never_there = all(known.get(name) is epidemic.start[name] is ZERO for name in members)
        if (given := [name for name in members if name in epidemic.given]) and not never_there:
            yield Condition(Fault.REPELS, _has_positive_eigenvalue(submatrix(slopes, block, block)), given[0])


def _has_positive_eigenvalue(matrix: Rows) -> Expr:
    """Proven when det(margin - J) is negative."""
    margin = 1e-9 * total(magnitudes(row[i] for i, row in enumerate(matrix)))
    shifted = [[(margin if i == j else ZERO) - e for j, e in enumerate(row)] for i, row in enumerate(matrix)]
    odd = FALSE
    for pivot in factorise(shifted):
        negative = pivot_value(pivot) < 0
        odd = (odd & ~negative) | (~odd & negative)
    return odd

"""Equations with their infected states marked, and their linearisation where there is no infection."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from kernels.calculus import sparse_jacobian
from kernels.expr import ZERO, Expr, Without, apply, bits_of, substitute, walk
from kernels.steady.graph import changed, counter_states, reach
from kernels.steady.linearisation import Linearisation, linear_forms
from kernels.steady.monomials import differences
from kernels.steady.sides import PositiveSide, after_first_cases


@dataclass(frozen=True, eq=False)
class Outbreak:
    rates: list[Expr]
    new: dict[int, Expr]  # by position among the infected
    side: PositiveSide


@dataclass(frozen=True, eq=False)
class Epidemic:
    """Every symbol that is not a state is an input."""

    rhs: Mapping[str, Expr]
    initial: Mapping[str, Expr]
    infected: tuple[str, ...]
    new_infections: Mapping[str, Expr]
    given: Mapping[str, Expr]  # closed forms of some of the disease-free state
    start: Mapping[str, Expr]  # of every uninfected state, where the search for the rest begins
    susceptible: Mapping[str, str]  # for an infected state, the state that its members came from

    @cached_property
    def without_infection(self) -> dict[str, Expr]:
        return {name: self.uninfected[rate] for name, rate in self.rhs.items()}

    @cached_property
    def uninfected(self) -> dict[Expr, Expr]:
        """Every part of the rates, and of the outbreak's, with the infected states at 0."""
        roots = [ZERO, *self.rhs.values(), *self.outbreak.side.exprs]
        values = {root: root for root in roots}
        for node in walk(roots, skip=Without(bits_of(self.infected))):
            values[node] = apply(node.op, *[values.get(arg, arg) for arg in node.args]) if node.args else ZERO
        return values

    @property
    def no_infection(self) -> dict[str, Expr]:
        return dict.fromkeys(self.infected, ZERO)

    @cached_property
    def counters(self) -> list[str]:
        return counter_states(self.rhs, self.infected)

    @cached_property
    def outbreak(self) -> "Outbreak":
        """The infected states' rates while infection is positive but slight."""
        new = [self.new_infections[self.infected[i]] for i in self.entries]
        starts = {name: self.initial[name] for name in self.downstream}
        fed = {
            name: self.rhs[name] for name, start in starts.items() if start is ZERO or start.op == "symbol"
        }
        rates = after_first_cases([*(self.rhs[name] for name in self.infected), *new], self.infected, fed)
        side = PositiveSide(rates, self.infected)
        size = len(self.infected)
        return Outbreak(side.exprs[:size], dict(zip(self.entries, side.exprs[size:], strict=True)), side)

    @cached_property
    def linearisation(self) -> Linearisation:
        """F and V at no infection, as expressions in the uninfected states and the inputs."""
        rates, new = self.outbreak.rates, self.outbreak.new
        losses = differences([new.get(i, ZERO) for i in range(len(rates))], rates)
        forms = linear_forms(list(new.values()), self.infected, self.uninfected)
        transitions = changed(
            sparse_jacobian(losses, self.infected), lambda entries: substitute(entries, self.no_infection)
        )
        return Linearisation(self.infected, dict(zip(new, forms, strict=True)), transitions)

    @cached_property
    def downstream(self) -> list[str]:
        """The uninfected states whose rates infection changes, directly or through other states."""
        users: dict[str, list[str]] = {name: [] for name in self.start}
        direct, infected = [], bits_of(self.infected)
        for name in self.start:
            if self.rhs[name].bits & infected:
                direct.append(name)
            else:
                for used in self.rhs[name].symbols & users.keys():
                    users[used].append(name)
        return reach(users, direct)

    @cached_property
    def entries(self) -> list[int]:
        """The positions of the infected states in which new infections appear."""
        return [i for i, name in enumerate(self.infected) if name in self.new_infections]

    def entries_leading_to(self, name: str) -> list[int]:
        """Return the nearest of the `entries` from which transitions lead to this state."""
        sources = dict(enumerate(self.linearisation.transitions))
        ring = [self.infected.index(name)]
        for _ in reach(sources, ring):
            if found := [i for i in self.entries if i in ring]:
                return found
            ring = list({j for i in ring for j in sources[i]})
        return []

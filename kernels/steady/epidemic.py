"""Equations with their infected states marked, and their linearisation where there is no infection."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from kernels.calculus import jacobian
from kernels.expr import ZERO, Expr, substitute
from kernels.steady.graph import counter_states, reach, substitute_rows
from kernels.steady.monomials import difference, drains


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
        return dict(zip(self.rhs, substitute(self.rhs.values(), self.no_infection), strict=True))

    @property
    def no_infection(self) -> dict[str, Expr]:
        return dict.fromkeys(self.infected, ZERO)

    @cached_property
    def counters(self) -> list[str]:
        return counter_states(self.rhs, self.infected)

    @cached_property
    def growth_matrix(self) -> list[list[Expr]]:
        """F - V."""
        rates = [self.rhs[name] for name in self.infected]
        return substitute_rows(jacobian(rates, self.infected), self.no_infection)

    @cached_property
    def new_cases_matrix(self) -> list[list[Expr]]:
        """F."""
        rates = [self.new_infections.get(name, ZERO) for name in self.infected]
        return substitute_rows(jacobian(rates, self.infected), self.no_infection)

    @cached_property
    def transition_matrix(self) -> list[list[Expr]]:
        """V."""
        rows = zip(self.new_cases_matrix, self.growth_matrix, strict=True)
        return [list(map(difference, new, whole)) for new, whole in rows]

    @cached_property
    def entries(self) -> list[int]:
        """The positions of the infected states in which new infections appear."""
        return [i for i, name in enumerate(self.infected) if name in self.new_infections]

    @cached_property
    def transmission(self) -> dict[str, dict[str, Expr]]:
        """For each state, what it gains or loses by the new infections of each entry state."""
        new = {self.infected[i]: self.new_infections[self.infected[i]] for i in self.entries}
        flows = drains({name: rate - new.get(name, ZERO) for name, rate in self.rhs.items()}, new)
        for name, inflow in new.items():
            flows[name][name] = inflow
        return flows

    def entries_leading_to(self, name: str) -> list[int]:
        """The nearest of the `entries` from which transitions lead to this state."""
        sources = {
            i: [j for j, rate in enumerate(row) if rate is not ZERO]
            for i, row in enumerate(self.transition_matrix)
        }
        ring = [self.infected.index(name)]
        for _ in reach(sources, ring):
            if found := [i for i in self.entries if i in ring]:
                return found
            ring = list({j for i in ring for j in sources[i]})
        return []

"""What a problem has beside its equations when it is run with chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.expr import COMPARISONS, TIME, Expr, rewrite
from kernels.ode.structure import affine_nodes
from kernels.ode.switches.holding import Branches

CHANCE_METHODS = ("gillespie", "binomial")

_BRANCHING = (*COMPARISONS, "abs", "min", "max", "floor")


@dataclass(frozen=True, eq=False)
class Jump:
    rate: Expr
    changes: Mapping[str, Expr]  # what it adds to each state: a whole number, or a tally's weight

    def takes_from(self, counts: frozenset[str]) -> dict[str, float]:
        """Return how many individuals it removes from each of these states."""
        return {name: -x.value for name, x in self.changes.items() if name in counts and x.value < 0}


@dataclass(frozen=True, eq=False)
class Chance:
    jumps: tuple[Jump, ...]
    counts: frozenset[str]  # the states that are whole numbers
    stream: Expr  # in the inputs; runs with the same value get the same random numbers


def held_at_known_times(roots: Sequence[Expr], branches: Branches, moving: int) -> list[Expr]:
    """Put modes in place of the branches that change at times known ahead, such as a schedule's.

    Other branches stay as they are: jumps need only bounds on their rates, and no smoothness.
    """

    def held(node: Expr) -> Expr:
        timed = [arg for arg in node.args if arg.bits & moving]
        is_known = node.op in _BRANCHING and node.bits & moving == TIME.bits
        if (is_known and affine_nodes(timed, moving) >= {*timed}) or (
            node.op == "lookup" and node.bits & TIME.bits
        ):
            return branches.held([node])[0]
        return node

    return rewrite(roots, held)

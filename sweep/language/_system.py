"""A model's equations with every name resolved: what the kernels are built from."""

from collections.abc import Mapping
from dataclasses import dataclass

from kernels.expr import Expr, substitute
from sweep.language._grammar import Formula
from sweep.language._specification import Specification


@dataclass(frozen=True, eq=False)
class System:
    """Its expressions use only the states, the input `parameters` and `t`."""

    specification: Specification
    parameters: Mapping[str, float]  # the inputs, with their default values
    varied: frozenset[str]  # the inputs that may differ from those values
    meanings: Mapping[str, Expr]  # of every name that an expression may use
    rhs: Mapping[str, Expr]
    initial: Mapping[str, Expr]  # in the parameters alone
    new_infections: Mapping[str, Expr]
    disease_free: Mapping[str, Expr]  # those that the file gives; without states
    requirements: tuple[Expr, ...]  # that each run's schedules are in order

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rhs)

    @property
    def infected(self) -> tuple[str, ...]:
        return self.specification.infected

    def resolve(self, formula: Formula) -> Expr:
        formula.check_names(self.meanings)
        return substitute([formula.expr], {name: self.meanings[name] for name in formula.names})[0]

    def is_constant(self, expr: Expr) -> bool:
        """Whether it stays the same throughout a run."""
        return expr.symbols <= self.parameters.keys()

"""A model reduced to its independent states, with numbers for all but one of its parameters."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from kernels.equilibria.derivatives import VectorField
from kernels.equilibria.problem import Floats
from kernels.evaluate import evaluate_all
from kernels.expr import Expr, substitute
from kernels.steady.rounding import magnitudes
from kernels.steady.size import is_large
from sweep._errors import Place
from sweep.language._system import System
from sweep.model._signs import nonnegative_states
from sweep.model._steady.reduction import reduce_system


class ReducedModel:
    """A point is the values of `states`, then that of the parameter if one is varied."""

    def __init__(self, system: System, varied: Sequence[str] = ()) -> None:
        self.system, self.varied = system, tuple(varied)
        self.reduction = reduce_system(system)
        if not self.reduction.full:
            raise Place(system.specification.file, "equations").error(
                "no equation depends on a state, so there are no equilibria to analyse. Simulate it instead."
            )
        self.states = tuple(self.reduction.states)
        self.all_states = tuple(name for name in system.states if name in self.reduction.full)
        self._fields: dict[tuple[Expr, ...], VectorField] = {}  # a large one is compiled, so it is kept
        self.field = self.field_of(self.reduction.rhs[name] for name in self.states)
        self.expand = self.field_of(self.reduction.full[name] for name in self.all_states)
        self.nonnegative = np.isin(self.all_states, list(nonnegative_states(system)))
        self.infected = np.isin(self.all_states, system.infected)
        places = {name: i for i, name in enumerate(self.all_states)}
        self.kept = [places[name] for name in self.states]
        self.is_large = is_large(self.all_states)

    @property
    def has_r0(self) -> bool:
        return bool(self.system.infected and self.system.new_infections)

    def _with_numbers(self, exprs: Iterable[Expr]) -> list[Expr]:
        fixed = {name: value for name, value in self.system.parameters.items() if name not in self.varied}
        return substitute(exprs, fixed)

    def field_of(self, exprs: Iterable[Expr]) -> VectorField:
        rates = tuple(self._with_numbers(exprs))
        if rates not in self._fields:
            self._fields[rates] = VectorField(rates, (*self.states, *self.varied), (), self.system.infected)
        return self._fields[rates]

    def point(self, state: Mapping[str, float], values: Sequence[float] = ()) -> Floats:
        return np.array([*(state[name] for name in self.states), *values], float)

    def initial(self, values: Sequence[float] = ()) -> Floats:
        """Return the initial values of `all_states`."""
        inputs = {**self.system.parameters, **dict(zip(self.varied, values, strict=True))}
        return np.array(evaluate_all((self.system.initial[name] for name in self.all_states), inputs), float)

    def jacobian(self, x: Floats) -> Floats:
        return self.field.linearise(x).jacobian[..., : len(self.states)]

    def state(self, x: Floats) -> Floats:
        """Return `all_states`. Where the others use up a total, the last is zero and not rounding error."""
        values, sizes = np.split(self._expansion.along(x), 2, axis=-1)
        return np.where(abs(values) <= 1e-14 * sizes, 0.0, values)

    @cached_property
    def _expansion(self) -> VectorField:
        return VectorField([*self.expand.rates, *magnitudes(self.expand.rates)], self.expand.coordinates)

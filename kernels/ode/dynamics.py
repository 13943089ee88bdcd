"""A problem made ready for stepping: integrals as states, switches as constants, constants named."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from kernels.expr import ZERO, Expr, replace, symbol, symbols_of, walk, where
from kernels.ode.hoist import constants_in, regroup
from kernels.ode.problem import Observation, Problem
from kernels.ode.switching import Switch, extract_switches

_POINTWISE = ("final", "at", "series")
_CONDITIONS = ("lt", "le", "eq", "and", "or", "not")


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Its rates and observations use only the states, `t` and the names of the constants."""

    problem: Problem
    rates: Mapping[str, Expr]  # the model's states, then one for each integral
    observations: tuple[Observation, ...]  # an integral has become the final value of its state
    constants: Mapping[str, Expr]  # in the inputs and the switches
    switches: tuple[Switch, ...]

    @cached_property
    def inputs(self) -> list[str]:
        problem = self.problem
        observed = (part for seen in problem.observations for part in (seen.expr, seen.argument))
        used = symbols_of(
            [*problem.rhs.values(), *problem.initial.values(), *problem.requirements, *observed]
        )
        return sorted(used - {"t", *problem.rhs})

    @cached_property
    def operations(self) -> set[str]:
        """Those in the rates whose arguments change during a step."""
        return {node.op for node in walk(self.rates.values()) if not node.symbols <= self.constants.keys()}

    @cached_property
    def forcing(self) -> set[str]:
        """The operations in the rates that act on time alone."""
        return {
            node.op for node in walk(self.rates.values()) if node.symbols - self.constants.keys() == {"t"}
        }

    @property
    def is_smooth(self) -> bool:
        return self.operations.isdisjoint(["abs", "min", "max", *_CONDITIONS])


def prepare(problem: Problem) -> Dynamics:
    rates, observations = dict(problem.rhs), []
    integrals: dict[Expr, str] = {}
    for seen in problem.observations:
        # Integrating a searched expression that has its own dependence on time makes the steps resolve it.
        if seen.kind == "integral" or (seen.kind not in _POINTWISE and "t" in seen.expr.symbols):
            rates[integrals.setdefault(seen.expr, f"integral {len(integrals)}")] = seen.expr
        is_integral = seen.kind == "integral"
        observations.append(Observation("final", symbol(integrals[seen.expr])) if is_integral else seen)

    # Values at one time keep their conditions, which may differ at a switching time from either side's.
    stepped = [*rates.values(), *(ZERO if seen.kind in _POINTWISE else seen.expr for seen in observations)]
    stepped, switches = extract_switches(stepped, rates.keys())
    observed = [
        seen.expr if seen.kind in _POINTWISE else expr
        for seen, expr in zip(observations, stepped[len(rates) :], strict=True)
    ]
    varying = {"t", *rates}
    roots = regroup([*stepped[: len(rates)], *observed, *(seen.argument for seen in observations)], varying)

    constants, named = {}, {}
    for index, part in enumerate(constants_in(roots, varying)):
        name, is_condition = f"constant {index}", part.op in _CONDITIONS
        constants[name] = where(part, 1, 0) if is_condition else part
        named[part] = symbol(name) > 0 if is_condition else symbol(name)
    parts = iter(replace(roots, named))
    rates = {name: next(parts) for name in rates}
    observed = [next(parts) for _ in observations]
    observations = [
        Observation(seen.kind, e, next(parts)) for seen, e in zip(observations, observed, strict=True)
    ]
    return Dynamics(problem, rates, tuple(observations), constants, tuple(switches))

"""A problem made ready for stepping: integrals as states, switches as constants, constants named."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from kernels.expr import TIME, TRUE, ZERO, Expr, replace, symbol, symbols_of, walk, where
from kernels.ode.hoist import constants_in, regroup
from kernels.ode.problem import Observation, Problem
from kernels.ode.switching import Switch, extract_switches

_POINTWISE = ("final", "at", "series", "incidence")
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
        observed = (
            part for seen in problem.observations for part in (seen.expr, seen.argument, *(seen.window or ()))
        )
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
        return self.operations.isdisjoint(["abs", "floor", "lookup", "call", "min", "max", *_CONDITIONS])


def prepare(problem: Problem) -> Dynamics:
    rates, observations = dict(problem.rhs), []
    added: dict[tuple[str, Expr], str] = {}

    def integrated(kind: str, rate: Expr) -> Expr:
        name = added.setdefault((kind, rate), f"{kind} {len(added)}")
        rates[name] = rate
        return symbol(name)

    for seen in problem.observations:
        inside = (seen.window[0] <= TIME) & (seen.window[1] > TIME) if seen.window else TRUE
        if seen.kind == "integral":
            seen = Observation("final", integrated("integral", where(inside, seen.expr, 0)))
        elif seen.kind == "incidence":
            seen = Observation("incidence", integrated("increment", seen.expr))
        elif seen.kind not in _POINTWISE:
            if "t" in seen.expr.symbols:  # integrating it makes the steps resolve it
                integrated("integral", seen.expr)
            height = -seen.expr if seen.kind.startswith("trough") else seen.expr
            seen = Observation(seen.kind, where(inside, height, -1e300), seen.argument)
        observations.append(seen)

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

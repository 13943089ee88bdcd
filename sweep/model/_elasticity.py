"""elasticity(X, p), written as arithmetic over the terms in X and their slopes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from kernels.calculus import directional
from kernels.expr import ONE, Expr, equal, substitute, symbol, where
from kernels.ode.problem import SERIES_KINDS
from sweep.language._grammar import Call, Formula
from sweep.language._resolve import resolve
from sweep.language._specification import Parameter
from sweep.language._system import System
from sweep.model._terms import STEADY_TERMS

AnyTerm = TypeVar("AnyTerm", bound=Any)

_SCALE = "scale of "
_WHOLE_NUMBERS = ("count", "endemic_count")


def differentiable(system: System, parameters: Iterable[str]) -> System:
    """The system with a new input of 1 as a factor of each of these parameters that is no input itself."""
    if not (derived := sorted(set(parameters) - system.parameters.keys())):
        return system
    spec, changes = system.specification, {}
    for name in derived:
        formula = spec.parameters[name].formula
        scaled = replace(formula, expr=formula.expr * symbol(_SCALE + name))
        changes[name] = replace(spec.parameters[name], formula=scaled)
        changes[_SCALE + name] = Parameter(Formula(ONE, formula.source))
    return resolve(replace(spec, parameters={**spec.parameters, **changes}), system.varied)


def with_scales_of(system: System, inputs: Iterable[str]) -> System:
    """The system that has all of these inputs, by which slopes are taken."""
    return differentiable(system, map(parameter_of, inputs))


def parameter_of(name: str) -> str:
    """Return the parameter that the user named, given the input by which its slopes are taken."""
    return name.removeprefix(_SCALE)


def elasticity(
    subject: Expr, terms: Mapping[str, AnyTerm], parameter: str, system: System, call: Call
) -> tuple[Expr, dict[str, AnyTerm]]:
    """The expression, and the terms that it uses. `subject` is resolved in the differentiable system."""
    by = parameter if parameter in system.parameters else _SCALE + parameter
    own = {key: term for key, term in terms.items() if key in subject.symbols}
    for term in own.values():
        if term.kind in _WHOLE_NUMBERS:
            raise call.source.error(
                f"{term.kind} is a whole number, and has no elasticity. Use a smooth term."
            )
    along = own and all(term.kind not in STEADY_TERMS for term in own.values())
    if not along and not system.is_constant(system.meanings[parameter]):
        raise call.source.error(f'"{parameter}" changes during a run. Choose a constant parameter.')
    slopes = {key: f"slope of {key} by {by}" for key in own}
    [change] = directional(
        [subject], {by: symbol(by)} | {key: symbol(slope) for key, slope in slopes.items()}
    )
    ratio = change / subject
    if any(term.kind in SERIES_KINDS for term in own.values()):
        ratio = where(equal(subject, 0) & equal(change, 0), 0, ratio)  # as for a state that starts empty
    made = {key: _unscaled(term) for key, term in own.items()}
    for key, term in own.items():
        made[slopes[key]] = type(term)("slope", by, (), call.source, of=term)
    return _without_scales([ratio])[0], made


def _unscaled(term: AnyTerm) -> AnyTerm:
    window = term.window and tuple(_without_scales(term.window))
    return replace(term, args=tuple(_without_scales(term.args)), window=window)


def _without_scales(exprs: Iterable[Expr]) -> list[Expr]:
    exprs = list(exprs)
    return substitute(exprs, {name: 1 for each in exprs for name in each.symbols if name.startswith(_SCALE)})

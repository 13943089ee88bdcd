"""Equilibria need equations that depend neither on time nor on anything that happens during a run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kernels.evaluate import evaluate_all
from kernels.expr import Expr, substitute, symbols_of, walk
from kernels.status import Status
from kernels.steady.graph import counter_states
from sweep._element import array_of
from sweep._errors import InputError, Place
from sweep.language._grammar import Formula
from sweep.language._resolve import resolve
from sweep.language._specification import Specification
from sweep.language._system import System
from sweep.model._evaluator import Evaluator


@dataclass(frozen=True)
class Autonomous:
    system: System
    notes: list[str]  # what was left out or worked out, in sentences


def autonomous(spec: Specification, varied: Collection[str] = ()) -> Autonomous:
    """Return the model before any event. A parameter that an R0 sets keeps the value it has in the model."""
    targets = [name for name, each in spec.parameters.items() if each.target and name not in varied]
    rest, notes = spec.at_rest(), []
    system = _timeless(rest, varied)
    if targets:
        values = _targets_met(replace(rest, parameters=spec.parameters), targets)
        system = _timeless(rest.with_parameters({k: values[k] for k in targets}, Place(spec.file)), varied)
        notes += [
            f"{name} is held at {values[name]:.7g}, where the model meets its target R0." for name in targets
        ]
    if spec.events:
        names = ", ".join(dict.fromkeys(map(array_of, spec.events)))
        notes.append(f"Events are left out ({names}): this is the model as it is before any of them fires.")
    return Autonomous(system, notes)


def parameter_values(system: System) -> dict[str, float]:
    """Return the value of each constant parameter, apart from the elements of large tables."""
    known = (name for name in system.specification.parameters if name not in system.without_value)
    constant = {name: system.meanings[name] for name in known if system.is_constant(system.meanings[name])}
    return dict(zip(constant, map(float, evaluate_all(constant.values(), system.parameters)), strict=True))


def _targets_met(spec: Specification, names: list[str]) -> dict[str, float]:
    values, status = Evaluator(resolve(spec), {}, None, spec.file).inputs({}, 1)
    if status[0]:
        raise Place(spec.file, "parameters", names[0]).error(
            f"no value meets the target R0 ({Status(status[0]).name.lower()}). Change it, or give a value."
        )
    return {name: float(np.ravel(values[name])[0]) for name in names}


def _timeless(spec: Specification, varied: Collection[str]) -> System:
    """A seasonal model qualifies once its amplitude is set to zero."""
    system = resolve(spec, varied)
    if "t" not in symbols_of(system.rhs.values()):
        return system
    fixed = {name: value for name, value in system.parameters.items() if name not in varied}
    counters = counter_states(system.rhs, system.infected)
    for name, rate in zip(system.rhs, substitute(system.rhs.values(), fixed), strict=True):
        if "t" in rate.symbols and name not in counters:
            raise _refusal(system, name, rate)
    at_start = replace(
        spec,
        states={name: replace(s, equation=_at_start(s.equation)) for name, s in spec.states.items()},
        parameters={name: replace(p, formula=_at_start(p.formula)) for name, p in spec.parameters.items()},
        definitions=_all_at_start(spec.definitions),
        new_infections=_all_at_start(spec.new_infections),
        disease_free=_all_at_start(spec.disease_free),
    )
    return resolve(at_start, varied)


def _refusal(system: System, state: str, rate: Expr) -> InputError:
    spec = system.specification
    curves = {node.args[0] for node in walk([rate]) if node.op == "lookup"}
    measured = (name for name, each in spec.parameters.items() if each.series)
    series = [array_of(name) for name in measured if not curves.isdisjoint(walk([system.meanings[name]]))]
    cause, remedy = "time", "Make its rates constant, such as with --set amplitude=0"
    if series:
        cause, remedy = f"the series {series[0]}", f"Give that one value, as with --set {series[0]}=VALUE"
    return spec.states[state].equation.source.place.error(
        f"depends on {cause}, so the model has no equilibria. {remedy}, "
        "or use the output R0_periodic(period) in a study."
    )


def _at_start(formula: Formula) -> Formula:
    return replace(formula, expr=substitute([formula.expr], {"t": 0})[0])


def _all_at_start(formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    return {name: _at_start(formula) for name, formula in formulas.items()}

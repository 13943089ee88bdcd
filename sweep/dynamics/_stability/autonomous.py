"""Equilibria need equations that do not depend on time."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from kernels.expr import substitute, symbols_of
from kernels.steady.graph import counter_states
from sweep.language._grammar import Formula
from sweep.language._resolve import resolve
from sweep.language._specification import Specification
from sweep.language._system import System


def autonomous_system(spec: Specification, varied: Collection[str] = ()) -> System:
    """A seasonal model qualifies once its amplitude is set to zero."""
    system = resolve(spec, varied)
    if "t" not in symbols_of(system.rhs.values()):
        return system
    fixed = {name: value for name, value in system.parameters.items() if name not in varied}
    counters = counter_states(system.rhs, system.infected)
    for name, rate in zip(system.rhs, substitute(system.rhs.values(), fixed), strict=True):
        if "t" in rate.symbols and name not in counters:
            raise spec.states[name].equation.source.place.error(
                "depends on time, so the model has no equilibria. Make its rates constant, such as with "
                "--set amplitude=0, or use the output R0_periodic(period) in a study."
            )
    at_start = replace(
        spec,
        states={name: replace(s, equation=_at_start(s.equation)) for name, s in spec.states.items()},
        parameters={name: replace(p, formula=_at_start(p.formula)) for name, p in spec.parameters.items()},
        definitions=_all_at_start(spec.definitions),
        new_infections=_all_at_start(spec.new_infections),
        disease_free=_all_at_start(spec.disease_free),
    )
    return resolve(at_start, varied)


def _at_start(formula: Formula) -> Formula:
    return replace(formula, expr=substitute([formula.expr], {"t": 0})[0])


def _all_at_start(formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    return {name: _at_start(formula) for name, formula in formulas.items()}

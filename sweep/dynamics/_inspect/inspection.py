"""sweep.inspect: what can be said of a model at one set of values, without a simulation."""

import math
import os
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sweep.dynamics._inspect.equilibrium import Equilibrium, describe
from sweep.dynamics._inspect.matrices import MatrixWithFormulas, NextGenerationFormulas
from sweep.dynamics._inspect.notation import Notation
from sweep.dynamics._inspect.numbers import reproduction_numbers
from sweep.dynamics._stability.autonomous import autonomous, parameter_values
from sweep.dynamics._stability.dynamics import ReducedModel
from sweep.model._model import Model, definition_of, load_model
from sweep.model._steady.equilibria import NOT_EXHAUSTIVE, EquilibriumLister, ListedEquilibria


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """What `inspect` found. R0 and all that follows from it are None or empty without `infected`."""

    model: str
    preset: str | None
    time_unit: str
    parameters: dict[str, float]
    infected: tuple[str, ...]
    r0: float | None = None
    r0_formula: Notation | None = None
    r_type: dict[str, float] = field(default_factory=dict)
    growth_rate: float | None = None
    F: MatrixWithFormulas | None = None
    V: MatrixWithFormulas | None = None
    elasticities: dict[str, float] = field(default_factory=dict)
    equilibria: tuple[Equilibrium, ...] = ()
    conserved: tuple[dict[str, float], ...] = ()  # the weights of each total that never changes
    counters: tuple[str, ...] = ()  # states that no equation uses
    notes: tuple[str, ...] = ()

    @property
    def disease_free(self) -> Equilibrium | None:
        """The disease-free equilibrium to which R0 refers."""
        return None if self.r0 is None else self.equilibria[0]

    @property
    def endemic(self) -> tuple[Equilibrium, ...]:
        """The equilibria with infection, from the least to the most."""
        return tuple(equilibrium for equilibrium in self.equilibria if equilibrium.kind == "endemic")

    @property
    def bistable(self) -> bool:
        """Whether a stable endemic state exists although R0 is below 1."""
        return self.r0 is not None and self.r0 < 1 and any(rest.stable for rest in self.endemic)

    def to_dict(self) -> dict[str, Any]:
        """Return what `sweep inspect --json` prints: an eigenvalue is [real, imaginary], infinity is None."""
        return _plain(asdict(self) | {"bistable": self.bistable})


def inspect(model: Model | str | os.PathLike[str]) -> Inspection:
    """Find R0 with its formula and elasticities, and every feasible equilibrium with its stability."""
    model = model if isinstance(model, Model) else load_model(model)
    at_rest = autonomous(definition_of(model).specification)
    dynamics = ReducedModel(at_rest.system)
    found = EquilibriumLister(dynamics.system)()
    inspection = Inspection(
        model=model.name,
        preset=definition_of(model).preset,
        time_unit=definition_of(model).specification.time_unit,
        parameters=parameter_values(at_rest.system),
        infected=dynamics.system.infected,
        conserved=tuple(dynamics.reduction.totals),
        counters=tuple(dynamics.reduction.counters),
    )
    if dynamics.has_r0:
        inspection = _with_r0(inspection, dynamics, found)
    inspection = replace(inspection, equilibria=_equilibria(dynamics, found, inspection.r0))
    return replace(inspection, notes=(*_notes(inspection, found), *at_rest.notes, *inspection.notes))


def _with_r0(inspection: Inspection, dynamics: ReducedModel, found: ListedEquilibria) -> Inspection:
    numbers = reproduction_numbers(dynamics.system)
    generation = NextGenerationFormulas(dynamics.system, found.states[0])
    new_infections, transitions = generation.matrices()
    return replace(
        inspection,
        r0=numbers.r0,
        r0_formula=generation.formula(numbers.r0),
        r_type=numbers.r_type,
        growth_rate=numbers.growth_rate,
        F=new_infections,
        V=transitions,
        elasticities=numbers.elasticities,
        notes=tuple(numbers.notes),
    )


def _equilibria(dynamics: ReducedModel, found: ListedEquilibria, r0: float | None) -> tuple[Equilibrium, ...]:
    def order(rest: Equilibrium) -> list[float]:
        return [sum(rest.state[name] for name in dynamics.system.infected), *rest.state.values()]

    points = [dynamics.point(state) for state in found.states]
    first = [] if r0 is None else [describe(dynamics, points[0], at_threshold=abs(r0 - 1) < 1e-14)]
    return (*first, *sorted((describe(dynamics, x) for x in points[len(first) :]), key=order))


def _notes(inspection: Inspection, found: ListedEquilibria) -> list[str]:
    r0, endemic = inspection.r0, inspection.endemic
    notes = {
        "R0 is below 1, yet there is a stable endemic state. A few cases die out, but an established "
        "epidemic can persist: bringing R0 below 1 may not end it.": inspection.bistable,
        "R0 is below 1, yet there is an endemic state, though not a stable one.": (
            r0 is not None and r0 < 1 and endemic and not inspection.bistable
        ),
        "No equilibrium is stable, so solutions may cycle or grow for ever.": (
            inspection.equilibria
            and not found.continuum
            and all(e.stable is False for e in inspection.equilibria)
        ),
        "The equilibria are not all isolated: whole curves of them exist, and are not listed. "
        "Where a solution ends then depends on where it starts.": found.continuum,
        "The search could not be finished, so equilibria may be missing.": not found.complete,
        NOT_EXHAUSTIVE: r0 is not None and not found.thorough,
        "R0 needs `infected` and [new_infections] in the model file. The equilibria come from Newton's "
        "method at many starts, which can miss some.": r0 is None,
    }
    return [note for note, applies in notes.items() if applies]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value

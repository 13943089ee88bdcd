"""R0 and the numbers that go with it, from the same kernels as a study's outputs."""

from collections.abc import Mapping
from dataclasses import dataclass

from kernels.status import Status
from kernels.steady.size import is_large
from sweep._element import array_of, has_indices
from sweep._errors import InputError, Place
from sweep.language._system import System
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import parse_outputs
from sweep.model._steady.equilibria import undefined_r0

_MOST_TYPES = 4
_MOST_ELASTICITIES = 200


@dataclass(frozen=True)
class InspectedNumbers:
    r0: float
    growth_rate: float
    r_type: dict[str, float]
    elasticities: dict[str, float]  # largest first
    notes: list[str]


def reproduction_numbers(system: System) -> InspectedNumbers:
    """One undefined term fails the whole run, so the elasticities are dropped if they are the cause."""
    types = [name for name in system.infected if name in system.new_infections]
    types = types if len(types) <= _MOST_TYPES else []
    core = ["R0", "growth_rate", *(f"R_type({name})" for name in types)]
    notes: list[str] = []
    terms = _elasticity_terms(system, notes)
    values = _values(system, [*core, *terms.values()])
    if isinstance(values, Status):
        values, terms = _values(system, core), {}
        notes.append("The elasticities are undefined here: R0 is 0, or it has no derivative.")
    if isinstance(values, Status):
        raise Place(system.specification.file).error(undefined_r0(values))
    ranked = sorted(terms, key=lambda name: -round(abs(values[terms[name]]), 12))
    return InspectedNumbers(
        values["R0"],
        values["growth_rate"],
        {name: values[f"R_type({name})"] for name in types},
        {name: values[terms[name]] + 0.0 for name in ranked},
        notes,
    )


def _elasticity_terms(system: System, notes: list[str]) -> dict[str, str]:
    names = [name for name in system.specification.parameters if system.is_constant(system.meanings[name])]
    arrays = [
        *dict.fromkeys(array_of(name) for name in names if has_indices(name)),
        *system.specification.tables,
    ]
    if arrays and (len(names) > _MOST_ELASTICITIES or is_large(system.states) or system.specification.tables):
        names = [name for name in names if not has_indices(name)]
        notes.append(
            f"The elasticities leave out the elements of {', '.join(dict.fromkeys(arrays))}. "
            "Ask for elasticity(R0, p) of those in a study."
        )
    if len(names) > _MOST_ELASTICITIES:
        notes.append(f"There are over {_MOST_ELASTICITIES} parameters. Ask for elasticity(R0, p) in a study.")
        return {}
    terms = {name: f"elasticity(R0, {name})" for name in names}
    if _accepts(system, list(terms.values())):
        return terms
    refused = [name for name, term in terms.items() if not _accepts(system, [term])]
    notes.append(f"[disease_free] does not move with {', '.join(refused)}, so these have no elasticity.")
    return {name: term for name, term in terms.items() if name not in refused}


def _accepts(system: System, terms: list[str]) -> bool:
    try:
        _evaluator(system, terms)
    except InputError:
        return False
    return True


def _evaluator(system: System, terms: list[str]) -> Evaluator:
    file = system.specification.file
    texts = {f"term_{index}": term for index, term in enumerate(terms)}
    return Evaluator(system, parse_outputs(texts, system, Place(file)), None, file)


def _values(system: System, terms: list[str]) -> Mapping[str, float] | Status:
    batch = _evaluator(system, terms)({}, 1)
    if status := Status(batch.status[0]):
        return status
    return {term: array.item() for term, array in zip(terms, batch.values.values(), strict=True)}

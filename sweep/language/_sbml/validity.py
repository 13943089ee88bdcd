"""The rules of SBML whose breach leaves a model with two meanings, or with none.

libSBML's own validator stops at the first kind of fault that it finds, even if that one is harmless.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any


def breaches(model: Any) -> Iterator[str]:
    """Yield each breach as words that follow "has"."""
    yield from _repeats(model)
    yield from _changed_constants(model)
    assigned = {rule.getVariable() for rule in _with_maths(model.getListOfRules()) if rule.isAssignment()}
    for each in _with_maths(model.getListOfInitialAssignments()):
        if each.getSymbol() in assigned:
            yield f'both an initial assignment and an assignment rule for "{each.getSymbol()}"'
    for species in model.getListOfSpecies():
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            yield f'both an initial amount and an initial concentration for "{species.getId()}"'


def _with_maths(elements: Iterable[Any]) -> list[Any]:
    return [each for each in elements if each.isSetMath()]


def _twice(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]


def _repeats(model: Any) -> Iterator[str]:
    for name in _twice(each.getSymbol() for each in _with_maths(model.getListOfInitialAssignments())):
        yield f'two initial assignments to "{name}"'
    for name in _twice(each.getId() for each in model.getListOfFunctionDefinitions()):
        yield f'two functions called "{name}"'
    for function in model.getListOfFunctionDefinitions():
        for name in _twice(function.getArgument(at).getName() for at in range(function.getNumArguments())):
            yield f'two arguments called "{name}" in the function "{function.getId()}"'
    for event in model.getListOfEvents():
        for name in _twice(each.getVariable() for each in _with_maths(event.getListOfEventAssignments())):
            yield f'two assignments to "{name}" in one event'
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        local = law.getListOfLocalParameters() if model.getLevel() > 2 else law.getListOfParameters()
        for name in _twice(each.getId() for each in local):
            yield f'two local parameters called "{name}" in the reaction "{reaction.getId()}"'


def _changed_constants(model: Any) -> Iterator[str]:
    valued = [*model.getListOfCompartments(), *model.getListOfParameters(), *model.getListOfSpecies()]
    ends = [
        (reaction.getId(), each)
        for reaction in model.getListOfReactions()
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    ]
    valued += [each for _, each in ends if each.isSetId() and model.getLevel() > 2]
    constants = {each.getId() for each in valued if each.getConstant()}
    setters = {"a rule": _with_maths(model.getListOfRules())}
    setters["an event"] = [
        x for e in model.getListOfEvents() for x in _with_maths(e.getListOfEventAssignments())
    ]
    for kind, elements in setters.items():
        for name in (each.getVariable() for each in elements if each.getVariable() in constants):
            yield f'{kind} that sets "{name}", which is declared constant'
    for reaction, each in ends:
        species = model.getSpecies(each.getSpecies())
        if species and species.getConstant() and not species.getBoundaryCondition():
            yield f'the reaction "{reaction}", which changes the constant species "{species.getId()}"'
    changed = {each.getVariable() for elements in setters.values() for each in elements}
    for each in (model, *model.getListOfSpecies()):
        if each.getConversionFactor() in changed - {""}:
            yield f'the conversion factor "{each.getConversionFactor()}", which is not constant'

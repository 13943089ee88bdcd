"""What an SBML model says, in plain records."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sweep._errors import Place
from sweep.language._sbml.mathml import MathReader
from sweep.language._sbml.maths import ONE, Maths, call, name, number

_SECONDS_IN = {"minute": 60, "hour": 3600, "day": 86400, "week": 604800, "year": 31557600}


@dataclass
class Symbol:
    """A compartment, species, parameter or stoichiometry."""

    kind: str
    title: str
    start: Maths | None  # what its id means at the start
    assignment: Maths | None = None
    rate: Maths | None = None
    volume: str = ""  # the compartment, if it is a concentration
    reacts: bool = False
    factor: Maths = ONE


@dataclass(frozen=True)
class Reaction:
    rate: Maths
    changes: list[tuple[str, Maths, int]]  # species, stoichiometry and sign


@dataclass(frozen=True)
class SbmlEvent:
    title: str
    when: Maths
    changes: dict[str, Maths]
    switches: dict[str, bool]


@dataclass
class Network:
    name: str
    title: str
    time_unit: str
    symbols: dict[str, Symbol] = field(default_factory=dict)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    events: dict[str, SbmlEvent] = field(default_factory=dict)
    taken: set[str] = field(default_factory=lambda: {"t"})

    def new_name(self, wanted: str) -> str:
        while wanted in self.taken:
            wanted += "_"
        self.taken.add(wanted)
        return wanted


class NetworkReader:
    def __init__(self, model: Any, file: str) -> None:
        self._model, self._file = model, file
        self._maths = MathReader({each.getId(): each for each in model.getListOfFunctionDefinitions()})
        self.network = Network(model.getId() or "model", model.getName(), _time_unit(model))
        ids = [each.getId() for each in self._valued()]
        self.network.taken |= {*ids}
        if len({*ids}) < len(ids):
            twice = next(each for each in ids if ids.count(each) > 1)
            raise Place(file).error(f'has the id "{twice}" twice. Correct the file.')
        # In a model file, t is time.
        self._meanings = {each: name(self.network.new_name("t") if each == "t" else each) for each in ids}
        self._read_symbols()
        for reaction in model.getListOfReactions():
            self._read_reaction(reaction)
        self._read_rules()
        for at, event in enumerate(model.getListOfEvents(), 1):
            self._read_event(event, at)

    def _valued(self) -> Iterator[Any]:
        model = self._model
        yield from (*model.getListOfCompartments(), *model.getListOfParameters(), *model.getListOfSpecies())
        for reaction in model.getListOfReactions():
            yield reaction
            yield from (each for each, _ in _references(reaction) if each.isSetId() and model.getLevel() > 2)

    def _name(self, sbml_id: str, user: str) -> str:
        if sbml_id not in self._meanings:
            raise Place(self._file, key=user).error(
                f'names "{sbml_id}", which does not exist. Correct the file.'
            )
        return str(self._meanings[sbml_id].value)

    def _symbol(self, sbml_id: str, user: str, kind: str = "") -> Symbol:
        symbol = self.network.symbols.get(self._name(sbml_id, user))
        if symbol is None or symbol.kind != (kind or symbol.kind):
            raise Place(self._file, key=user).error(
                f'"{sbml_id}" is not a {kind or "variable"}. Correct the file.'
            )
        return symbol

    def _formula(self, element: Any, user: str, local: Mapping[str, Maths] | None = None) -> Maths | None:
        if element is None or not element.isSetMath():
            return None
        meanings = {**self._meanings, **local} if local else self._meanings
        return self._maths(element.getMath(), meanings, Place(self._file, key=user))

    def _add(self, element: Any, kind: str, value: float | None, own_name: str = "") -> Symbol:
        title = "" if element.getName() == element.getId() else element.getName()
        symbol = Symbol(kind, title, None if value is None else number(value))
        self.network.symbols[own_name or self._name(element.getId(), kind)] = symbol
        return symbol

    def _read_symbols(self) -> None:
        model = self._model
        for each in model.getListOfCompartments():
            self._add(each, "compartment", each.getSize() if each.isSetSize() else None)
        for each in model.getListOfParameters():
            self._add(each, "parameter", each.getValue() if each.isSetValue() else None)
        for each in model.getListOfSpecies():
            self._read_species(each)

    def _read_species(self, species: Any) -> None:
        user, home = f"species {species.getId()}", species.getCompartment()
        self._symbol(home, user, "compartment")
        size, symbol = name(self._name(home, user)), self._add(species, "species", None)
        is_point = self._model.getCompartment(home).getSpatialDimensionsAsDouble() == 0
        if not (species.getHasOnlySubstanceUnits() or is_point):
            symbol.volume = str(size.value)
        if species.isSetInitialAmount():
            amount = number(species.getInitialAmount())
            symbol.start = call("/", amount, size) if symbol.volume and amount.value else amount
        elif species.isSetInitialConcentration():
            concentration = number(species.getInitialConcentration())
            symbol.start = concentration if symbol.volume else call("*", concentration, size)
        symbol.reacts = not (species.getBoundaryCondition() or species.getConstant())
        if factor := species.getConversionFactor() or self._model.getConversionFactor():
            symbol.factor = name(self._name(factor, user))

    def _read_reaction(self, reaction: Any) -> None:
        user, law, local = f"reaction {reaction.getId()}", reaction.getKineticLaw(), {}
        for each in law.getListOfLocalParameters() if reaction.getLevel() > 2 else law.getListOfParameters():
            own_name = self.network.new_name(f"{reaction.getId()}_{each.getId()}")
            self._add(each, "parameter", each.getValue() if each.isSetValue() else None, own_name)
            local[each.getId()] = name(own_name)
        changes = []
        for each, sign in _references(reaction):
            count = self._stoichiometry(each, user)
            if self._symbol(each.getSpecies(), user, "species").reacts:
                changes.append((self._name(each.getSpecies(), user), count, sign))
        rate = self._formula(law, user, local) or number(0)
        self.network.reactions[self._name(reaction.getId(), user)] = Reaction(rate, changes)

    def _stoichiometry(self, reference: Any, user: str) -> Maths:
        if reference.getLevel() < 3:
            return self._formula(reference.getStoichiometryMath(), user) or number(
                reference.getStoichiometry()
            )
        value = reference.getStoichiometry() if reference.isSetStoichiometry() else None
        if reference.isSetId():
            self._add(reference, "stoichiometry", value)
            return self._meanings[reference.getId()]
        if value is None:
            raise Place(self._file, key=user).error(
                f"{reference.getSpecies()} has no stoichiometry. Give it one."
            )
        return number(value)

    def _read_rules(self) -> None:
        for each in self._model.getListOfInitialAssignments():
            user = f"initial assignment {each.getSymbol()}"
            if formula := self._formula(each, user):
                self._symbol(each.getSymbol(), user).start = formula
        reacting = {each for reaction in self.network.reactions.values() for each, _, _ in reaction.changes}
        for rule in self._model.getListOfRules():
            user = f"rule for {rule.getVariable()}"
            if formula := self._formula(rule, user):
                symbol = self._symbol(rule.getVariable(), user)
                if symbol.assignment or symbol.rate or self._name(rule.getVariable(), user) in reacting:
                    raise Place(self._file, key=user).error(
                        "a reaction or another rule also sets it. Keep one."
                    )
                setattr(symbol, "rate" if rule.isRate() else "assignment", formula)

    def _read_event(self, event: Any, position: int) -> None:
        own_name = event.getId() or f"event_{position}"
        user, changes = f"event {own_name}", {}
        for each in event.getListOfEventAssignments():
            if formula := self._formula(each, user):
                if self._symbol(each.getVariable(), user).assignment:
                    raise Place(self._file, key=user).error(
                        f"a rule also sets {each.getVariable()}. Keep one."
                    )
                changes[self._name(each.getVariable(), user)] = formula
        if when := self._formula(trigger := event.getTrigger(), user):
            switches = {
                "at_start": event.getLevel() > 2 and not trigger.getInitialValue(),
                "persistent": event.getLevel() < 3 or trigger.getPersistent(),
                "values_when_due": event.getUseValuesFromTriggerTime(),
            }
            while own_name in self.network.events or own_name == "t":
                own_name += "_"
            title = "" if event.getName() == own_name else event.getName()
            self.network.events[own_name] = SbmlEvent(title, when, changes, switches)


def _references(reaction: Any) -> list[tuple[Any, int]]:
    reactants = [(each, -1) for each in reaction.getListOfReactants()]
    return reactants + [(each, 1) for each in reaction.getListOfProducts()]


def _time_unit(model: Any) -> str:
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1 or not (unit := definition.getUnit(0)).isSecond():
        return ""
    seconds = unit.getMultiplier() * 10.0 ** min(max(unit.getScale(), -99), 99)
    return next((each for each, length in _SECONDS_IN.items() if abs(seconds / length - 1) < 1e-3), "")

"""Small SBML documents, written with libSBML."""

from pathlib import Path

import libsbml


def _maths(element, text):
    element.setMath(libsbml.parseL3Formula(str(text)))
    return element


class Document:
    def __init__(self, level=3, size=1.0):
        self.document = libsbml.SBMLDocument(level, 2 if level == 3 else 4)
        self.model = self.document.createModel()
        self.model.setId("m")
        compartment = self._named(self.model.createCompartment(), "c")
        compartment.setSize(size)

    def _named(self, element, name):
        element.setId(name)
        element.setConstant(False)
        return element

    def species(self, name, concentration=None, amount=None, is_amount=False, boundary=False):
        species = self._named(self.model.createSpecies(), name)
        species.setCompartment("c")
        species.setHasOnlySubstanceUnits(is_amount)
        species.setBoundaryCondition(boundary)
        species.setInitialAmount(amount) if concentration is None else species.setInitialConcentration(
            concentration
        )
        return self

    def parameters(self, **values):
        for name, value in values.items():
            parameter = self._named(self.model.createParameter(), name)
            if value is not None:
                parameter.setValue(value)
        return self

    def reaction(self, name, reactants, products, law, **local):
        reaction = self.model.createReaction()
        reaction.setId(name)
        reaction.setReversible(False)
        for side, create in ((reactants, reaction.createReactant), (products, reaction.createProduct)):
            for species, count in side.items():
                reference = create()
                reference.setSpecies(species)
                reference.setStoichiometry(count)
                reference.setConstant(True)
        kinetics = _maths(reaction.createKineticLaw(), law)
        for key, value in local.items():
            parameter = (
                kinetics.createLocalParameter() if self.model.getLevel() == 3 else kinetics.createParameter()
            )
            parameter.setId(key)
            parameter.setValue(value)
        return self

    def rule(self, variable, formula):
        _maths(self.model.createAssignmentRule(), formula).setVariable(variable)
        return self

    def rate(self, variable, formula):
        _maths(self.model.createRateRule(), formula).setVariable(variable)
        return self

    def start(self, symbol, formula):
        _maths(self.model.createInitialAssignment(), formula).setSymbol(symbol)
        return self

    def function(self, name, formula):
        _maths(self.model.createFunctionDefinition(), formula).setId(name)
        return self

    def event(self, when, changes, delay=None, priority=None, was_true=True):
        event = self.model.createEvent()
        event.setUseValuesFromTriggerTime(True)
        trigger = _maths(event.createTrigger(), when)
        trigger.setInitialValue(was_true)
        trigger.setPersistent(True)
        for variable, formula in changes.items():
            _maths(event.createEventAssignment(), formula).setVariable(variable)
        if delay is not None:
            _maths(event.createDelay(), delay)
        if priority is not None:
            _maths(event.createPriority(), priority)
        return self

    def algebraic(self, formula):
        _maths(self.model.createAlgebraicRule(), formula)
        return self

    def constraint(self, formula):
        _maths(self.model.createConstraint(), formula)
        return self

    def saved(self, name="m.xml"):
        Path(name).write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return name


def sir(level=3):
    """In a volume of 2, with R0 = 3."""
    return (
        Document(level, size=2)
        .species("S", 0.999)
        .species("I", amount=0.002)
        .species("R", 0)
        .parameters(beta=0.3, k=7)
        .function("contacts", "lambda(I, beta, S, beta * S * I)")
        .reaction("infection", {"S": 1, "I": 1}, {"I": 2}, "c * contacts(S, beta, I)")
        .reaction("recovery", {"I": 1}, {"R": 1}, "c * k * I", k=0.1)
    )

"""Chance as the last uncertain input of a design. Its value names the random stream of a row."""

from sweep._element import array_of
from sweep._errors import Place
from sweep.language._grammar import constant
from sweep.model._solver import CHANCE, has_chance
from sweep.study._sampling.designs import Design
from sweep.study._sampling.reading import read_distribution
from sweep.study._schema import StudyFile


def with_chance(design: Design, file: StudyFile, label: str) -> Design:
    """Return the design as it is unless the solver asks for chance. Refuse what cannot go with it."""
    if not file.solver or not has_chance(file.solver):
        return design
    place, method = Place(label, "solver", "method"), f'"{file.solver.method}"'
    if file.observations:
        raise place.error(
            f'{method} cannot be fitted, as a random run has no likelihood. Fit with method = "auto", '
            'then run its draws with chance in a study with [design] method = "table".'
        )
    if file.policy:
        raise place.error(
            f"{method} cannot go with [policy], whose search follows derivatives. Put the controls in "
            '[grid] and use `sweep compare` or `sweep frontier`, or search with method = "auto".'
        )
    if design.method in ("morris", "fast"):
        raise Place(label, "design", "method").error(
            f'"{design.method}" would take chance for an effect of the parameters. Use "sobol", in which '
            "chance has indices of its own."
        )
    names = (*design.names, *design.factors, *file.grid, *file.outputs, *file.parameters)
    if CHANCE in map(array_of, names):
        raise place.error(f'{method} needs the name {CHANCE} for itself. Rename the study\'s "{CHANCE}".')
    return design.with_input(CHANCE, read_distribution([0, 1], place, constant), has_chance=True)

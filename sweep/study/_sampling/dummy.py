"""A factor that the model does not use, whose indices show what noise alone gives (Marino et al. 2008)."""

from collections.abc import Iterable

from sweep._element import array_of
from sweep._errors import Place
from sweep.study._sampling.designs import Design
from sweep.study._sampling.distributions import Uniform
from sweep.study._schema import StudyFile

DUMMY = "dummy"


def with_dummy(design: Design, file: StudyFile, model_names: Iterable[str], label: str) -> Design:
    """Return the design with the dummy as its last input, if the study asks for one."""
    if file.design is None or not file.design.dummy:
        return design
    place = Place(label, "design", "dummy")
    if file.policy or file.observations:
        raise place.error("is for sensitivity indices, which a search or a fit does not give. Remove it.")
    own = (*model_names, *design.names, *design.factors, *file.grid, *file.outputs, *file.parameters)
    if DUMMY in map(array_of, own):
        raise place.error(f"needs the name {DUMMY} for itself. Rename your own, or remove this key.")
    return design.with_input(DUMMY, Uniform(0, 1), has_dummy=True)

"""Arrays that a caller passes to a Model, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.expr import symbol
from sweep._errors import Place, suggest
from sweep.language._grammar import Formula
from sweep.language._resolve import resolve
from sweep.language._specification import Parameter, Specification
from sweep.language._system import System


@dataclass(frozen=True, eq=False)
class Inputs:
    values: Mapping[str, NDArray[np.float64]]  # parameters by name, and the start of state X as "X(0)"
    count: int

    def system(self, spec: Specification) -> System:
        states, parameters = dict(spec.states), dict(spec.parameters)
        for name, state in spec.states.items():
            if (key := f"{name}(0)") in self.values:
                source = state.initial.source
                states[name] = replace(state, initial=Formula(symbol(key), source))
                parameters[key] = Parameter(state.initial)
        return resolve(replace(spec, states=states, parameters=parameters), self.values)


def as_numbers(values: ArrayLike, place: Place) -> NDArray[np.float64]:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise place.error(
            "is not numeric. Give a number or an array; expressions go to load_model."
        ) from None
    if array.ndim > 1:
        raise place.error(f"has shape {array.shape}. Give a number or a one-dimensional array.")
    return array


def as_inputs(
    spec: Specification,
    parameters: Mapping[str, ArrayLike] | None,
    initial: Mapping[str, ArrayLike] | None,
    caller: str,
) -> Inputs:
    values = {}
    for table, given, known in (
        ("parameters", parameters, spec.parameters),
        ("initial", initial, spec.states),
    ):
        for name in () if given is None else given:
            place = Place(caller, table, str(name))
            if name not in known:
                raise place.error(f"unknown name. {suggest(str(name), known)}")
            array = as_numbers(given[name], place)  # type: ignore[index]
            values[name if table == "parameters" else f"{name}(0)"] = array
            if array.size:
                low, high = array.min(), array.max()
                if not np.isfinite([low, high]).all():
                    raise place.error("holds NaN or infinity. Give finite numbers.")
                spec.check_range(name, low, high, place)
    lengths = {array.size: name for name, array in values.items() if array.size != 1}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {size}" for size, name in lengths.items())
        raise Place(caller).error(f"the arrays differ in length: {sizes}. Give one value for each sample.")
    return Inputs(values, next(iter(lengths), 1))

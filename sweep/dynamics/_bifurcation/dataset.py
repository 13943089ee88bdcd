"""A diagram as a dataset: one variable for each state, along the points of all branches."""

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.dynamics._bifurcation.curve import Point
from sweep.dynamics._bifurcation.diagram import DiagramBranch
from sweep.dynamics._stability.dynamics import ReducedModel
from sweep.language._sets import Scope, locator, reference
from sweep.language._specification import Specification
from sweep.study._names import ResultNames

# Results store the positions of these words, so add new ones at the end.
BIFURCATIONS = ("none", "transcritical", "fold", "hopf", "branch_point")
DIRECTIONS = ("none", "forward", "backward", "supercritical", "subcritical", "degenerate")
RESERVED = (
    "point",
    "branch",
    "endemic",
    "stable",
    "leading_eigenvalue",
    "reproduction_number",
    "bifurcation",
    "direction",
    "hopf_period",
)


def check_names(dynamics: ReducedModel) -> None:
    spec, (parameter,) = dynamics.system.specification, dynamics.varied
    states = set(map(array_of, dynamics.all_states))
    sets = {axis.name for name in states & spec.scope.arrays.keys() for axis in spec.scope.arrays[name].axes}
    names, place = ResultNames(), Place(spec.file)
    names.claim(RESERVED, "a variable of the diagram")
    for own, meaning in ([parameter], "the parameter"), (states, "a state"), (sets, "a set"):
        names.claim(sorted(own), meaning, place)
    if "/" in parameter:
        raise Place(spec.file).error(
            f'NetCDF cannot store the name "{parameter}". Take the / out of its label.'
        )


def diagram_dataset(dynamics: ReducedModel, branches: Sequence[DiagramBranch]) -> xr.Dataset:
    spec, (name,) = dynamics.system.specification, dynamics.varied
    lines = [_without_repeats(branch) for branch in branches]
    points = [point for line in lines for point in line]
    x = np.array([point.x for point in points])
    states = dynamics.state(x)
    states[:, dynamics.nonnegative] = states[:, dynamics.nonnegative].clip(min=0)
    variables = {
        name: _variable(x[:, -1], spec.parameters[name].description or name, spec.parameters[name].unit)
    }
    variables |= _state_variables(spec, dict(zip(dynamics.all_states, states.T, strict=True)))
    sizes = [len(line) for line in lines]
    endemic = [part[:, dynamics.infected].any() for part in np.split(states, np.cumsum(sizes)[:-1])]
    variables |= {
        "branch": _variable(np.repeat(np.arange(len(lines), dtype=np.int32), sizes), "number of the branch"),
        "endemic": _flags(np.repeat(endemic, sizes), "whether the branch has infection", ("no", "yes")),
        "stable": _flags(
            [stable for line in lines for stable in _stability(line)],
            "whether no mode grows, from this point to the next",
            ("no", "yes"),
        ),
        "leading_eigenvalue": _variable(
            [_leading(point) for point in points],
            "largest real part of an eigenvalue",
            spec.time_unit and f"1/{spec.time_unit}",
        ),
        "bifurcation": _flags(
            [BIFURCATIONS.index(p.bifurcation) for p in points], "bifurcation", BIFURCATIONS
        ),
        "direction": _flags([DIRECTIONS.index(p.direction) for p in points], "its direction", DIRECTIONS),
        "hopf_period": _variable(
            [p.period for p in points], "period of the cycles born here", spec.time_unit
        ),
    }
    axes = [axis for name in variables if name in spec.scope.arrays for axis in spec.scope.arrays[name].axes]
    return xr.Dataset(variables, {axis.name: list(axis.labels) for axis in axes})


def _state_variables(spec: Specification, columns: Mapping[str, np.ndarray]) -> dict[str, xr.Variable]:
    """An array has the dimensions of its sets. An element that only accumulates is NaN."""
    variables = {}
    for name, first in {array_of(element): element for element in columns}.items():
        variable = _variable(columns[first], spec.states[first].description or name, spec.states[first].unit)
        if array := spec.scope.arrays.get(name):
            missing = np.full(variable.size, np.nan)
            values = np.stack([columns.get(element, missing) for element in array.elements], axis=-1)
            dims = ("point", *(axis.name for axis in array.axes))
            variable = xr.Variable(dims, values.reshape(-1, *array.shape), variable.attrs)
        variables[name] = variable
    return variables


def along_points(diagram: xr.Dataset, key: str, place: Place) -> xr.DataArray:
    """Return one value for each point. An array is summed over its sets, and I['0-14'] is one element."""
    name = array_of(key)
    known = [*json.loads(diagram.attrs["states"]), "leading_eigenvalue", "reproduction_number"]
    if name not in known or name not in diagram:
        raise place.error(f'there is no state "{name}". {suggest(name, [k for k in known if k in diagram])}')
    array, sets = diagram[name], [str(dim) for dim in diagram[name].dims if dim != "point"]
    scope = Scope().with_sets({dim: diagram[dim].values.tolist() for dim in sets}, place)
    slots = reference(key, place).args
    if slots and len(slots) != len(sets):
        raise place.error(f'"{name}" has {len(sets)} indices, not {len(slots)}.')
    for dim, slot in zip(sets, slots, strict=False):
        if scope.opened(slot) is None and (locate := locator(slot, scope.sets[dim], {})):
            array = array.isel({dim: locate({})}, drop=True)
    if sets and array.attrs.get("long_name") == name:
        array = array.assign_attrs(long_name="")  # it would only repeat the label
    summed = [dim for dim in sets if dim in array.dims]
    return array.sum(summed, keep_attrs=True).rename(f"total {key}") if summed else array.rename(key)


def _without_repeats(branch: DiagramBranch) -> list[Point]:
    """A bifurcation replaces an ordinary point that happens to lie on it."""
    kept = branch.points[:1]
    for point in branch.points[1:]:
        if branch.curve.distance(kept[-1].x, point.x) > 1e-9 or point.bifurcation == kept[-1].bifurcation:
            kept.append(point)
        elif point.bifurcation != "none":
            kept[-1] = point
    return kept


def _leading(point: Point) -> float:
    return point.spectrum.real.max(initial=-np.inf)


def _stability(line: list[Point]) -> list[bool]:
    """At a bifurcation an eigenvalue is zero but for rounding, so the other end of the segment decides."""
    judges = [max(pair, key=lambda p: (p.bifurcation == "none", abs(_leading(p)))) for pair in pairwise(line)]
    return [point.unstable_modes == 0 for point in judges + (judges or line)[-1:]]


def _variable(values: Any, title: str, unit: str = "") -> xr.Variable:
    return xr.Variable("point", values, {"long_name": title} | ({"units": unit} if unit else {}))


def _flags(codes: Any, title: str, words: Sequence[str]) -> xr.Variable:
    flags = {"flag_values": np.arange(len(words), dtype=np.int8), "flag_meanings": " ".join(words)}
    return xr.Variable("point", np.asarray(codes, np.int8), {"long_name": title} | flags)

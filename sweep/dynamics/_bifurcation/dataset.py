"""A diagram as a dataset: one variable for each state, along the points of all branches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from sweep.dynamics._bifurcation.curve import Point
from sweep.dynamics._bifurcation.diagram import Branch
from sweep.dynamics._stability.dynamics import Dynamics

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


def diagram_dataset(dynamics: Dynamics, branches: Sequence[Branch]) -> xr.Dataset:
    spec, (name,) = dynamics.system.specification, dynamics.varied
    lines = [_without_repeats(branch) for branch in branches]
    points = [point for line in lines for point in line]
    x = np.array([point.x for point in points])
    states = dynamics.state(x)
    states[:, dynamics.nonnegative] = states[:, dynamics.nonnegative].clip(min=0)
    variables = {
        name: _variable(x[:, -1], spec.parameters[name].description or name, spec.parameters[name].unit)
    }
    for state, values in zip(dynamics.all_states, states.T, strict=True):
        variables[state] = _variable(values, spec.states[state].description or state, spec.states[state].unit)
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
    return xr.Dataset(variables)


def _without_repeats(branch: Branch) -> list[Point]:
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

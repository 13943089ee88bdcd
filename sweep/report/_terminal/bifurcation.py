"""A bifurcation diagram in words."""

import json
import math
from itertools import compress, groupby

import numpy as np
import xarray as xr

from sweep._element import elements_of
from sweep._errors import Place
from sweep.dynamics._bifurcation.dataset import along_points
from sweep.report._table import Column, ReportTable
from sweep.report._terminal.text import print_line, show_table

_NAMES = {
    "transcritical": "Transcritical point",
    "fold": "Fold",
    "hopf": "Hopf point",
    "branch_point": "Branch point",
}
# What each direction means on a branch that is stable on one side of the point, and on one that is not.
_MEANINGS = {
    "forward": (
        "the new branch lies on the side where the old one has become unstable",
        "the new branch lies on the side where the old one has one more growing mode",
    ),
    "backward": (
        "the new branch bends back to the side where the old one is still stable",
        "the new branch bends back to the side where the old one has fewer growing modes",
    ),
    "supercritical": (
        "small stable cycles are born, with period {period:.4g}",
        "small cycles are born, with period {period:.4g}, but they are unstable",
    ),
    "subcritical": (
        "unstable cycles with period {period:.4g} close in, so solutions can jump far away",
        "unstable cycles with period {period:.4g} close in",
    ),
    "degenerate": ("no single branch leaves it, or the leading terms do not fix its direction",) * 2,
}
_MOST_ABSENT = 4


def bifurcation_findings(result: xr.Dataset) -> list[str]:
    name = result.attrs["parameter"]
    special = sorted(
        np.flatnonzero(result["bifurcation"].values).tolist(), key=result[name].values.__getitem__
    )
    findings = [_finding(result, index) for index in special] or [
        f"No bifurcation was found for {name} from {result.attrs['low']:g} to {result.attrs['high']:g}."
    ]
    remarks = (text for key in ("problems", "notes") for text in json.loads(result.attrs.get(key, "[]")))
    return [*findings, *_persistence(result, name), *remarks]


def print_bifurcation(result: xr.Dataset, state: str | None = None) -> None:
    """Print the findings, and a table of `state` along each branch. By default it is the first infected."""
    name = result.attrs["parameter"]
    print_line(result.attrs["title"], "bold")
    for finding in bifurcation_findings(result):
        print_line(finding)
    states = json.loads(result.attrs["states"])
    state = state or (json.loads(result.attrs["infected"]) or states)[0]
    shown = along_points(result, state, Place(result.attrs["title"]))
    stretches, branch = _stretches(result), result["branch"].values
    firsts, lasts = ([stretch[end] for stretch in stretches] for end in (0, 1))
    columns = [
        Column("branch", branch[firsts]),
        Column("", [_infection_on(result, number) for number in branch[firsts]]),
        Column("", [_stability(result, *stretch) for stretch in stretches]),
    ]
    for array in result[name], shown:
        ends = (f"{array.name} from", firsts), ("to", lasts)
        columns += [Column(heading, array.values[places], "{:.7g}".format) for heading, places in ends]
    print_line()
    show_table(ReportTable("", columns))
    if len(states) > 1 or shown.name != states[0]:
        print_line(f"  This shows only {shown.name}; the result has every state.")


def _stretches(result: xr.Dataset) -> list[tuple[int, int]]:
    """Return the first and last point of each part of a branch over which stability stays the same."""
    branch, stable = result["branch"].values, result["stable"].values
    segments = np.flatnonzero(np.diff(branch) == 0).tolist()
    groups = [list(group) for _, group in groupby(segments, lambda index: (branch[index], stable[index]))]
    return [(group[0], group[-1] + 1) for group in groups]


def _stability(result: xr.Dataset, first: int, last: int) -> str:
    """A stretch is neutral if no mode grows, but one neither grows nor decays."""
    if not result["stable"].values[first]:
        return "unstable"
    decays = result["leading_eigenvalue"].values[first : last + 1] < 0
    return "stable" if decays.sum() > (last - first) / 2 else "neutral"


def _infection_on(result: xr.Dataset, branch: int) -> str:
    """Say whether a branch has infection, and which infected states stay empty on it."""
    points, infected = result.isel(point=result["branch"].values == branch), result.attrs["infected"]
    if not points["endemic"].values[0]:
        return "disease-free" if json.loads(infected) else ""
    absent: list[str] = []
    for name in json.loads(infected):
        is_empty = (points[name] == 0).all("point")
        elements = elements_of(name, [result[dim].values for dim in is_empty.dims])
        absent += [name] if is_empty.all() else map(str, compress(elements, is_empty.values.ravel()))
    listed = ", ".join(absent[:_MOST_ABSENT]) + ", ..." * (len(absent) > _MOST_ABSENT)
    return f"endemic without {listed}" if absent else "endemic"


def _finding(result: xr.Dataset, index: int) -> str:
    name, point, branch = result.attrs["parameter"], result.isel(point=index), result["branch"].values
    kind, direction = (
        point[key].attrs["flag_meanings"].split()[int(point[key])] for key in ("bifurcation", "direction")
    )
    where = f"{_NAMES[kind]} at {name} = {float(point[name]):.7g}"
    if not math.isnan(r0 := float(point.get("reproduction_number", math.nan))):
        where += f" (R0 = {round(r0, 4):g})"
    infection = _infection_on(result, branch[index])
    where += f" on branch {branch[index]}" + (infection and f" ({infection})")
    sides = [side for side in (index - 1, index) if side >= 0 and branch[side] == branch[index]]
    is_unstable = not result["stable"].values[sides].any()
    remark = " The branch is unstable on both sides of it." * is_unstable
    if direction == "none":
        meaning = "two equilibria meet and vanish" if kind == "fold" else "two branches cross"
        return f"{where}: {meaning}.{remark}"
    meaning = _MEANINGS[direction][is_unstable].format(period=float(point["hopf_period"]))
    return f"{where}, {direction}: {meaning}.{remark}"


def _persistence(result: xr.Dataset, name: str) -> list[str]:
    if "reproduction_number" not in result:
        return []
    r0, x, findings = result["reproduction_number"].values, result[name].values, []
    for first, last in _stretches(result):
        if not (result["endemic"].values[first] and _stability(result, first, last) == "stable"):
            continue
        if (r0[first : last + 1] < 1 - 1e-6).any():
            lowest = first + np.nanargmin(r0[first : last + 1])
            findings.append(
                f"A stable endemic state exists below R0 = 1, down to R0 = {r0[lowest]:.4g} at "
                f"{name} = {x[lowest]:.7g}: bringing R0 below 1 may not end an established epidemic."
            )
    return findings

"""A bifurcation diagram in words."""

import json
import math
from itertools import groupby

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.dynamics._bifurcation.dataset import along_points
from sweep.report._terminal.text import print_line, print_table

_NAMES = {
    "transcritical": "Transcritical point",
    "fold": "Fold",
    "hopf": "Hopf point",
    "branch_point": "Branch point",
}
_MEANINGS = {
    "forward": "the new branch lies on the side where the old one has become unstable",
    "backward": "the new branch bends back to the side where the old one is still stable",
    "supercritical": "small stable cycles are born, with period {period:.4g}",
    "subcritical": "unstable cycles with period {period:.4g} close in, so solutions can jump far away",
    "degenerate": "no single branch leaves it, or the leading terms do not fix its direction",
}


def bifurcation_findings(result: xr.Dataset) -> list[str]:
    name = result.attrs["parameter"]
    special = result.isel(point=result["bifurcation"].values > 0).sortby(name)
    findings = [_finding(special.isel(point=index), name) for index in range(special.sizes["point"])]
    if not findings:
        findings = [
            f"No bifurcation was found for {name} from {result.attrs['low']:g} to {result.attrs['high']:g}."
        ]
    remarks = (text for key in ("problems", "notes") for text in json.loads(result.attrs.get(key, "[]")))
    return [*findings, *_persistence(result, name), *remarks]


def print_bifurcation(result: xr.Dataset) -> None:
    name = result.attrs["parameter"]
    print_line(result.attrs["title"], "bold")
    for finding in bifurcation_findings(result):
        print_line(finding)
    states = json.loads(result.attrs["states"])
    shown = along_points(
        result, (json.loads(result.attrs["infected"]) or states)[0], Place(result.attrs["title"])
    )
    x, y, branch = result[name].values, shown.values, result["branch"].values
    has_infection = bool(json.loads(result.attrs["infected"]))
    rows = [
        [
            str(branch[first]),
            ("endemic" if result["endemic"].values[first] else "disease-free") * has_infection,
            "stable" if result["stable"].values[first] else "unstable",
            *(f"{values[index]:.7g}" for values in (x, y) for index in (first, last)),
        ]
        for first, last in _stretches(result)
    ]
    print_line()
    print_table(["branch", "", "", f"{name} from", "to", f"{shown.name} from", "to"], rows, left=(0, 1, 2))
    if len(states) > 1 or shown.name != states[0]:
        print_line(f"  This shows only {shown.name}; the result has every state.")


def _stretches(result: xr.Dataset) -> list[tuple[int, int]]:
    """The first and last point of each part of a branch over which stability stays the same."""
    branch, stable = result["branch"].values, result["stable"].values
    segments = np.flatnonzero(np.diff(branch) == 0).tolist()
    groups = [list(group) for _, group in groupby(segments, lambda index: (branch[index], stable[index]))]
    return [(group[0], group[-1] + 1) for group in groups]


def _finding(point: xr.Dataset, name: str) -> str:
    kind, direction = (
        point[key].attrs["flag_meanings"].split()[int(point[key])] for key in ("bifurcation", "direction")
    )
    r0 = float(point.get("reproduction_number", math.nan))
    where = f"{_NAMES[kind]} at {name} = {float(point[name]):.7g}" + (
        "" if math.isnan(r0) else f" (R0 = {round(r0, 4):g})"
    )
    if direction != "none":
        return f"{where}, {direction}: {_MEANINGS[direction].format(period=float(point['hopf_period']))}."
    return f"{where}: " + ("two equilibria meet and vanish." if kind == "fold" else "two branches cross.")


def _persistence(result: xr.Dataset, name: str) -> list[str]:
    if "reproduction_number" not in result:
        return []
    r0, x, findings = result["reproduction_number"].values, result[name].values, []
    for first, last in _stretches(result):
        if not (result["endemic"].values[first] and result["stable"].values[first]):
            continue
        if (r0[first : last + 1] < 1 - 1e-6).any():
            lowest = first + np.nanargmin(r0[first : last + 1])
            findings.append(
                f"A stable endemic state exists below R0 = 1, down to R0 = {r0[lowest]:.4g} at "
                f"{name} = {x[lowest]:.7g}: bringing R0 below 1 may not end an established epidemic."
            )
    return findings

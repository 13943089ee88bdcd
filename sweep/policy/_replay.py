"""A stored search, read back: as a model under its chosen controls, or as options to compare."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.language._system import System
from sweep.model._outputs import Output
from sweep.policy._controls import controls_of
from sweep.policy._findings import is_searched
from sweep.policy._schedules.controlled import through_nodes, with_controls
from sweep.policy._searching.recipes import in_scenario
from sweep.policy._searching.search import SearchStatus
from sweep.store._stored import result_place, stored_study
from sweep.study._plan import StudyPlan
from sweep.study._sampling.designs import TableDesign


def under_chosen_policy(
    study: StudyPlan, scenario: str, cell: xr.Dataset, outputs: Mapping[str, Output]
) -> tuple[System, Mapping[str, Output], dict[str, Any]]:
    """The system, outputs and inputs with which a run follows the policy of this one cell."""
    assert study.policy
    plan, controls = in_scenario(study, scenario), study.policy.controls
    if not study.policy.is_continuous:
        chosen = controls_of(cell)
        steps = (zip(each.inputs, np.ravel(chosen[each.name]), strict=True) for each in controls)
        return plan.system, outputs, dict(pair for pairs in steps for pair in pairs)
    chosen, nodes = controls_of(cell, "nodes"), cell["node_time"].dropna("node").values
    levels = np.array([chosen[each.name].values[: len(nodes)] for each in controls])
    return *with_controls(plan, outputs, through_nodes(nodes, levels)), {}


def idle_inputs(study: StudyPlan) -> dict[str, float]:
    """The inputs for doing nothing. They are NaN where a control has no plain value of its own."""
    assert study.policy
    return {name: each.idle for each in study.policy.controls for name in each.inputs}


def searched_study(result: xr.Dataset) -> StudyPlan:
    """The study, with the rows that the search ran in place of its design, each as one draw."""
    study = stored_study(result)
    if result.sizes.get("sample") != study.design.n:
        raise result_place(result).error(
            "samples have been dropped from this result, which would bias it. Use the whole result."
        )
    if study.design.block == 1:
        return study
    rows = {name: result[name].values for name in study.design.names}
    design = TableDesign(n=study.design.n, seed=study.seed, columns=tuple(rows), digest="", values=rows)
    return replace(study, design=design)


def doubtful_options(result: xr.Dataset) -> str:
    """A caution for comparing cells whose policy is not their optimum, or "" if there are none."""
    status = result["search_status"].where(is_searched(result))
    unfinished, infeasible = (int((status == each).sum()) for each in list(SearchStatus)[1:])
    parts = [f"{unfinished:,} did not converge"] * bool(unfinished)
    parts += [f"{infeasible:,} found no policy that meets the requirements"] * bool(infeasible)
    ending = "They are ranked by the best policy that was tried; see `search_status` in the result."
    return f"Of the searches behind these options, {' and '.join(parts)}. {ending}" if parts else ""

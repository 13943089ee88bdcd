"""The dataset of a search: the optimum of each cell, laid out along the grid."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.policy._bistability import bistability
from sweep.policy._controls import control_labels
from sweep.policy._optimum import Variables, describe_optimum, quantile_shares, reference_labels
from sweep.policy._schedules.continuous import control_times
from sweep.policy._searching.cells import Chosen
from sweep.policy._searching.samples import Samples
from sweep.policy._searching.trials import Trials
from sweep.policy._variables import described
from sweep.store._schema import coordinates, grid_shape, input_attributes
from sweep.store._variables import Role, role_attributes
from sweep.study._plan import StudyPlan
from sweep.study._policy import STRATEGY, Policy

_OF_CONTINUOUS_CONTROLS = ("adjoint", "state", "node", "node_time")


def own_names(study: StudyPlan) -> set[str]:
    """What the user has named, and the result stores under that name."""
    sets = (name for each in study.stored_outputs.values() for name in each.sets)
    return {*study.design.names, *study.grid, *study.stored_outputs, *sets, *control_labels(study)}


def check_names(study: StudyPlan) -> None:
    assert study.policy
    if study.policy.strategies and STRATEGY in own_names(replace(study, grid={})):
        raise Place(study.label, "policy", "strategies").error(
            f'the result needs the name "{STRATEGY}", which this study uses. Rename yours.'
        )
    for name in own_names(study) if study.policy.is_continuous else ():
        if name in _OF_CONTINUOUS_CONTROLS or name.removesuffix("_nodes") in study.file.policy.controls:  # type: ignore[union-attr]
            raise Place(study.label, "policy", "intervals").error(
                f'with "continuous" the result needs the name "{name}", which this study uses. Rename yours.'
            )


def searched_dataset(
    study: StudyPlan, cells: Sequence[tuple[Trials, Chosen]], samples: Samples
) -> xr.Dataset:
    assert study.policy
    policy = study.policy
    described_cells, failed = zip(*(describe_optimum(*cell, samples) for cell in cells), strict=True)
    variables, coords = _along_grid(study, described_cells), _coordinates(study, policy)
    inputs = {k: xr.Variable("sample", v, input_attributes(study, k)) for k, v in samples.stored.rows.items()}
    # The inputs stand before the outputs, which gives a table of the runs its order of columns.
    leading = takewhile(lambda each: each[0] not in study.stored_outputs, variables.items())
    variables = dict(leading) | inputs | variables
    if samples.is_held_out is not None:
        variables["held_out"] = described(
            "sample", samples.is_held_out.astype(np.int8), "1 if kept for the check"
        )
    if policy.edges is None:
        variables |= bistability(study, _inputs_by_cell(study, [chosen for _, chosen in cells]))
    # These were added to results after a study could first use their names, so the study's own come first.
    taken = own_names(study)
    if any("reference" in (name.partition("_")[0], name.rpartition("_")[2]) for name in taken):
        variables = {name: each for name, each in variables.items() if "reference" not in each.dims}
    else:
        coords["reference"] = described("reference", reference_labels(policy), "simpler policy")
    for name, variable in variables.items():
        if "role" not in variable.attrs:
            variable.attrs |= role_attributes(Role.DIAGNOSTIC, name)
    attrs = {
        "minimize": policy.minimize,
        "starts": policy.starts,
        "flat_objective": int(all(chosen.is_flat for trials, chosen in cells if trials.policy.controls)),
        "check_n": samples.check.size if samples.check else 0,
        "failed_runs": sum(failed),
    }
    return xr.Dataset(variables, coords, attrs)


def _along_grid(study: StudyPlan, cells: Sequence[Variables]) -> Variables:
    """Cells differ in how many optima and nodes they have, and NaN fills the rest."""
    if not study.grid:
        return cells[0]
    variables = {}
    for name in dict.fromkeys(name for cell in cells for name in cell):
        parts = {index: cell[name] for index, cell in enumerate(cells) if name in cell}
        first = next(iter(parts.values()))
        shape = tuple(map(max, zip(*(each.shape for each in parts.values()), strict=True)))
        values = np.full((len(cells), *shape), np.nan if first.dtype.kind == "f" else 0, first.dtype)
        for index, part in parts.items():
            values[index, ...][(*map(slice, part.shape), ...)] = part.values  # type: ignore[index]
        attrs = {key: value for key, value in first.attrs.items() if key != "date"}
        variables[name] = xr.Variable(
            (*study.grid, *first.dims), values.reshape(grid_shape(study.grid) + shape), attrs
        )
    return variables


def _inputs_by_cell(study: StudyPlan, cells: Sequence[Chosen]) -> dict[str, xr.DataArray]:
    assert study.policy
    settings = np.array([each.settings[:, 0] for each in cells]).T.reshape(-1, *grid_shape(study.grid))
    inputs = {
        name: xr.DataArray(each, dims=[*study.grid])
        for name, each in zip(study.policy.inputs, settings, strict=True)
    }
    varied = (name for name in study.grid if name != STRATEGY or not study.policy.strategies)
    return inputs | {name: xr.DataArray(study.grid[name], dims=name) for name in varied}


def _coordinates(study: StudyPlan, policy: Policy) -> Variables:
    time_unit = study.specification.time_unit
    coords = {"quantile": described("quantile", quantile_shares(study), "probability", "1")}
    timed = study
    if policy.is_continuous and study.solver:
        timed = replace(
            study, solver=replace(study.solver, times=tuple(control_times(study.solver).tolist()))
        )
    coords |= {str(name): each for name, each in coordinates(timed).variables.items()} | control_labels(study)
    if policy.requirements:
        coords["requirement"] = described("requirement", list(map(str, policy.requirements)), "requirement")
    if policy.is_continuous:
        coords["state"] = described("state", list(study.system.states), "state")
    elif edges := policy.edges:
        coords["interval"] = described("interval", np.arange(len(edges) - 1), "interval of the schedule")
        coords["interval_start"] = described("interval", list(edges[:-1]), "start of the interval", time_unit)
        coords["interval_end"] = described("interval", list(edges[1:]), "end of the interval", time_unit)
    return coords

"""The dataset that describes a chosen policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis._limits import wilson_limits
from sweep.model._batch import FLAGS
from sweep.model._outputs import Output
from sweep.policy._bistability import bistability
from sweep.policy._controls import control_labels, control_variables
from sweep.policy._searching.recipes import every_output
from sweep.policy._searching.samples import Sample, Samples
from sweep.policy._searching.search import Conclusion, SearchStatus
from sweep.policy._searching.trials import Trials, needed_runs
from sweep.policy._variables import described, flags, mean_half_width, mean_of, quantiles_of
from sweep.store._schema import coordinates, flag_attributes
from sweep.study._analysis_table import AnalysisTable
from sweep.study._plan import StudyPlan
from sweep.study._policy import Policy, Requirement

Variables = dict[str, Any]


def describe_optimum(study: StudyPlan, trials: Trials, found: Conclusion, samples: Samples) -> xr.Dataset:
    policy, point = trials.policy, found.best.point[None]
    settings = trials.settings(found.best.point)
    controls = control_variables(study, settings)
    variables: Variables = {f"{name}_optimal": variable for name, variable in controls.items()}
    variables["search_status"] = flags((), found.status, SearchStatus, "how the search ended")
    variables |= _local_optima(study, trials, found)
    variables |= _on_search_sample(study.outputs, policy, trials.run(point, samples.search))
    variables |= _runs(study, samples.stored, trials.run(point, samples.stored, every_output))
    statuses = [variables["status"].values]
    if samples.check:
        fresh = trials.run(point, samples.check)
        variables |= _on_fresh_sample(study, policy, fresh)
        if samples.is_held_out is None:
            statuses.append(fresh["status"])
        else:
            variables["held_out"] = described(
                "sample", samples.is_held_out.astype(np.int8), "1 if kept for the check"
            )
    if policy.edges is None:
        chosen = dict(zip(policy.inputs, map(xr.DataArray, settings), strict=True))
        variables |= bistability(study, chosen)
    attrs = {
        "minimize": policy.minimize,
        "starts": policy.starts,
        "flat_objective": int(found.is_flat),
        "check_n": samples.check.size if samples.check else 0,
        "failed_runs": int(sum(map(np.count_nonzero, statuses))),
    }
    return xr.Dataset(variables, _coordinates(study, policy), attrs)


def _local_optima(study: StudyPlan, trials: Trials, found: Conclusion) -> Variables:
    if not found.others:
        return {}
    policy, optima = trials.policy, [found.best, *found.others]
    meaning, unit = f"mean of {policy.minimize} at each local optimum", study.outputs[policy.minimize].unit
    variables = {
        "local_objective": described("local_optimum", [each.objective for each in optima], meaning, unit)
    }
    settings = [control_variables(study, trials.settings(each.point)) for each in optima]
    for name, best in settings[0].items():
        variables[f"{name}_local"] = described(
            ("local_optimum", *best.dims),
            np.array([each[name].values for each in settings]),
            f"{name} at each local optimum",
            best.attrs.get("units", ""),
        )
    return variables


def _on_search_sample(
    outputs: Mapping[str, Output], policy: Policy, values: Mapping[str, np.ndarray]
) -> Variables:
    unit = outputs[policy.minimize].unit
    mean = mean_of(values[policy.minimize])
    variables = {"objective": described((), mean, f"mean of {policy.minimize}", unit)}
    if requirements := policy.requirements:
        columns = {
            "wanted": ([each.probability for each in requirements], "probability required"),
            "reached": (_shares_met(policy, values), "probability on the search sample"),
            "quantile": (
                [_quantile(r, values[r.output]) for r in requirements],
                "output at the required probability",
            ),
        }
        variables |= {f"requirement_{k}": described("requirement", *column) for k, column in columns.items()}
    return variables


def _on_fresh_sample(study: StudyPlan, policy: Policy, values: Mapping[str, np.ndarray]) -> Variables:
    confidence, unit = study.analysis.confidence, study.outputs[policy.minimize].unit
    objective = values[policy.minimize]
    width = mean_half_width(objective, 1, confidence)
    variables = {
        "objective_check": described(
            (), mean_of(objective), f"mean of {policy.minimize} on a fresh sample", unit
        ),
        "objective_check_conf": described((), width, "half-width of its confidence interval", unit),
    }
    if policy.requirements:
        shares = _shares_met(policy, values)
        limits = wilson_limits(shares, len(objective), confidence)
        variables |= {
            "requirement_check": described("requirement", shares, "probability on a fresh sample"),
            "requirement_check_low": described("requirement", limits.low, "its lower confidence limit"),
            "requirement_check_high": described("requirement", limits.high, "its upper confidence limit"),
        }
    return variables


def _shares_met(policy: Policy, values: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.array([np.mean(each.excess(values[each.output]) < 0) for each in policy.requirements])


def _quantile(requirement: Requirement, values: np.ndarray) -> float:
    best_first = np.argsort(requirement.excess(values))
    return values[best_first[needed_runs(requirement.probability, len(values)) - 1]]


def _runs(study: StudyPlan, sample: Sample, batch: Mapping[str, np.ndarray]) -> Variables:
    """Every output under the chosen policy."""
    variables = {
        flag: xr.Variable("sample", batch[flag], flag_attributes(flag)) for flag in FLAGS if flag in batch
    }
    for name, column in sample.rows.items():
        parameter = study.specification.parameters[name]
        variables[name] = described("sample", column, parameter.description or name, parameter.unit)
    for name, output in study.stored_outputs.items():
        values, own = output.gathered(batch), (*output.sets, *["time"] * output.is_series)
        by_run = np.moveaxis(values, 0, -1)
        variables[name] = described(("sample", *own), values, output.text, output.unit)
        variables[f"{name}_mean"] = described(own, mean_of(by_run), f"mean of {name}", output.unit)
        quantiles = quantiles_of(by_run, _shares(study.analysis))
        variables[f"{name}_quantile"] = described(
            ("quantile", *own), quantiles, f"quantiles of {name}", output.unit
        )
    return variables


def _shares(analysis: AnalysisTable) -> list[float]:
    return sorted(set(analysis.quantiles))


def _coordinates(study: StudyPlan, policy: Policy) -> Variables:
    time_unit = study.specification.time_unit
    coords = {"quantile": described("quantile", _shares(study.analysis), "probability", "1")}
    coords |= {str(name): each for name, each in coordinates(study).variables.items()} | control_labels(study)
    if policy.requirements:
        coords["requirement"] = described("requirement", list(map(str, policy.requirements)), "requirement")
    if edges := policy.edges:
        coords["interval"] = described("interval", np.arange(len(edges) - 1), "interval of the schedule")
        coords["interval_start"] = described("interval", list(edges[:-1]), "start of the interval", time_unit)
        coords["interval_end"] = described("interval", list(edges[1:]), "end of the interval", time_unit)
    return coords

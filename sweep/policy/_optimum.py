"""The variables that describe the policy chosen in one cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep._element import array_of
from sweep.analysis._limits import wilson_limits
from sweep.model._batch import FLAGS
from sweep.policy._controls import CONTROL_STATISTICS, control_variables
from sweep.policy._searching.cells import Chosen
from sweep.policy._searching.recipes import CLIMB, UnderCurves, every_output
from sweep.policy._searching.samples import ParameterSets, Samples
from sweep.policy._searching.search import SearchStatus
from sweep.policy._searching.trials import Trials, needed_runs
from sweep.policy._variables import described, flags, mean_half_width, mean_of, quantiles_of
from sweep.store._chunks import Arrays
from sweep.store._schema import flag_attributes, output_attributes
from sweep.store._variables import Role, role_attributes, variable_name
from sweep.study._plan import StudyPlan
from sweep.study._policy import Policy, Requirement

Variables = dict[str, Any]
NOTHING = "nothing"


def reference_labels(policy: Policy) -> list[str]:
    """The simpler policies that an optimum is shown beside."""
    arrays = {array_of(each.name) for each in policy.controls}
    kinds = ["equal"] * (len(arrays) < len(policy.controls)) + ["constant"] * (len(policy.edges or ()) > 2)
    return [NOTHING, *[" and ".join(kinds)] * bool(kinds)]


def quantile_shares(study: StudyPlan) -> list[float]:
    return sorted(set(study.analysis.quantiles))


def describe_optimum(trials: Trials, chosen: Chosen, samples: Samples) -> tuple[Variables, int]:
    """The variables, and how many runs failed under the policy."""
    study, policy = trials.study, trials.policy
    stored = _run(trials, chosen, samples.stored)
    searched = stored if samples.is_held_out is None else _run(trials, chosen, samples.search)
    variables = _with_statistic(control_variables(study, chosen.settings), "optimal")
    variables["search_status"] = flags((), chosen.status, SearchStatus, "how the search ended")
    variables |= _on_search_sample(study, policy, searched)
    variables |= _local_optima(study, chosen, float(variables["objective"].values))
    variables |= _runs(study, stored)
    variables |= _references(trials, chosen)
    if policy.is_continuous:
        variables |= _continuous(study, chosen)
    if CLIMB in stored:
        share = mean_of(np.where(np.isnan(stored[CLIMB]), np.nan, stored[CLIMB] > 0))
        variables["climbing_fraction"] = described(
            (), share, "share of runs with infection climbing at the end", "1"
        )
    failed = np.count_nonzero(stored["status"])
    if samples.check:
        fresh = _run(trials, chosen, samples.check)
        variables |= _on_fresh_sample(study, policy, fresh)
        failed += np.count_nonzero(fresh["status"]) if samples.is_held_out is None else 0
    return variables, int(failed)


def _run(trials: Trials, chosen: Chosen, sample: ParameterSets) -> Arrays:
    if trials.policy.is_continuous and trials.policy.controls:
        return trials.run_with({}, 1, sample, UnderCurves.of(chosen.nodes, chosen.levels))
    return _run_steps(
        trials, chosen.settings[:, :1] if trials.policy.is_continuous else chosen.settings, sample
    )


def _run_steps(trials: Trials, settings: np.ndarray, sample: ParameterSets) -> Arrays:
    assert trials.study.policy
    policy = trials.study.policy
    values = np.broadcast_to(settings, (len(policy.controls), len(policy.controls[0].inputs))).ravel()
    return trials.run_with(
        dict(zip(policy.inputs, map(np.array, values), strict=True)), 1, sample, every_output
    )


def _with_statistic(variables: Mapping[str, xr.Variable], statistic: str) -> Variables:
    for name, variable in variables.items():
        if statistic != "optimal":
            title = CONTROL_STATISTICS[statistic].format(name)
            variable.attrs = {"long_name": title} | {k: v for k, v in variable.attrs.items() if k == "units"}
        variable.attrs |= role_attributes(Role.CONTROL, name, statistic)
    return {variable_name(name, statistic): variable for name, variable in variables.items()}


def _local_optima(study: StudyPlan, chosen: Chosen, least: float) -> Variables:
    if not chosen.local_objectives.size:
        return {}
    assert study.policy
    name = study.policy.minimize
    meaning, objectives = f"mean of {name} at each local optimum", [least, *chosen.local_objectives]
    optima = [control_variables(study, each) for each in (chosen.settings, *chosen.local_settings)]
    stacked = {key: xr.Variable.concat([each[key] for each in optima], "local_optimum") for key in optima[0]}
    objective = described("local_optimum", objectives, meaning, study.outputs[name].unit)
    return {"local_objective": objective} | _with_statistic(stacked, "local")


def _continuous(study: StudyPlan, chosen: Chosen) -> Variables:
    meaning = "change in the objective for one unit more of the state"
    return _with_statistic(control_variables(study, chosen.levels, "node"), "nodes") | {
        "node_time": described("node", chosen.nodes, "time of the node", study.specification.time_unit),
        "adjoint": described(("state", "time"), chosen.adjoints, meaning),
    }


def _references(trials: Trials, chosen: Chosen) -> Variables:
    """Doing nothing, and the best uniform policy, on the sample of the search. NaN where there is none."""
    study, policy, size = trials.study, trials.policy, trials.sample.size
    assert study.policy
    controls = study.policy.controls
    idle = np.array([each.idle for each in controls])
    # Where a strategy leaves one value for each array, its optimum is the uniform policy.
    uniform = chosen.uniform if chosen.uniform.size else chosen.settings[:, 0]
    is_known = chosen.uniform.size or len({array_of(c.name) for c in policy.controls}) == len(policy.inputs)
    policies = np.array([idle, uniform if is_known else np.nan * idle][: len(reference_labels(study.policy))])
    runs = [
        None if np.isnan(each).any() else _run_steps(trials, each[:, None], trials.sample)
        for each in policies
    ]

    def means(name: str) -> list[float]:
        return [mean_of(each[name].reshape(size)).item() if each else np.nan for each in runs]

    name, wanted = policy.minimize, [each.probability - 1e-9 for each in policy.requirements]
    is_met = [bool(each and (_shares_met(policy, each) >= wanted).all()) for each in runs]
    variables = {
        "reference_objective": described(
            "reference", means(name), f"mean of {name}", study.outputs[name].unit
        ),
        "reference_feasible": described(
            "reference", np.array(is_met, np.int8), "1 if it meets the requirements"
        ),
    }
    for name, output in study.stored_outputs.items():
        if not (output.sets or output.is_series):
            variable = described(
                "reference", means(name), f"mean of {name} under each reference", output.unit
            )
            variable.attrs |= role_attributes(Role.DIAGNOSTIC, name, "reference")
            variables[variable_name(name, "reference")] = variable
    return variables | _with_statistic(control_variables(study, policies.T, "reference"), "reference")


def _on_search_sample(study: StudyPlan, policy: Policy, values: Mapping[str, np.ndarray]) -> Variables:
    unit = study.outputs[policy.minimize].unit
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
        if any(each.formula for each in requirements):
            columns["level"] = [each.level for each in requirements], "level in this cell"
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


def _runs(study: StudyPlan, batch: Mapping[str, np.ndarray]) -> Variables:
    """Every output under the chosen policy."""
    variables = {
        flag: xr.Variable("sample", batch[flag], flag_attributes(flag) | role_attributes(Role.FLAG, flag))
        for flag in FLAGS
        if flag in batch
    }
    for name, output in study.stored_outputs.items():
        values, own = output.gathered(batch), (*output.sets, *["time"] * output.is_series)
        by_run = np.moveaxis(values, 0, -1)
        variables[name] = xr.Variable(("sample", *own), values, output_attributes(study, name))
        quantiles = quantiles_of(by_run, quantile_shares(study))
        for statistic, variable in (
            ("mean", described(own, mean_of(by_run), f"mean of {name}", output.unit)),
            ("quantile", described(("quantile", *own), quantiles, f"quantiles of {name}", output.unit)),
        ):
            variable.attrs |= role_attributes(Role.SUMMARY, name, statistic)
            variables[variable_name(name, statistic)] = variable
    return variables

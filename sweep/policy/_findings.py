"""What a search found, in plain sentences."""

import math

import numpy as np
import xarray as xr

from sweep._element import array_of
from sweep._words import exact, listed, percent
from sweep.policy._bistability import bistability_warning
from sweep.policy._controls import controls_of
from sweep.policy._searching.search import SearchStatus
from sweep.study._policy import NO_STRATEGY, STRATEGY

_MOST_NAMED = 8
_NOTABLE_SHARE = 0.1  # of the runs
_POSTPONES = (
    "the policy may only postpone the cases. Lengthen the run, or charge for what is left with a term such "
    "as final(I)."
)


def findings(result: xr.Dataset) -> list[str]:
    """The answer, the evidence for it, and then the cautions."""
    return [*answer(result), *cautions(result)]


def is_schedule(result: xr.Dataset) -> bool:
    return "interval" in result.dims or "node" in result.dims


def is_searched(result: xr.Dataset) -> xr.DataArray:
    """Tell for each cell whether there were controls to choose. The strategy "none" has none."""
    has_strategies = STRATEGY in result.coords and result[STRATEGY].dtype.kind in "OUT"
    everywhere = xr.ones_like(result["search_status"], bool)
    return everywhere & (result[STRATEGY] != NO_STRATEGY) if has_strategies else everywhere


def has_shortcomings(result: xr.Dataset) -> bool:
    return bool((is_searched(result) & (result["search_status"] != SearchStatus.CONVERGED)).any())


def answer(result: xr.Dataset) -> list[str]:
    if result["search_status"].dims:
        return _answer_over_cells(result)
    if not is_searched(result):
        return [
            f"With no control in use, {result.attrs['minimize']} = {_figure(float(result['objective']))}."
        ]
    kind = "schedule" if is_schedule(result) else "policy"
    subject = {
        SearchStatus.CONVERGED: f"The best {kind}",
        SearchStatus.NOT_CONVERGED: f"The best {kind} found so far",
        SearchStatus.INFEASIBLE: f"No {kind} that was tried meets the requirements. The nearest miss",
    }[SearchStatus(int(result["search_status"]))]
    if kind == "policy" and len(controls := controls_of(result)) <= _MOST_NAMED:
        subject += f", {', '.join(f'{key} = {_setting(each)}' for key, each in controls.items())},"
    name = result.attrs["minimize"]
    averaged = " on average" if result.sizes["sample"] > 1 else ""
    sentences = [f"{subject} gives {name} = {_figure(float(result['objective']))}{averaged}."]
    if result.attrs.get("flat_objective") and math.isfinite(result["objective"]):
        sentences.append(
            f"But no policy that was tried changed {name}. Check that it depends on the controls."
        )
    sentences += _references(result)
    requirements = _requirements(result)
    if len(requirements) > _MOST_NAMED:
        sentences.append(f"These are the {_MOST_NAMED} tightest of {len(requirements):,} requirements.")
        requirements = sorted(requirements, key=_slack)[:_MOST_NAMED]
    sentences += [_standing(requirement, result) for requirement in requirements]
    if "objective_check" in result and (width := float(result["objective_check_conf"])) > _noise(result):
        fresh = _to_its_precision(float(result["objective_check"]), width)
        sentences.append(f"On {_check_sample(result)} the mean of {name} is {fresh}.")
    # A survey covers a few constants well, but not the shapes of a schedule, so there this is a caution.
    return sentences + ([] if kind == "schedule" else _other_optima(result))


def _references(result: xr.Dataset) -> list[str]:
    sentences = []
    for index in range(result.sizes.get("reference", 0) if "reference_objective" in result else 0):
        label, value = result["reference"].values[index], float(result["reference_objective"][index])
        subject = f"The best {label} policy" if index else "Doing nothing"
        misses = "" if result["reference_feasible"][index] else ", and misses the requirements"
        sentences += [] if math.isnan(value) else [f"{subject} gives {_figure(value)}{misses}."]
    return [" ".join(sentences)] if sentences else []


def _answer_over_cells(result: xr.Dataset) -> list[str]:
    name, searched = result.attrs["minimize"], is_searched(result)
    converged = int((searched & (result["search_status"] == SearchStatus.CONVERGED)).sum())
    count = int(searched.sum())
    sentences = [f"{'All' if converged == count else f'{converged:,} of'} {count:,} searches converged."]
    if count == 1:
        sentences = ["The search converged." if converged else "The search did not converge."]
    objective = result["objective"].where(result["search_status"] != SearchStatus.INFEASIBLE)
    if objective.notnull().any():
        least, most = float(objective.min()), float(objective.max())
        lowest = f"{_figure(least)}, with {_cells(objective == least)}"
        highest = f"{_figure(most)}, with {_cells(objective == most)}"
        spread = f"is {lowest}" if least == most else f"is least, at {lowest}, and greatest, at {highest}"
        sentences.insert(0, f"{name} {spread}.")
    return sentences


def _cells(chosen: xr.DataArray) -> str:
    dims = [str(each) for each in chosen.dims]
    labels = {dim: list(map(exact, chosen[dim].values.tolist())) for dim in dims}
    names = [
        " and ".join(f"{dim} = {labels[dim][i]}" for dim, i in zip(dims, at, strict=True))
        for at in np.argwhere(chosen.values)
    ]
    if len(dims) == 1:
        return f"{dims[0]} = {listed([each.partition(' = ')[2] for each in names], _MOST_NAMED)}"
    more = f"; and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def _cautions_over_cells(result: xr.Dataset) -> list[str]:
    status, never = result["search_status"], xr.DataArray(False)
    is_feasible = status != SearchStatus.INFEASIBLE
    has_others = (
        result["local_objective"].notnull().any("local_optimum") if "local_objective" in result else never
    )
    falls_short = never
    if "requirement_check" in result:
        falls_short = (result["requirement_check_high"] < result["requirement_wanted"]).any("requirement")
    climbs = result["climbing_fraction"] >= _NOTABLE_SHARE if "climbing_fraction" in result else never
    troubles = {
        "The search did not converge with {}, so a better policy may exist there. Raise [policy] "
        "max_iterations or starts.": status == SearchStatus.NOT_CONVERGED,
        "No policy that was tried meets the requirements with {}. The result holds the nearest miss, "
        "which is no recommendation.": ~is_feasible,
        "The starts ended in different optima with {} (see `local_objective`). To look for more, raise "
        "[policy] starts.": has_others & is_schedule(result),
        f"A requirement falls short of its probability on {_check_sample(result)} with {{}}. Use a larger "
        "sample, or a higher probability.": falls_short & is_feasible,
        f"Infection still climbs at the end of the run with {{}}, so {_POSTPONES}": climbs & is_feasible,
    }
    cells = {text: is_searched(result) & where for text, where in troubles.items()}
    return [text.format(_cells(where)) for text, where in cells.items() if where.any()]


def _figure(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _setting(control: xr.DataArray) -> str:
    return f"{float(control):.4g}" + (f" ({control.attrs['date']})" if "date" in control.attrs else "")


def _slack(requirement: xr.Dataset) -> tuple[float, float]:
    level = float(requirement.get("requirement_level", requirement["requirement"].item().rpartition(" ")[2]))
    spare = float(requirement["requirement_reached"] - requirement["requirement_wanted"])
    return spare, abs(float(requirement["requirement_quantile"]) - level) / (abs(level) or 1)


def _other_optima(result: xr.Dataset) -> list[str]:
    if "local_objective" not in result or result["local_objective"].isnull().all():
        return []
    best, *others = map(_figure, result["local_objective"].dropna("local_optimum").values)
    names = ", ".join(f"`{name}_local`" for name in dict.fromkeys(map(array_of, controls_of(result))))
    return [
        f"The starts ended in {1 + len(others)} different optima: {result.attrs['minimize']} is {best} at "
        f"the best, and {', '.join(others)} at the other{'s' * (len(others) > 1)} (see {names}). "
        f"To look for more, raise [policy] starts from {result.attrs['starts']}."
    ]


def cautions(result: xr.Dataset) -> list[str]:
    messages = _cautions_over_cells(result) if result["search_status"].dims else _cautions_of_one(result)
    if result.sizes["sample"] > 1 and not result.attrs["check_n"]:
        messages.append("The policy was not checked on a fresh sample. To check it, set [policy] check_n.")
    if failed := result.attrs["failed_runs"]:
        messages.append(
            f"Under this policy {failed:,} of the runs failed; see `status`. "
            "They count against the requirements, and are left out of the means."
        )
    return [*messages, *filter(None, [bistability_warning(result)])]


def _cautions_of_one(result: xr.Dataset) -> list[str]:
    if STRATEGY in result.coords and not is_searched(result):
        return []
    status = int(result["search_status"])
    messages = [] if status == SearchStatus.CONVERGED else [_shortcoming(result, status)]
    if is_schedule(result):
        messages += _other_optima(result)
    if "requirement_check" in result and status != SearchStatus.INFEASIBLE:
        messages += [
            f"{each['requirement'].item()} falls short of its probability on {_check_sample(result)}: "
            "the policy is fitted to the sample of the search. Use a larger sample, or a higher probability."
            for each in _requirements(result)
            if each["requirement_check_high"] < each["requirement_wanted"]
        ]
    share = float(result.variables["climbing_fraction"].values) if "climbing_fraction" in result else 0
    if share >= _NOTABLE_SHARE and status != SearchStatus.INFEASIBLE:
        where = f" in {percent(share)} of the runs" if share < 1 else ""
        messages.append(f"Infection still climbs at the end of the run{where}, so {_POSTPONES}")
    return messages


def _shortcoming(result: xr.Dataset, status: int) -> str:
    name, objective = result.attrs["minimize"], float(result["objective"])
    if math.isnan(objective):
        return (
            "Every run failed under the best policy that was tried, so there is no recommendation. Look at "
            "`status`, and try the model with `sweep run` at one setting of the controls."
        )
    if status == SearchStatus.INFEASIBLE:
        return (
            "The problem seems infeasible, so this is the nearest miss and no recommendation. "
            "Widen the limits of the controls, or relax a requirement."
        )
    if math.isinf(objective):
        return (
            f"{name} is infinite in some runs, so its mean cannot tell policies apart. Cap the term that is "
            "infinite, as in min(first_time(I < 1), 365), or put it under [policy] require."
        )
    if "node" in result.dims:
        return (
            "The continuous controls did not settle, as happens where the cost is linear in a control "
            "that stays between its limits. Add a small quadratic cost, or give [policy] intervals a number."
        )
    fewer = "fewer intervals or " if result.sizes.get("interval", 1) > 1 else ""
    return (
        "The search did not converge, so a better policy may exist. Raise [policy] max_iterations or starts, "
        f"or use {fewer}a smoother output, such as an integral in place of a peak."
    )


def _requirements(result: xr.Dataset) -> list[xr.Dataset]:
    return [result.isel(requirement=index) for index in range(result.sizes.get("requirement", 0))]


def _standing(requirement: xr.Dataset, result: xr.Dataset) -> str:
    text, value = requirement["requirement"].item(), float(requirement["requirement_quantile"])
    reached, wanted = (float(requirement[f"requirement_{name}"]) for name in ("reached", "wanted"))
    if result.sizes["sample"] == 1:
        return f"{text} {'holds' if reached else 'does not hold'}: it is {_figure(value, 8)}."
    sentence = (
        f"{text} holds with probability {reached:.3f} on the sample of the search ({wanted:g} is required)"
    )
    if "requirement_check" in requirement:
        fresh, low, high = (float(requirement[f"requirement_check{end}"]) for end in ("", "_low", "_high"))
        sentence += f", and {fresh:.3f} ({low:.3f} to {high:.3f}) on {_check_sample(result)}"
    return (
        f"{sentence}." if reached >= wanted else f"{sentence}. At that probability the output is {value:.4g}."
    )


def _check_sample(result: xr.Dataset) -> str:
    count = result.attrs["check_n"]
    return f"{count:,} held-out rows" if result.attrs["design"] == "table" else f"a fresh sample of {count:,}"


def _to_its_precision(value: float, width: float) -> str:
    """Round a value and its half-width at the second digit of the half-width."""
    places = 1 - math.floor(math.log10(width)) if math.isfinite(width) else 0
    return f"{round(value, places):,.12g} ± {round(width, places):,.12g}"


def _noise(result: xr.Dataset) -> float:
    """An objective that no uncertain parameter affects still differs by rounding."""
    return 1e-12 * abs(float(result["objective"]))

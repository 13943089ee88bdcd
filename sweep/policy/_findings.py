"""What a search found, in plain sentences."""

import math

import xarray as xr

from sweep.language._sets import array_of
from sweep.policy._bistability import bistability_warning
from sweep.policy._controls import controls_of
from sweep.policy._searching.search import SearchStatus

_MOST_NAMED = 8


def findings(result: xr.Dataset) -> list[str]:
    """The answer, the evidence for it, and then the cautions."""
    return [*answer(result), *cautions(result)]


def answer(result: xr.Dataset) -> list[str]:
    kind = "schedule" if "interval" in result.dims else "policy"
    subject = {
        SearchStatus.CONVERGED: f"The best {kind}",
        SearchStatus.NOT_CONVERGED: f"The best {kind} found so far",
        SearchStatus.INFEASIBLE: f"No {kind} that was tried meets the requirements. The nearest miss",
    }[SearchStatus(int(result["search_status"]))]
    if kind == "policy" and len(controls := controls_of(result)) <= _MOST_NAMED:
        subject += f", {', '.join(f'{key} = {_setting(each)}' for key, each in controls.items())},"
    name = result.attrs["minimize"]
    averaged = " on average" if result.sizes["sample"] > 1 else ""
    sentences = [f"{subject} gives {name} = {float(result['objective']):.6g}{averaged}."]
    if result.attrs.get("flat_objective") and math.isfinite(result["objective"]):
        sentences.append(
            f"But no policy that was tried changed {name}. Check that it depends on the controls."
        )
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


def _setting(control: xr.DataArray) -> str:
    return f"{float(control):.4g}" + (f" ({control.attrs['date']})" if "date" in control.attrs else "")


def _slack(requirement: xr.Dataset) -> tuple[float, float]:
    level = float(requirement["requirement"].item().rpartition(" ")[2])
    spare = float(requirement["requirement_reached"] - requirement["requirement_wanted"])
    return spare, abs(float(requirement["requirement_quantile"]) - level) / (abs(level) or 1)


def _other_optima(result: xr.Dataset) -> list[str]:
    if "local_objective" not in result:
        return []
    best, *others = (f"{value:.6g}" for value in result["local_objective"].values)
    names = ", ".join(f"`{name}_local`" for name in dict.fromkeys(map(array_of, controls_of(result))))
    return [
        f"The starts ended in {1 + len(others)} different optima: {result.attrs['minimize']} is {best} at "
        f"the best, and {', '.join(others)} at the other{'s' * (len(others) > 1)} (see {names}). "
        f"To look for more, raise [policy] starts from {result.attrs['starts']}."
    ]


def cautions(result: xr.Dataset) -> list[str]:
    status = int(result["search_status"])
    messages = [] if status == SearchStatus.CONVERGED else [_shortcoming(result, status)]
    if "interval" in result.dims:
        messages += _other_optima(result)
    if "requirement_check" in result and status != SearchStatus.INFEASIBLE:
        messages += [
            f"{each['requirement'].item()} falls short of its probability on {_check_sample(result)}: "
            "the policy is fitted to the sample of the search. Use a larger sample, or a higher probability."
            for each in _requirements(result)
            if each["requirement_check_high"] < each["requirement_wanted"]
        ]
    if result.sizes["sample"] > 1 and not result.attrs["check_n"]:
        messages.append("The policy was not checked on a fresh sample. To check it, set [policy] check_n.")
    if failed := result.attrs["failed_runs"]:
        messages.append(
            f"Under this policy {failed:,} of the runs failed; see `status`. "
            "They count against the requirements, and are left out of the means."
        )
    return [*messages, *filter(None, [bistability_warning(result)])]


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
        return f"{text} {'holds' if reached else 'does not hold'}: it is {value:.8g}."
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
    """Both rounded at the second digit of the half-width."""
    places = 1 - math.floor(math.log10(width)) if math.isfinite(width) else 0
    return f"{round(value, places):,.12g} ± {round(width, places):,.12g}"


def _noise(result: xr.Dataset) -> float:
    """An objective that no uncertain parameter affects still differs by rounding."""
    return 1e-12 * abs(float(result["objective"]))

"""Backward bifurcation: with R0 below 1 a disease cannot invade, yet it may be able to persist."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from sweep._errors import InputError, Place
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, parse_outputs
from sweep.policy._variables import described
from sweep.study._plan import StudyPlan

_MOST_DRAWS = 1024
_MOST_RUNS = 2**16
_INVASION_TERMS = ("R0", "R_type", "growth_rate", "critical")


def measures_invasion(outputs: Iterable[Output]) -> bool:
    return any(term.kind in _INVASION_TERMS for output in outputs for term in output.terms.values())


def bistability(study: StudyPlan, controls: Mapping[str, xr.DataArray]) -> dict[str, xr.Variable]:
    """`bistable_fraction`: for each policy, the share of samples with R0 below 1 and a stable endemic state.

    Nothing where the model has no R0, as with rates that change in time.
    """
    if not (infected := study.system.infected):
        return {}
    try:
        invasion, persistence = _evaluator(study, "R0"), _evaluator(study, f"endemic({' + '.join(infected)})")
    except InputError:
        return {}
    settings = dict(zip(controls, xr.broadcast(*controls.values()), strict=True))
    layout = next(iter(settings.values()))
    draws = study.design.draws(min(_MOST_DRAWS, max(1, _MOST_RUNS // layout.size)))
    size = max(map(len, draws.values()), default=1)
    values = {name: np.tile(column, layout.size) for name, column in draws.items()}
    values |= {name: np.repeat(each.values.ravel(), size) for name, each in settings.items()}

    is_a_policy = np.logical_and.reduce([np.isfinite(column) for column in values.values()])
    infection = _where(_where(is_a_policy, invasion, values, np.inf) < 1, persistence, values, 0)
    share = (infection > 0).reshape(*layout.shape, size).mean(axis=-1)
    variable = described(
        layout.dims, share, "share of samples with R0 below 1 and a stable endemic state", "1"
    )
    variable.attrs["undecided"] = int(np.isnan(infection).sum())
    return {"bistable_fraction": variable}


def bistability_warning(result: xr.Dataset) -> str | None:
    if "bistable_fraction" not in result:
        return None
    fraction = result["bistable_fraction"]
    if not (worst := float(fraction.max())):
        if undecided := fraction.attrs.get("undecided"):
            return (
                f"In {undecided:,} runs with R0 below 1 the search for an endemic state failed, so "
                "transmission may persist there. Check with a long simulation."
            )
        return None
    share = "" if worst == 1 else f" in {'up to ' if fraction.size > 1 else ''}{100 * worst:.3g}% of samples"
    subject = f"{int((fraction > 0).sum())} of these policies" if fraction.size > 1 else "this policy"
    return (
        f"Under {subject} R0 is below 1, but a stable endemic state remains{share} (backward bifurcation). "
        "That prevents invasion, and may not end transmission. To require elimination, use an output "
        "such as endemic(I)."
    )


def _where(
    wanted: np.ndarray, evaluator: Evaluator, values: Mapping[str, np.ndarray], elsewhere: float
) -> np.ndarray:
    """A kernel that no run needs is not compiled."""
    result = np.full(len(wanted), float(elsewhere))
    if count := int(wanted.sum()):
        result[wanted] = evaluator({name: column[wanted] for name, column in values.items()}, count).values[
            "value"
        ]
    return result


def _evaluator(study: StudyPlan, text: str) -> Evaluator:
    outputs = parse_outputs({"value": text}, study.system, Place(study.label))
    return Evaluator(study.system, outputs, None, study.label)

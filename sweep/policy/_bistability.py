"""Backward bifurcation: with R0 below 1 a disease cannot invade, yet it may be able to persist."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from sweep._errors import InputError, Place
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, parse_outputs
from sweep.study._study import Study

_MOST_DRAWS = 1024
_MOST_RUNS = 2**16
_INVASION_TERMS = ("R0", "R_type", "growth_rate", "critical")


def measures_invasion(outputs: Iterable[Output]) -> bool:
    return any(term.kind in _INVASION_TERMS for output in outputs for term in output.terms.values())


def bistable_fraction(study: Study, controls: Mapping[str, xr.DataArray]) -> xr.DataArray | None:
    """For each policy, the share of samples with R0 below 1 and a stable endemic state.

    None where the model has no R0, as with rates that change in time.
    """
    if not study._system.infected:
        return None
    settings = xr.broadcast(*controls.values())
    try:
        invasion, persistence = (
            _evaluator(study, "R0"),
            _evaluator(study, f"endemic({' + '.join(study._system.infected)})"),
        )
    except InputError:
        return None
    policies = settings[0].size
    draws = study._design.draws(min(_MOST_DRAWS, max(1, _MOST_RUNS // policies)))
    size = max(map(len, draws.values()), default=1)
    values = {name: np.tile(column, policies) for name, column in draws.items()}
    values |= {
        name: np.repeat(each.values.ravel(), size) for name, each in zip(controls, settings, strict=True)
    }

    at_risk = np.logical_and.reduce([np.isfinite(column) for column in values.values()])
    for evaluator, test in ((invasion, lambda r0: r0 < 1), (persistence, lambda infected: infected > 0)):
        if count := int(at_risk.sum()):
            at_risk[at_risk] = test(
                evaluator({k: v[at_risk] for k, v in values.items()}, count).values["value"]
            )
    attrs = {"long_name": "share of samples with R0 below 1 and a stable endemic state", "units": "1"}
    return xr.DataArray(
        at_risk.reshape(*settings[0].shape, size).mean(axis=-1), dims=settings[0].dims, attrs=attrs
    )


def bistability_warning(result: xr.Dataset) -> str | None:
    if "bistable_fraction" not in result or not (fraction := result["bistable_fraction"]).any():
        return None
    worst = float(fraction.max())
    share = "" if worst == 1 else f" in {'up to ' if fraction.size > 1 else ''}{100 * worst:.3g}% of samples"
    subject = (
        f"{int((fraction > 0).sum())} of these policies bring" if fraction.size > 1 else "This policy brings"
    )
    return (
        f"{subject} R0 below 1, but a stable endemic state remains{share} (backward bifurcation). "
        "That prevents invasion, and may not end transmission. To require elimination, use an output "
        "such as endemic(I)."
    )


def _evaluator(study: Study, text: str) -> Evaluator:
    outputs = parse_outputs({"value": text}, study._system, Place(study._label))
    return Evaluator(study._system, outputs, None, study._label)

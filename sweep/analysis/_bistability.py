"""Backward bifurcation: with R0 below 1 a disease cannot invade, yet it may be able to persist."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from kernels.steady.size import is_large
from sweep._errors import InputError
from sweep._words import exact
from sweep.analysis._plan import subsample
from sweep.model._batch import Batch
from sweep.model._outputs import Output
from sweep.store._schema import cell_values
from sweep.study._plan import StudyPlan

Values = Mapping[str, np.ndarray]
Compute = Callable[[Values, int], Batch[str]]

_INVASION_TERMS = ("R0", "R_type", "growth_rate", "critical")
_MOST_RUNS, _MOST_CELLS, _MOST_SEARCHES = 2**14, 2**10, 2**9


def measures_invasion(outputs: Iterable[Output]) -> bool:
    return any(term.kind in _INVASION_TERMS for output in outputs for term in output.terms.values())


@dataclass(frozen=True)
class Persistence:
    """R0 and the size of the stable endemic state. A kernel that no run needs is not compiled."""

    invasion: Compute
    endemic: Compute

    def r0(self, values: Values, wanted: np.ndarray) -> np.ndarray:
        return _where(wanted, self.invasion, values, np.inf)

    def infection(self, values: Values, wanted: np.ndarray) -> np.ndarray:
        """The amount is NaN where the search failed."""
        return _where(wanted, self.endemic, values, 0)


def persistence_of(study: StudyPlan) -> Persistence | None:
    """Return None where the model has no R0, as with rates that change in time."""
    if not (infected := study.system.infected):
        return None
    try:
        texts = ("R0", f"endemic({' + '.join(infected)})")
        return Persistence(*(study.evaluator_of({"value": text}, None) for text in texts))
    except InputError:
        return None


def sweep_bistability_warnings(study: StudyPlan) -> list[str]:
    """Warn if infection persists below R0 = 1 in a spread of the runs of a sweep of R0 or its kin."""
    if (
        not measures_invasion(study.outputs.values())
        or is_large(study.specification.states)  # its search would outlast the sweep
    ):
        return []
    if (persistence := persistence_of(study)) is None:
        return []
    cells = subsample(study.cells, _MOST_CELLS, study.seed)
    values, count = crossed(cell_values(study.grid, cells), len(cells), study, _MOST_RUNS)
    r0 = persistence.r0(values, np.ones(count, dtype=bool))
    below = np.flatnonzero(r0 < 1)
    if not len(below):
        return []
    # Evenly by rank from the top, so the run nearest to 1, the likeliest to be bistable, is among them.
    ranks = np.linspace(0, len(below) - 1, min(len(below), _MOST_SEARCHES)).round().astype(int)
    tried = below[np.argsort(-r0[below])[ranks]]
    infection = persistence.infection(
        {k: v[tried] for k, v in values.items()}, np.ones(len(tried), dtype=bool)
    )
    if not (infection > 0).any():
        return [undecided_warning(count)] if (count := int(np.isnan(infection).sum())) else []
    lowest = tried[infection > 0][-1]
    setting = "".join(f"{name} = {exact(column[lowest])}, " for name, column in list(values.items())[:8])
    among = f" in {int((infection > 0).sum()):,} of {len(tried):,} such runs tried" if len(tried) > 1 else ""
    return [
        f"R0 is below 1, but a stable endemic state remains{among} (backward bifurcation), for example at "
        f"{setting}R0 = {r0[lowest]:.3g}. {MEANING}"
    ]


MEANING = (
    "That prevents invasion, and may not end transmission. To require elimination, use an output such as "
    "endemic(I)."
)


def undecided_warning(runs: int) -> str:
    return (
        f"In {runs:,} runs with R0 below 1 the search for an endemic state failed, so "
        "transmission may persist there. Check with a long simulation."
    )


def crossed(settings: Values, count: int, study: StudyPlan, most_runs: int) -> tuple[Values, int]:
    """Put each of `count` settings on the same draws from the design. Also return the number of runs."""
    draws = study.design.draws(max(1, most_runs // count))
    size = max(map(len, draws.values()), default=1)
    values = {name: np.repeat(column, size) for name, column in settings.items()}
    return values | {name: np.tile(column, count) for name, column in draws.items()}, count * size


def _where(wanted: np.ndarray, evaluator: Compute, values: Values, elsewhere: float) -> np.ndarray:
    result = np.full(len(wanted), float(elsewhere))
    if count := int(wanted.sum()):
        batch = evaluator({name: column[wanted] for name, column in values.items()}, count)
        result[wanted] = batch.values["value"]
    return result

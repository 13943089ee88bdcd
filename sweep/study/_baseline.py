"""The grid cell or scenario with which the others are compared."""

from collections.abc import Mapping

import numpy as np

from sweep._errors import Place, suggest
from sweep.language._clock import Clock
from sweep.language._grammar import constant
from sweep.study._policy import STRATEGY
from sweep.study._sampling.designs import Design
from sweep.study._scenarios import SCENARIO

Baseline = Mapping[str, float | str] | str


def baseline_entries(
    baseline: Baseline | None, grid: Mapping[str, np.ndarray] | None = None
) -> Mapping[str, float | str]:
    """Where a search has strategies, those are the options: a bare name is one, and by default the first."""
    if grid and STRATEGY in grid and _is_labels(strategies := grid[STRATEGY]):
        if not baseline:
            return {STRATEGY: str(strategies[0])}
        if isinstance(baseline, str) and (SCENARIO not in grid or baseline in strategies):
            return {STRATEGY: baseline}
    return {SCENARIO: baseline} if isinstance(baseline, str) else baseline or {}


def baseline_positions(
    baseline: Baseline, grid: Mapping[str, np.ndarray], clock: Clock, place: Place
) -> dict[str, int]:
    """Find the baseline along each key that it names, by default at the first scenario and lowest values."""
    if not (entries := baseline_entries(baseline, grid)):
        return {name: 0 if _is_labels(values) else int(values.argmin()) for name, values in grid.items()}
    if (
        isinstance(baseline, str)
        and SCENARIO in entries
        and not (SCENARIO in grid and _is_labels(grid[SCENARIO]))
    ):
        name, values = next(iter(grid.items()))
        raise place.error(
            f'"{baseline}" would name a scenario, and there are none to choose from. '
            f"Give a value on the grid, such as {name} = {values.min():g}."
        )
    for name in entries.keys() - grid.keys():
        raise place.error(f'"{name}" is not in [grid]. {suggest(name, grid)}')
    return {name: _position(name, entry, grid[name], clock, place) for name, entry in entries.items()}


def read_price(price: float | str, place: Place) -> float:
    if (value := constant(price, place)) < 0:
        raise place.error(
            f"is {value:g}. Give what it is worth to avert one unit of the outcome, which is 0 or more. "
            "For an outcome that should be high, compare its negative."
        )
    return value


def _is_labels(values: np.ndarray) -> bool:
    return values.dtype.kind not in "iuf"


def _position(name: str, entry: float | str, values: np.ndarray, clock: Clock, place: Place) -> int:
    if _is_labels(values):
        if str(entry) not in (labels := values.tolist()):
            raise place.error(f'"{entry}" is not a {name}. {suggest(str(entry), labels)}')
        return labels.index(str(entry))
    value = constant(entry, place, clock)
    nearest = int(abs(values - value).argmin())
    if not np.isclose(values[nearest], value, rtol=1e-5, atol=0):
        raise place.error(f"{name} = {value:g} is not on the grid. The nearest is {values[nearest]:g}.")
    return nearest


def check_comparable(grid: Mapping[str, np.ndarray], design: Design, keep: str, place: Place) -> None:
    if not grid:
        raise place.error(
            "a comparison is between grid cells or scenarios. Add [scenarios] or a [grid] of controls."
        )
    if keep != "all":
        raise place.error(
            'a comparison pairs single runs, which keep = "summary" does not store. Keep "all".'
        )
    design.require_random("a comparison", place)

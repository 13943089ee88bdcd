"""The grid cell with which the others are compared."""

from collections.abc import Mapping

import numpy as np

from sweep._errors import Place, suggest
from sweep.language._grammar import constant
from sweep.study._sampling.designs import Design


def baseline_positions(
    baseline: Mapping[str, float | str], grid: Mapping[str, np.ndarray], place: Place
) -> dict[str, int]:
    """Where the baseline lies along each grid key that it names; by default, at the lowest of every key."""
    if not baseline:
        return {name: int(values.argmin()) for name, values in grid.items()}
    positions = {}
    for name, entry in baseline.items():
        if name not in grid:
            raise place.error(f'"{name}" is not in [grid]. {suggest(name, grid)}')
        value = constant(entry, place)
        positions[name] = nearest = int(abs(grid[name] - value).argmin())
        if not np.isclose(grid[name][nearest], value, rtol=1e-5, atol=0):
            raise place.error(
                f"{name} = {value:g} is not on the grid. The nearest is {grid[name][nearest]:g}."
            )
    return positions


def check_comparable(grid: Mapping[str, np.ndarray], design: Design, keep: str, place: Place) -> None:
    if not grid:
        raise place.error("a comparison is between grid cells. Add a [grid] of controls to the study.")
    if keep != "all":
        raise place.error(
            'a comparison pairs single runs, which keep = "summary" does not store. Keep "all".'
        )
    if design.method in ("morris", "fast"):
        raise place.error(
            f'a comparison needs a random sample, not a {design.method} design. Use "sobol" or "lhs".'
        )

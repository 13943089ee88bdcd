"""The parameter sets on which a policy is chosen, and others on which it is checked."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.study._sampling.designs import Design, Rows


@dataclass(frozen=True, eq=False)
class ParameterSets:
    rows: Rows
    size: int


@dataclass(frozen=True)
class Samples:
    search: ParameterSets
    check: ParameterSets | None
    stored: ParameterSets
    """The rows of the result. Those of a table are all there, as nothing else could repeat the search."""
    is_held_out: np.ndarray | None = None


def draw_samples(design: Design, check_n: int) -> Samples:
    whole = ParameterSets(design.draws(design.n), design.n)
    if not check_n:
        return Samples(whole, None, whole)
    rng = np.random.default_rng([design.seed, 1])
    if design.method == "table":
        is_held_out = rng.permutation(design.n) < check_n
        return Samples(
            _selected(whole.rows, ~is_held_out), _selected(whole.rows, is_held_out), whole, is_held_out
        )
    fresh = replace(design, n=check_n, seed=int(rng.integers(2**63)))
    return Samples(whole, ParameterSets(fresh.draws(check_n), check_n), whole)


def _selected(rows: Rows, wanted: np.ndarray) -> ParameterSets:
    return ParameterSets({name: column[wanted] for name, column in rows.items()}, int(wanted.sum()))

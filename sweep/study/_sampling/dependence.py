"""Which inputs of a design depend on each other."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from sweep._words import listed
from sweep.study._sampling.designs import Design, TableDesign, scattered_rows

_MOST_ROWS = 4096
_WEAKEST_LINK = 0.1  # a correlation that explains 1% of a variance
_FALSE_ALARMS = 0.001


def dependent_inputs(design: Design, columns: Mapping[Any, Any] | None = None) -> list[str]:
    """The inputs that the study correlates, and the columns of its table that clearly follow each other.

    `columns` holds the table's values, for a design that was rebuilt without them.
    """
    linked = set()
    if design.correlation is not None:
        counts = np.count_nonzero(design.correlation, axis=1)
        linked |= {name for name, count in zip(design.distributions, counts, strict=True) if count > 1}
    if isinstance(design, TableDesign) and (table := design.values or columns):
        names = [name for name in design.columns if name in table and np.ndim(table[name]) == 1]
        if len(names) > 1:
            rows = scattered_rows(len(table[names[0]]), _MOST_ROWS)
            is_linked = _are_linked(np.array([np.asarray(table[name])[rows] for name in names]))
            linked |= {name for name, each in zip(names, is_linked, strict=True) if each}
    return [name for name in design.names if name in linked]


def dependence_caution(names: list[str]) -> str:
    return (
        f"{listed(names)} depend on each other. PRCC gives the effect of one with the others held still, so "
        "it can be large for an input that explains little of the spread."
    )


def _are_linked(values: np.ndarray) -> np.ndarray:
    """Correlate the ranks and their squares, which also finds a curved ridge or a funnel."""
    count, size = values.shape
    copies = np.unique(values, axis=1, return_counts=True)[1]
    # Repeats are a sampler's copies of one draw, unless the inputs take only a few values.
    draws = size**2 / np.square(copies).sum() if len(copies) > 0.1 * size else size
    ranks = np.array([_centred_ranks(each) for each in values])
    scores = np.vstack([ranks, ranks**2 - np.square(ranks).mean(axis=1, keepdims=True)])
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    scores /= np.where(lengths > 1e-9, lengths, np.inf)
    strength = abs(scores @ scores.T).reshape(2, count, 2, count).max(axis=(0, 2))
    np.fill_diagonal(strength, 0)
    by_chance = -NormalDist().inv_cdf(_FALSE_ALARMS / (4 * count * (count - 1))) / np.sqrt(draws)
    return strength.max(axis=1) > max(_WEAKEST_LINK, by_chance)


def _centred_ranks(column: np.ndarray) -> np.ndarray:
    _, positions, counts = np.unique(column, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[positions] / len(column) - 0.5

"""The sizes at which the methods for steady states change. docs/performance.md has the measurements."""

from collections.abc import Sized

MOST_STATES = 40
MOST_SOUGHT_DENSELY = (
    24  # disease-free states; the dense search has exact slopes, and the sparse one is faster
)
MOST_WRITTEN_OUT = 10  # rows of a matrix that is eliminated in straight-line code


def is_large(states: Sized) -> bool:
    """Whether there are too many states for dense matrices in lanes, which would be slow to compile."""
    return len(states) > MOST_STATES


def is_written_out(rows: Sized) -> bool:
    return len(rows) <= MOST_WRITTEN_OUT


def is_sought_densely(states: Sized) -> bool:
    return len(states) <= MOST_SOUGHT_DENSELY

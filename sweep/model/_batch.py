"""What a batch of runs gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Batch(Generic[Key]):
    values: Mapping[Key, NDArray[np.float64]]  # each (runs,), or (runs, times) for a series
    status: NDArray[np.int8]
    method: NDArray[np.int8] | None = None  # positions in METHOD_NAMES; None without trajectories

"""What a batch of runs gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweep.model._solver import METHOD_NAMES

Key = TypeVar("Key")
FLAGS: dict[str, Sequence[str]] = {
    "status": [status.name.lower() for status in Status],
    "method": METHOD_NAMES,
}


@dataclass(frozen=True, eq=False)
class Batch(Generic[Key]):
    values: Mapping[Key, NDArray[np.float64]]  # each (runs,), or (runs, times) for a series
    status: NDArray[np.int8]
    method: NDArray[np.int8] | None = None  # positions in METHOD_NAMES; None without trajectories

    @property
    def flags(self) -> dict[str, NDArray[np.int8]]:
        return {flag: codes for flag in FLAGS if (codes := getattr(self, flag)) is not None}


def flag_legend(flag: str) -> dict[str, Any]:
    """The CF attributes that give each code its meaning."""
    return {"flag_values": np.arange(len(FLAGS[flag]), dtype=np.int8), "flag_meanings": " ".join(FLAGS[flag])}

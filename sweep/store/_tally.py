"""How many runs of each cell ended with each status, and used each integration method."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from sweep.model._batch import FLAGS
from sweep.store._chunks import Arrays
from sweep.store._schema import flag_attributes
from sweep.store._variables import Role, Statistic


class Tally:
    def __init__(self) -> None:
        self._counts: dict[tuple[str, int], list[np.ndarray]] = defaultdict(list)
        """For each flag and code, pieces with a row of cells and a row of their counts."""

    def count(self, cells: range, runs: Mapping[str, np.ndarray]) -> None:
        """Add runs of shape (cells, rows)."""
        for flag in FLAGS.keys() & runs.keys():
            codes = runs[flag]
            low, high = int(codes.min()), int(codes.max())
            for code in range(low, high + 1):
                counts = codes.shape[1] if low == high else np.count_nonzero(codes == code, axis=1)
                if np.any(counts):
                    self._counts[flag, code].append(
                        np.array(np.broadcast_arrays(np.arange(cells.start, cells.stop), counts))
                    )

    def to_arrays(self) -> Arrays:
        return {f"{flag} {code}": _summed(pieces) for (flag, code), pieces in self._counts.items()}

    def merge(self, arrays: Arrays) -> None:
        for key, piece in arrays.items():
            flag, code = key.split()
            self._counts[flag, int(code)].append(piece.copy())  # a view would keep its whole message alive

    def to_dataset(self, grid: Mapping[str, np.ndarray]) -> xr.Dataset:
        """`status_count` and `method_count`, over the codes that occurred."""
        result = xr.Dataset()
        for flag in FLAGS:
            codes = sorted(code for name, code in self._counts if name == flag)
            if codes:
                counts = np.zeros((math.prod(map(len, grid.values())), len(codes)), np.int64)
                for column, code in enumerate(codes):
                    cells, found = _summed(self._counts[flag, code])
                    counts[cells, column] = found
                result.coords[f"{flag}_code"] = (
                    f"{flag}_code",
                    np.array(codes, np.int8),
                    flag_attributes(flag),
                )
                result[f"{flag}_count"] = (
                    (*grid, f"{flag}_code"),
                    counts.reshape(*map(len, grid.values()), len(codes)),
                    Statistic("count", "runs with each {}", role=Role.FLAG).attributes(flag),
                )
        return result


def _summed(pieces: list[np.ndarray]) -> np.ndarray:
    cells, counts = np.concatenate(pieces, axis=1)
    distinct, position = np.unique(cells, return_inverse=True)
    return np.array([distinct, np.bincount(position, counts)], np.int64)


def totals(result: xr.Dataset, flag: str) -> dict[str, int]:
    """The number of runs for each meaning of `flag` ("status" or "method") that occurred."""
    if f"{flag}_count" not in result:
        # A search stores the flags of its few runs, without counts.
        return dict(Counter(FLAGS[flag][code] for code in np.ravel(result.get(flag, ()))))
    codes = result[f"{flag}_code"]
    meanings = dict(zip(np.atleast_1d(codes.flag_values), codes.flag_meanings.split(), strict=True))
    counts = result[f"{flag}_count"].transpose(..., codes.name).values.reshape(-1, codes.size).sum(axis=0)
    return {meanings[code]: int(count) for code, count in zip(codes.values, counts, strict=True)}

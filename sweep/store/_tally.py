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


class FlagCounts:
    def __init__(self) -> None:
        self._counts: dict[tuple[str, int], list[np.ndarray]] = defaultdict(list)
        """For each flag and code, pieces with a row of cells and a row of their counts."""

    def count(self, cells: range, runs: Mapping[str, np.ndarray]) -> None:
        """Add runs of shape (cells, rows)."""
        for flag in FLAGS.keys() & runs.keys():
            codes = runs[flag]
            low, high = int(codes.min()), int(codes.max())
            for code in range(low, high + 1):
                piece = np.empty((2, len(cells)), np.int64)
                piece[0] = np.arange(cells.start, cells.stop)
                piece[1] = codes.shape[1] if low == high else np.count_nonzero(codes == code, axis=1)
                if code in (low, high) or piece[1].any():
                    self._counts[flag, code].append(piece)

    def merge(self, other: "FlagCounts") -> None:
        for key, pieces in other._counts.items():
            self._counts[key] += [piece.copy() for piece in pieces]  # a view would keep its message alive

    def to_arrays(self) -> Arrays:
        return {f"{flag} {code}": np.concatenate(each, axis=1) for (flag, code), each in self._counts.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "FlagCounts":
        counts = cls()
        for key, piece in arrays.items():
            flag, code = key.split()
            counts._counts[flag, int(code)].append(piece)
        return counts

    def to_dataset(self, grid: Mapping[str, np.ndarray]) -> xr.Dataset:
        """`status_count` and `method_count`, over the codes that occurred."""
        result = xr.Dataset()
        for flag in FLAGS:
            codes = sorted(code for name, code in self._counts if name == flag)
            if codes:
                counts = np.zeros((math.prod(map(len, grid.values())), len(codes)), np.int64)
                for column, code in enumerate(codes):
                    cells, found = np.concatenate(self._counts[flag, code], axis=1)
                    counts[:, column] = np.bincount(cells, found, len(counts))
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


def totals(result: xr.Dataset, flag: str) -> dict[str, int]:
    """The number of runs for each meaning of `flag` ("status" or "method") that occurred."""
    if f"{flag}_count" not in result:
        # A search stores the flags of its few runs, without counts.
        return dict(Counter(FLAGS[flag][code] for code in np.ravel(result.get(flag, ()))))
    codes = result[f"{flag}_code"]
    meanings = dict(zip(np.atleast_1d(codes.flag_values), codes.flag_meanings.split(), strict=True))
    counts = result[f"{flag}_count"].transpose(..., codes.name).values.reshape(-1, codes.size).sum(axis=0)
    return {meanings[code]: int(count) for code, count in zip(codes.values, counts, strict=True)}

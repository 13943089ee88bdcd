"""How many runs of each cell ended with each status, and used each integration method."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from sweep.model._batch import FLAGS
from sweep.store._chunks import Arrays
from sweep.store._schema import flag_attributes


class Tally:
    def __init__(self, cells: range) -> None:
        self._counts: dict[tuple[str, int], np.ndarray] = defaultdict(lambda: np.zeros(len(cells), np.int64))

    def count(self, runs: Mapping[str, np.ndarray]) -> None:
        """Add runs of shape (cells, rows)."""
        for flag in FLAGS.keys() & runs.keys():
            codes = runs[flag]
            low, high = int(codes.min()), int(codes.max())
            for code in range(low, high + 1):
                counts = codes.shape[1] if low == high else np.count_nonzero(codes == code, axis=1)
                if np.any(counts):
                    self._counts[flag, code] += counts

    def to_arrays(self) -> Arrays:
        return {f"{flag} {code}": counts for (flag, code), counts in self._counts.items()}

    def merge(self, cells: range, arrays: Arrays) -> None:
        for key, counts in arrays.items():
            flag, code = key.split()
            self._counts[flag, int(code)][cells.start : cells.stop] += counts

    def to_dataset(self, grid: Mapping[str, np.ndarray]) -> xr.Dataset:
        """`status_count` and `method_count`, over the codes that occurred."""
        result = xr.Dataset()
        for flag in FLAGS:
            codes = sorted(code for name, code in self._counts if name == flag)
            if codes:
                counts = np.stack([self._counts[flag, code] for code in codes], axis=-1)
                result.coords[f"{flag}_code"] = (
                    f"{flag}_code",
                    np.array(codes, np.int8),
                    flag_attributes(flag),
                )
                result[f"{flag}_count"] = (
                    (*grid, f"{flag}_code"),
                    counts.reshape(*map(len, grid.values()), len(codes)),
                    {"long_name": f"runs with each {flag}", "units": "1"},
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

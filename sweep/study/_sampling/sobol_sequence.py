"""The scrambled Sobol' sequence of scipy.stats.qmc.Sobol, with random access to its points.

SciPy's engine can only walk from the first point, and importing scipy.stats takes a second.
"""

from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

BITS = 30


class SobolSequence:
    """The first `length` points, at least, in `dimensions` dimensions."""

    def __init__(self, dimensions: int, length: int, seed: int) -> None:
        # The order, shapes and type of these draws are SciPy's, so that a seed gives the same points.
        rng = np.random.default_rng(seed)
        shift_digits = rng.integers(2, size=(dimensions, BITS), dtype=np.uint32)
        mixing = np.tril(rng.integers(2, size=(dimensions, BITS, BITS), dtype=np.uint32), -1)
        mixing += np.eye(BITS, dtype=np.uint32)

        places = np.arange(BITS, dtype=np.uint32)
        plain = direction_numbers(dimensions, length.bit_length())
        digits = (plain[:, None, :] >> places[::-1, None]) & 1
        self._directions = (((mixing @ digits) & 1) << places[::-1, None]).sum(axis=1, dtype=np.uint32)
        self._shift = (shift_digits << places).sum(axis=1, dtype=np.uint32)

    def points(self, start: int, stop: int) -> np.ndarray:
        """Shape (dimensions, stop - start)."""
        # In Gray code order each point differs from the one before by a single direction number.
        index = np.arange(start, stop)
        changed = np.bitwise_count((index & -index) - 1)
        changed[:1] = 0
        steps = self._directions.take(changed, axis=1)
        steps[:, :1] = self._point(start)[:, None]
        return np.bitwise_xor.accumulate(steps, axis=1) * 2.0**-BITS

    def _point(self, index: int) -> np.ndarray:
        gray = index ^ (index >> 1)
        used = [bit for bit in range(gray.bit_length()) if gray >> bit & 1]
        return self._shift ^ np.bitwise_xor.reduce(self._directions[:, used], axis=1)


@lru_cache(maxsize=8)
def direction_numbers(dimensions: int, count: int) -> np.ndarray:
    """The first `count` direction numbers of Joe and Kuo (2008) for each dimension."""
    try:
        return _from_scipy_table(dimensions, count)
    except (OSError, KeyError):  # SciPy does not promise where it keeps the table.
        return _from_scipy_engine(dimensions, count)


def _from_scipy_table(dimensions: int, count: int) -> np.ndarray:
    scipy = find_spec("scipy")
    assert scipy and scipy.origin
    with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, starts = table["poly"][1:dimensions].tolist(), table["vinit"][1:dimensions].tolist()
    rows = [[1] * count, *(_extend(p, start, count) for p, start in zip(polynomials, starts, strict=True))]
    return (np.array(rows) << (BITS - 1 - np.arange(count))).astype(np.uint32)


def _extend(polynomial: int, start: list[int], count: int) -> list[int]:
    """Sobol's recurrence on a primitive polynomial over GF(2)."""
    degree = polynomial.bit_length() - 1
    numbers = start[:degree]
    while len(numbers) < count:
        new = numbers[-degree]
        for lag in range(1, degree + 1):
            if polynomial >> (degree - lag) & 1:
                new ^= numbers[-lag] << lag
        numbers.append(new)
    return numbers[:count]


def _from_scipy_engine(dimensions: int, count: int) -> np.ndarray:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False, bits=BITS)
    columns = []
    for bit in range(count):
        # The Gray code of 2^(bit + 1) - 1 has this bit alone.
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        columns.append(engine.random(1)[0])
    return (np.array(columns).T * 2**BITS).astype(np.uint32)

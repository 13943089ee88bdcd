"""Eigenvalues of a Jacobian, and what they say of an equilibrium."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from kernels.equilibria.problem import Floats

Spectrum = NDArray[np.complex128]

_ZERO = 1e-13  # of the largest eigenvalue in the same block
_REAL = 1e-7  # rounding splits a double eigenvalue by about the square root of the machine's precision


def eigenvalues(jacobian: Floats) -> Spectrum:
    """The largest real part comes first. Parts that are zero to within rounding are exactly zero.

    Each irreducible block is solved alone, so that a fast block cannot blur a slow one.
    """
    count, labels = connected_components(jacobian != 0, connection="strong")
    found = [_of_block(jacobian[np.ix_(labels == k, labels == k)]) for k in range(count)]
    return np.sort_complex(np.concatenate([np.empty(0, complex), *found]))[::-1]


def _of_block(block: Floats) -> Spectrum:
    values = np.linalg.eigvals(block)
    real = np.where(abs(values.real) <= _ZERO * abs(values).max(), 0, values.real)
    tiny = (abs(values.imag) <= _REAL * abs(values)) | (abs(values.imag) <= _ZERO * abs(values).max())
    return real + 1j * np.where(tiny, 0, values.imag)


def is_stable(spectrum: Spectrum) -> bool | None:
    """The answer is None where the linearisation cannot tell."""
    leading = spectrum.real.max(initial=-np.inf)
    return None if leading == 0 else bool(leading < 0)


def equilibrium_type(spectrum: Spectrum) -> str:
    spirals = spectrum.imag.any()
    if not spectrum.real.all():
        return "non-hyperbolic"
    if (spectrum.real > 0).any() and (spectrum.real < 0).any():
        return "saddle-focus" if spirals else "saddle"
    return "focus" if spirals else "node"

"""The spectral radius of F V^-1 as one expression, which a solver's observers can evaluate anywhere."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from kernels.expr import ZERO, Expr, Routine, any_of, call, substitute, where
from kernels.loops.function import Function
from kernels.steady.conditions import Fault
from kernels.steady.generation.reproduction import spectrum_of
from kernels.steady.generation.written import formulas_of
from kernels.steady.linearisation import Linearisation
from kernels.steady.perron import closed_form
from kernels.writer import Writer


def spectral_radius(linear: Linearisation) -> Expr:
    """It is NaN where V is not a nonsingular M-matrix, and a routine only if there is no closed form."""
    if (
        linear.is_written_out
        and (radius := closed_form((formulas := formulas_of(linear)).matrix)) is not None
    ):
        broken = (c.broken for c in formulas.conditions if c.fault is not Fault.NEGATIVE_NEW)
        return where(any_of(broken), math.nan, radius)
    abstract, meanings = linear.abstracted()
    return call(_Radius(abstract, list(meanings)), *meanings.values() or [ZERO])


class _Radius(Routine):
    """The spectral radius as a function of the rates in F and V, whose switches the solver still sees."""

    def __init__(self, linear: Linearisation, names: list[str]) -> None:
        self._linear, self._names = linear, names
        self._written: dict[Writer, Function] = {}

    def evaluate(self, *args: Any) -> Any:
        return numerical_radius(self._linear, dict(zip(self._names, args, strict=False)))

    def write(self, writer: Writer, args: Sequence[Expr]) -> Expr:
        """Observers ask in many places, which all call one copy."""
        if writer not in self._written:
            self._written[writer] = Function(writer, len(args), partial(self._body, writer))
        return self._written[writer](args)[0]

    def _body(self, writer: Writer, args: Sequence[Expr]) -> list[Expr]:
        """The sign of F is not checked, since a state that has run out may be a rounding error below 0."""
        bind = partial(substitute, values=dict(zip(self._names, args, strict=False)))
        spectrum = spectrum_of(writer, self._linear, bind, checks_new=False)
        return [where(spectrum.status > 0, math.nan, spectrum.radius)]


def numerical_radius(linear: Linearisation, values: Mapping[str, Any]) -> Any:
    """Compute it with NumPy, which spares a kernel. It is NaN where V is not a nonsingular M-matrix."""
    new, moves = linear.evaluated(values)
    valid = np.isfinite([new, moves]).all(axis=(0, -2, -1))
    moves[~valid] = 0
    valid &= np.linalg.eigvals(moves).real.min(axis=-1) > 1e-14 * abs(moves).max(axis=(-2, -1))
    new[~valid], moves[~valid] = 0, np.eye(len(linear.names))
    return np.where(valid, abs(np.linalg.eigvals(np.linalg.solve(moves, new))).max(axis=-1), np.nan)

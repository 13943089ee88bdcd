"""The spectral radius of F V^-1 as one expression, which a solver's observers can evaluate anywhere."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, Routine, any_of, call, substitute, where
from kernels.loops.function import Function
from kernels.steady.conditions import Fault
from kernels.steady.generation.linearisation import Linearisation
from kernels.steady.generation.looped import LoopedSpectrum
from kernels.steady.generation.written import Formulas, WrittenSpectrum
from kernels.steady.perron import closed_form
from kernels.writer import Writer


def spectral_radius(linear: Linearisation) -> Expr:
    """NaN where V is not a nonsingular M-matrix. It is a routine only where there is no closed form."""
    if not linear.is_large and (radius := closed_form((formulas := Formulas(linear)).matrix)) is not None:
        broken = (c.broken for c in formulas.conditions if c.fault is not Fault.NEGATIVE_NEW)
        return where(any_of(broken), math.nan, radius)
    abstract, meanings = linear.abstracted()
    return call(_Radius(abstract, list(meanings)), *meanings.values() or [ZERO])


class _Radius(Routine):
    """Its arguments are the rates in F and V, so that their switches and series stay in the solver's view."""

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
        spectrum = (
            LoopedSpectrum(writer, self._linear, bind, checks_new=False)
            if self._linear.is_large
            else WrittenSpectrum(writer, self._formulas, bind)
        )
        return [where(spectrum.status > 0, math.nan, spectrum.radius)]

    @cached_property
    def _formulas(self) -> Formulas:
        formulas = Formulas(self._linear)
        formulas.conditions = [c for c in formulas.conditions if c.fault is not Fault.NEGATIVE_NEW]
        return formulas


def numerical_radius(linear: Linearisation, values: Mapping[str, Any]) -> Any:
    """With NumPy, which spares a kernel. NaN where V is not a nonsingular M-matrix."""
    size, shape = len(linear.names), np.broadcast_shapes(*map(np.shape, values.values()))
    known = {name: np.asarray(value)[..., None] for name, value in values.items()}
    known |= dict(zip(linear.amounts, np.eye(size), strict=True))
    new, moves = np.zeros((2, *shape, size, size))
    for i, row in zip(linear.new, evaluate_all(linear.new.values(), known), strict=True):
        new[..., i, :] = row
    entries = {(i, j): entry for i, row in enumerate(linear.transitions) for j, entry in row.items()}
    for (i, j), entry in zip(entries, evaluate_all(entries.values(), values), strict=True):
        moves[..., i, j] = entry
    valid = np.isfinite([new, moves]).all(axis=(0, -2, -1))
    moves[~valid] = 0
    valid &= np.linalg.eigvals(moves).real.min(axis=-1) > 1e-14 * abs(moves).max(axis=(-2, -1))
    new[~valid], moves[~valid] = 0, np.eye(size)
    return np.where(valid, abs(np.linalg.eigvals(np.linalg.solve(moves, new))).max(axis=-1), np.nan)

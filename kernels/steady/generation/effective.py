"""The spectral radius of F V^-1 as one expression, which a solver's observers can evaluate anywhere."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kernels.calculus import directional
from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, Routine, any_of, call, substitute, where
from kernels.steady.conditions import Fault
from kernels.steady.generation.linearisation import Change, Linearisation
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
        self.linear, self.names = linear, names

    def evaluate(self, *args: Any) -> Any:
        return np.vectorize(lambda *rates: _radius(*self.matrices(rates)))(*args)

    def matrices(self, rates: Sequence[float]) -> tuple[Any, Any]:
        linear, size = self.linear, len(self.linear.names)
        values = dict(zip([*linear.amounts, *self.names], [*np.eye(size), *rates], strict=False))
        new, moves = np.zeros((2, size, size))
        for i, row in zip(linear.new, evaluate_all(linear.new.values(), values), strict=True):
            new[i] = row
        for i, entries in enumerate(linear.transitions):
            moves[i, list(entries)] = evaluate_all(entries.values(), values)
        return new, moves

    def write(self, writer: Writer, args: Sequence[Expr]) -> Expr:
        spectrum = self.spectrum(writer, self.binding(args))
        return where(spectrum.status > 0, math.nan, spectrum.radius)

    def rate(self, args: Sequence[Expr], rates: Sequence[Expr]) -> Expr:
        return call(self._slope, *args, *rates) if any(rate is not ZERO for rate in rates) else ZERO

    def binding(self, args: Sequence[Expr]) -> Change:
        return lambda exprs: substitute(exprs, dict(zip(self.names, args, strict=False)))

    def spectrum(self, writer: Writer, bind: Change) -> LoopedSpectrum | WrittenSpectrum:
        """The sign of F is not checked, since a state that has run out may be a rounding error below 0."""
        if self.linear.is_large:
            return LoopedSpectrum(writer, self.linear, bind, checks_new=False)
        return WrittenSpectrum(writer, self._formulas, bind)

    @cached_property
    def _formulas(self) -> Formulas:
        formulas = Formulas(self.linear)
        formulas.conditions = [c for c in formulas.conditions if c.fault is not Fault.NEGATIVE_NEW]
        return formulas

    @cached_property
    def _slope(self) -> "_Slope":
        return _Slope(self)


class _Slope(Routine):
    """Its arguments are those of the radius, and then how fast they change."""

    def __init__(self, radius: _Radius) -> None:
        self._radius, self._count = radius, len(radius.names)

    def evaluate(self, *args: Any) -> Any:
        def slope(*values: float) -> float:
            rates, speeds = np.reshape(values, (2, -1))
            step = 1e-6 / max(np.max(abs(speeds) / np.where(rates == 0, 1, abs(rates))), 1e-300)
            ahead, behind = (self._radius.evaluate(*(rates + h * speeds)) for h in (step, -step))
            return (ahead - behind) / (2 * step)

        return np.vectorize(slope)(*args)

    def write(self, writer: Writer, args: Sequence[Expr]) -> Expr:
        bind = self._radius.binding(args)
        spectrum, speeds = self._radius.spectrum(writer, bind), args[self._count :]
        [slope] = bind(
            directional([spectrum.first_order()], dict(zip(self._radius.names, speeds, strict=True)))
        )
        return where(spectrum.radius > 0, slope, 0)


def _radius(new: Any, moves: Any) -> float:
    if not np.isfinite([new, moves]).all() or np.linalg.eigvals(moves).real.min() <= 0:
        return math.nan
    return abs(np.linalg.eigvals(np.linalg.solve(moves, new))).max()

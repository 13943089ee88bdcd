"""A parameter that each run sets to whatever gives it a target R0."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kernels.equilibria.problem import Floats
from kernels.evaluate import evaluate_all
from kernels.expr import Expr, equal, symbols_of, where
from kernels.kernel import MapKernel, Values
from kernels.status import Status
from kernels.steady.conditions import ValueAndStatus
from kernels.steady.critical import least_crossing
from kernels.writer import Writer
from sweep.language._resolve import resolve
from sweep.language._specification import Target
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._steady.checks import check_marked
from sweep.model._steady.response import R0Response

_Number = TypeVar("_Number", float, Expr)

_LEVEL = "target R0"
_EXACT, _CLOSE = 1e-12, 1e-9  # relative errors of R0: of a power law, and of a search that met no jump


class TargetedParameter:
    """R0 is usually a power of the parameter, which three values of it confirm. Other runs are searched."""

    def __init__(self, system: System, name: str, target: Target) -> None:
        self.name, self.source = name, target.source
        check_marked(system, target.source)
        formulas = {_LEVEL: target.level, **target.at}
        self._settings = {key: system.resolve(formula) for key, formula in formulas.items()}
        for key, expr in self._settings.items():
            if name in expr.symbols or not system.is_constant(expr):
                raise formulas[key].source.error(
                    f"changes with time, the states or {name} itself. Use other, constant parameters."
                )
            if expr.op == "number":
                system.specification.check_range(key, expr.value, expr.value, formulas[key].source.place)
        opened = resolve(system.specification, system.varied.union(target.at))
        self._defaults = opened.parameters
        remedy = "Fix it while R0 is matched, as in at = {{ {name} = 1 }}, or set a constant that it follows."
        self._response = R0Response(opened, name, target.source, remedy)
        if name not in self._response.inputs:
            raise target.source.place.error("does not change R0. Give the target to a parameter that does.")
        self.inputs = (self._response.inputs - {name, *target.at}) | symbols_of(self._settings.values())

        guess, (low, high) = system.parameters[name], system.limits(name)
        self._low, self._high = (0.0 if low == -math.inf and high > 0 and not guess < 0 else low), high
        self._scale = abs(guess) if abs(guess) > 0 else 1.0
        self._first = (
            guess if self._low < guess < high and guess else _spread(0.5, self._low, high, self._scale)
        )

    def compile(self) -> None:
        self._r0.compile()

    def __call__(self, values: Values, count: int) -> Batch[str]:
        settings = dict(zip(self._settings, evaluate_all(self._settings.values(), values), strict=True))
        given = {**self._defaults, **values, **settings}
        inputs = {key: np.asarray(given[key], float) for key in (*self._response.inputs, _LEVEL)}
        r0, status = self._r0(inputs | {self.name: self._first}, count)
        found = self._by_power_law(inputs, r0, count)
        if (runs := np.flatnonzero(~self._hits(inputs, found, _EXACT))).size:
            some = {key: array[runs] if array.size > 1 else array for key, array in inputs.items()}
            [searched] = self._search(some, runs.size)
            found[runs] = np.where(self._hits(some, searched, _CLOSE), searched, np.nan)
        status = np.where(np.isnan(found), np.where(status, status, Status.TARGET_NOT_REACHED), Status.OK)
        return Batch({self.name: found}, status.astype(np.int8))

    def _by_power_law(self, inputs: dict[str, Floats], r0: Floats, count: int) -> Floats:
        """The result is NaN where the power is no simple fraction."""
        halved, _ = self._r0(inputs | {self.name: self._first / 2}, count)
        with np.errstate(all="ignore"):
            twelfths = 12 * np.log2(r0 / halved)
            power = np.where(abs(twelfths - twelfths.round()) < 1e-9, 12 / twelfths.round(), np.inf)
            return np.where(np.isfinite(power), self._first * (inputs[_LEVEL] / r0) ** power, np.nan)

    def _hits(self, inputs: dict[str, Floats], found: Floats, tolerance: float) -> NDArray[np.bool_]:
        r0, status = self._r0(inputs | {self.name: found}, len(found))
        allowed = (status == Status.OK) & (self._low <= found) & (found <= self._high) & np.isfinite(found)
        return allowed & (abs(r0 - inputs[_LEVEL]) <= tolerance * inputs[_LEVEL])

    @cached_property
    def _r0(self) -> MapKernel:
        def body(writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
            outcome = self._response.once(writer, inputs).r0
            return [outcome.value, outcome.status]

        return MapKernel(self._response.inputs, body)

    @cached_property
    def _search(self) -> MapKernel:
        return MapKernel({*self._response.inputs, _LEVEL}, self._search_body)

    def _search_body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        """Find the least value at which R0 passes the target. Values that have no R0 are passed over."""
        r0_at, side = self._response.function(writer, inputs), writer.variable(0)

        def distance(share: Expr, mask: Expr) -> ValueAndStatus:
            r0 = r0_at(writer.let(_spread(share, self._low, self._high, self._scale)), mask)
            excess = writer.let(r0.value - inputs[_LEVEL])
            exists = writer.let(equal(r0.status, 0) & (abs(excess) < math.inf))
            writer.update(mask & exists & equal(side, 0), {side: where(excess < 0, -1, 1)})
            return ValueAndStatus(where(exists, side * excess, 1e300))

        share = least_crossing(writer, distance, *writer.let_all([0, 1])).value
        return [_spread(share, self._low, self._high, self._scale)]


def _spread(share: _Number, low: float, high: float, scale: float) -> _Number:
    """Map shares from 0 to 1 onto the whole range. An open end is approached by ever larger factors."""
    if math.isfinite(high - low) and high - low <= 1e3 * scale:
        return low + share * (high - low)
    odds = (share / (1 - share)) ** 3
    if math.isfinite(high - low):
        return low + (high - low) / (1 + (high - low) / (scale * odds))
    if math.isfinite(low):
        return low + scale * odds
    return high - scale / odds if math.isfinite(high) else scale * (odds - 1 / odds)

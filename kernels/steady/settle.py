# ruff: noqa: B023  (a Space calls each lambda at once)
"""The equilibrium that a system reaches from a given state.

A Rosenbrock method follows the trajectory, so that the right one of several equilibria is reached. Its
steps grow without limit as the motion dies down, and in that limit they are Newton's.
"""

from dataclasses import dataclass

from kernels.expr import FALSE, Expr, apply, dot, larger, smaller, symbols_of, where
from kernels.steady.dense import DenseLU, LaneMatrix, flag
from kernels.steady.field import PinnedField
from kernels.steady.graph import entries_of
from kernels.writer import Array

# Sandu and others' RODAS3. The last stage is the error.
_GAMMA = 0.5
_STATE_WEIGHTS = ((), (0,), (2, 0), (2, 0, 1))
_RATE_WEIGHTS = ((), (4,), (1, -1), (1, -1, -8 / 3))

_TOLERANCE = 1e-4
_FLOOR = 1e-9  # of a state's peak: below it the error is not relative, and the state may have vanished
_ENDLESS = 1e14  # a step this long, in units of the field's pace, is Newton's
_BALANCED = 1e-9  # a rate beside its terms
_MOST_STEPS = 5000


@dataclass(frozen=True)
class Settled:
    state: Array
    moved: Array  # 0 for a state that was empty throughout
    is_equilibrium: Expr


def settle(field: PinnedField, start: Array, mask: Expr) -> Settled:
    """Only the lanes of the mask are followed. The result may be unstable: the caller judges that."""
    writer, space = field.writer, field.space
    x, peak, moved, rates = (space.vector() for _ in range(4))
    space.fill(x, lambda i: start[i])
    space.fill(peak, lambda i: larger(abs(start[i]), field.smallest))
    space.fill(moved, lambda i: flag(abs(start[i]) > 0))
    is_linear = not symbols_of(entries_of(field.jacobian))  # then the path cannot matter
    step = writer.variable((_ENDLESS if is_linear else 1e-3) / field.pace)
    active, arrived = writer.variable(mask), writer.variable(FALSE)
    with writer.repeat(_MOST_STEPS):
        field.load(x, field.rates, rates)
        fresh = space.sum(lambda i: flag(abs(rates[i]) > 0) * (1 - moved[i])) > 0
        space.fill(moved, lambda i: larger(moved[i], flag(abs(rates[i]) > 0)), active)
        new, errors, scale = space.vector(), space.vector(), space.vector()
        _rosenbrock_step(field, x, rates, moved, step, new, errors)
        space.fill(scale, lambda i: 1 / (larger(abs(x[i]), abs(new[i])) + _FLOOR * peak[i]))
        error = space.sum(
            lambda i: abs(errors[i]) * scale[i] / _TOLERANCE + _overshoot(x[i], new[i], peak[i])
        )
        error *= 0 if is_linear else 1
        change = space.sum(lambda i: abs(new[i] - x[i]) * scale[i])
        accepted = writer.let(active & (error <= 1))
        space.fill(x, lambda i: _kept_positive(x[i], new[i], peak[i]), accepted)
        space.fill(peak, lambda i: larger(abs(x[i]), peak[i]), accepted)

        endless = step * field.pace >= 0.99 * _ENDLESS
        writer.update(accepted, {arrived: endless & (change < 1e-6) & ~fresh})
        factor = smaller(10, larger(0.8 * apply("pow", error, -1 / 3), 0.1))
        writer.assign({step: smaller(step * factor, _ENDLESS / field.pace)})
        writer.assign({active: active & ~arrived & (step * field.pace > 1e-30)})
        writer.break_unless_any(active)
    _clear_vanished(field, x, peak)
    return Settled(x, moved, writer.let(arrived & field.is_equilibrium(x, _BALANCED)))


def load_jacobian_of_moved(field: PinnedField, x: Array, moved: Array, target: LaneMatrix) -> None:
    """States that never left zero are cut off, so that they stay there whether or not they could invade."""
    space = field.space
    field.load_jacobian(x, target)
    for i in space.each():
        space.fill(target.row(i), lambda j: where(moved[i] * moved[j] > 0, target[i, j], 0))
        field.writer.assign({target[i, i]: where(moved[i] > 0, target[i, i], -field.pace)})


def _rosenbrock_step(
    field: PinnedField, x: Array, rates: Array, moved: Array, step: Expr, new: Array, error: Array
) -> None:
    writer, space, matrix = field.writer, field.space, field.space.matrix()
    inverse = writer.let(1 / step)
    load_jacobian_of_moved(field, x, moved, matrix)
    for i in space.each():
        writer.assign({matrix[i, i]: matrix[i, i] - inverse / _GAMMA})
    factors = DenseLU(space, matrix)
    field.subtract_pull(x, rates)
    stages: list[Array] = []
    for state_weights, rate_weights in zip(_STATE_WEIGHTS, _RATE_WEIGHTS, strict=True):
        if any(state_weights):
            space.fill(new, lambda i: x[i] + dot(state_weights, [stage[i] for stage in stages]))
            field.load(new, field.rates, rates)
            field.subtract_pull(new, rates)
        stage = error if len(stages) == len(_RATE_WEIGHTS) - 1 else space.vector()
        space.fill(
            stage, lambda i: -moved[i] * (rates[i] + inverse * dot(rate_weights, [k[i] for k in stages]))
        )
        factors.solve(stage)
        stages.append(stage)
    space.fill(new, lambda i: new[i] + error[i])


def _overshoot(old: Expr, new: Expr, peak: Expr) -> Expr:
    """Rates often change sharply near zero, so one step may not carry a state across it."""
    return where((old > _FLOOR * peak) & (new < -_FLOOR * peak), 10, 0)


def _kept_positive(old: Expr, new: Expr, peak: Expr) -> Expr:
    """A vanishing state must not overshoot zero, beyond which it might run away."""
    return where((old > 0) & (new < 0) & (-new < _FLOOR * peak), smaller(-new, 0.1 * old), new)


def _clear_vanished(field: PinnedField, x: Array, peak: Array) -> None:
    """Tiny states become exactly zero, unless something still flows into them."""
    writer, space = field.writer, field.space
    before, rates = space.vector(field.space.entries(x)), space.vector()
    tiny = writer.let(where(field.is_equilibrium(x, _BALANCED), 1e-13, _FLOOR))
    space.fill(x, lambda i: where(abs(x[i]) < tiny * peak[i], 0, x[i]))
    with writer.forever():
        field.load(x, field.rates, rates)
        restored = space.sum(lambda i: where(abs(rates[i]) > 0, abs(before[i] - x[i]), 0)) > 0
        writer.break_unless_any(restored)
        space.fill(x, lambda i: where(abs(rates[i]) > 0, before[i], x[i]))

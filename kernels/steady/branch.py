"""The branch of equilibria on which an infection invades, followed by pseudo-arclength continuation.

The invader's transmission is multiplied by a gain. The branch starts with a vanishing amount of
infection at gain = 1/R, and wherever it passes gain = 1 the model itself has an equilibrium. Folds on the
way give the pairs of a backward bifurcation. The coordinates are the logarithms of the states and of the
gain, so sizes do not matter and no state changes sign. Empty states are held at zero.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from kernels.calculus import jacobian
from kernels.expr import FALSE, ZERO, Expr, all_of, apply, equal, larger, smaller, sqrt, walk, where
from kernels.steady.dense import Factors, Space, flag
from kernels.steady.field import Field
from kernels.steady.shelf import Shelf
from kernels.writer import Array

_MOST_STEPS = 600
_MOST_CROSSINGS = 8
_MOST_CORRECTIONS = 5
_MOST_FIRST_CORRECTIONS = 16
_MOST_LANDING_STEPS = 20
_FURTHEST = 0.6  # that a correction may move a point
_KINK = 1e-6  # a step this short is taken whatever the branch does within it
_THRESHOLD = 1e-13  # a gain this near to 1 at the start counts as exactly 1
_HIGHEST_LOG_GAIN = 10


@dataclass(frozen=True)
class Ending:
    started: Expr
    lost: Expr  # it started, but could not be followed to its end


class Branch:
    """A point is a vector of the states and then the gain."""

    def __init__(
        self, field: Field, origin: Array, transmission: Sequence[Expr], choices: Sequence[Expr]
    ) -> None:
        """`transmission` is the part of each rate that the gain scales."""
        self.field, self.writer, self.origin = field, field.writer, origin
        self.space, self.gain = Space(field.writer, field.space.size + 1), field.space.size
        self._transmission, self._choices = transmission, choices
        self.crossings = Shelf(Space(self.writer, 2 * self.space.size), _MOST_CROSSINGS)

    def follow(self, start: Array, direction: Array, mask: Expr) -> Ending:
        """Put a point near each passage of gain = 1, followed by its tangent, on the shelf of crossings."""
        writer, space, gain = self.writer, self.space, self.gain
        point, tangent = space.vector(space.entries(start)), space.vector(space.entries(direction))
        trial, turned, border = (space.vector() for _ in range(3))
        active = writer.variable(mask)
        started, has_side, ended = (writer.variable(FALSE) for _ in range(3))
        step, level = writer.variable(0), writer.variable(0)  # the level is the logarithm of the gain
        with writer.repeat(_MOST_STEPS):
            space.fill(trial, lambda i: point[i] * apply("exp", step * tangent[i]))
            careless = writer.let(step < _KINK)
            # A kink can turn the branch by any angle, but the invader keeps growing or shrinking through it.
            sense = writer.let(where(space.sum(lambda i: direction[i] * tangent[i]) < 0, -1, 1))
            space.fill(border, lambda i: where(careless, sense * direction[i], tangent[i]))
            distance = self._correct(trial, border, turned, active, careless)
            reached = writer.let(apply("log", trial[gain]))
            resolved = ~has_side | _is_resolved(level, reached, step * tangent[gain], step * turned[gain])
            smooth = (
                (distance < _FURTHEST)
                & (self._cosine(tangent, turned) > 0.5)
                & self._on_one_piece(point, trial)
            )
            valid = active & (distance < math.inf) & (started | self._is_at_origin(trial))
            accepted = writer.let(valid & ((smooth & resolved) | careless))

            crosses = writer.let(accepted & has_side & _differ_in_sign(level, reached))
            with writer.when_any(crosses):
                share, crossing = writer.let(level / (level - reached)), writer.array(2 * space.size)
                space.fill(crossing, lambda i: _between(point[i], trial[i], share))
                space.fill(Array(crossing.start + space.size), lambda i: tangent[i] + turned[i])
                self.crossings.append(crossing, crosses)
            space.fill(point, lambda i: trial[i], accepted)
            space.fill(tangent, lambda i: turned[i], accepted)
            writer.update(accepted, {level: reached, has_side: has_side | (abs(reached) > _THRESHOLD)})
            writer.update(accepted, {ended: self._has_ended(point, tangent, level)})
            longer = where(started, step * smaller(sqrt(0.5 * _FURTHEST / distance), 2.5), 1)
            writer.assign({step: where(accepted, self._limited(longer, tangent, level), 0.4 * step)})
            writer.assign({started: started | accepted})
            writer.assign({active: active & ~ended & (step > 1e-3 * _KINK)})
            writer.break_unless_any(active)
        return Ending(*writer.let_all([started, (started & ~ended) | self.crossings.overflowed]))

    def land(self, point: Array, mask: Expr) -> Expr:
        """Move one of the crossings to gain = 1. Gives the lanes in which that reached an equilibrium."""
        writer, space, gain = self.writer, self.space, self.gain
        border, tangent = Array(point.start + space.size), space.vector()
        active, change = writer.variable(mask), writer.variable(math.inf)
        with writer.repeat(_MOST_LANDING_STEPS):
            across = self._newton_step(point, border, tangent, active)
            # The tangent's error is like the distance from the branch, and must be small beside its slope.
            needed = writer.let((1 - point[gain]) / (point[gain] * tangent[gain]))
            trusted = across < larger(0.3 * abs(tangent[gain]), 1e-12)
            along = writer.let(where(trusted, smaller(larger(needed, -0.5), 0.5), 0))
            space.fill(point, lambda i: point[i] * (1 + along * tangent[i]), active)
            writer.update(active, {change: larger(across, abs(needed))})
            writer.assign({active: active & (change > 1e-8)})
            writer.break_unless_any(active)
        # Just above a threshold rounding keeps the steps from shrinking, so the rates decide.
        return writer.let(mask & (change < 0.5) & self.field.is_equilibrium(point, 1e-11))

    def _is_at_origin(self, point: Array) -> Expr:
        origin = self.origin
        return self.field.space.all(lambda i: equal(origin[i], 0) | (abs(point[i] / origin[i] - 1) < 1e-3))

    def _on_one_piece(self, a: Array, b: Array) -> Expr:
        """Whether min, max, abs and where make the same choices at both points."""
        choices = zip(self.field.at(a, self._choices), self.field.at(b, self._choices), strict=True)
        return all_of((x & y) | (~x & ~y) for x, y in choices)

    def _cosine(self, a: Array, b: Array) -> Expr:
        ab, aa, bb = (self.space.sum(lambda i: x[i] * y[i]) for x, y in ((a, b), (a, a), (b, b)))
        return ab / sqrt(aa * bb)

    def _correct(self, point: Array, border: Array, turned: Array, mask: Expr, careless: Expr) -> Expr:
        """Move the point onto the branch, and give the distance moved: infinite if that failed."""
        writer = self.writer
        active, distance, converged = writer.variable(mask), writer.variable(0), writer.variable(FALSE)
        with writer.repeat(_MOST_FIRST_CORRECTIONS) as done:
            change = self._newton_step(point, border, turned, active)
            # Only the side of gain = 1 matters, so the further from it, the rougher the point may be.
            enough = smaller(0.1 * abs(point[self.gain] - 1), 0.04)
            is_close = (change <= enough) | ((done.in_lanes > 1) & (change < 1e-7))
            writer.update(active, {distance: distance + change, converged: is_close})
            hopeful = careless | ((distance < 1) & (done.in_lanes < _MOST_CORRECTIONS))
            writer.assign({active: active & ~converged & hopeful & (distance < math.inf)})
            writer.break_unless_any(active)
        return writer.let(where(converged, distance, math.inf))

    def _newton_step(self, point: Array, border: Array, tangent: Array, mask: Expr) -> Expr:
        """A step at right angles to `border`. Gives its largest relative change; infinite for NaN."""
        writer, space = self.writer, self.space
        change, along = space.vector(), space.vector([0] * self.gain + [1])
        factors = self._linearised(point, border, change, mask)
        factors.solve(change)
        factors.solve(along)
        scale = writer.let(1 / space.largest(lambda i: abs(along[i])))
        space.fill(tangent, lambda i: along[i] * scale, mask)
        space.fill(point, lambda i: point[i] * where(change[i] > -1, 1 + change[i], 0.1), mask)
        finite = abs(space.sum(lambda i: change[i])) < math.inf
        return writer.let(where(finite, space.largest(lambda i: abs(change[i])), math.inf))

    def _linearised(self, point: Array, border: Array, residual: Array, mask: Expr) -> Factors:
        field, writer, states = self.field, self.writer, self.field.space
        matrix, new, excess = self.space.matrix(), states.vector(), writer.let(point[self.gain] - 1)
        rates = [rate + excess * part for rate, part in zip(field.rates, self._transmission, strict=True)]
        field.load(point, rates, residual)
        # A flow that begins only above some level fills a state that was empty so far.
        fills = [equal(point[i], 0) & (residual[i] > 0) for i in range(states.size)]
        writer.update(
            mask, {point[i]: where(f, residual[i] / field.pace, point[i]) for i, f in enumerate(fills)}
        )
        field.load(point, self._transmission, new)
        field.subtract_pull(point, residual)
        field.load_jacobian(point, matrix, jacobian(rates, field.names))
        for i in states.each():
            empty = writer.let(equal(point[i], 0))
            states.fill(matrix.row(i), lambda j: where(equal(point[j], 0), 0, matrix[i, j] * point[j]))
            writer.assign({matrix[i, self.gain]: new[i] * point[self.gain]})
            scale = writer.let(where(empty, 0, 1 / self.space.largest(lambda j: abs(matrix[i, j]))))
            self.space.fill(matrix.row(i), lambda j: matrix[i, j] * scale)
            writer.assign({matrix[i, i]: matrix[i, i] + flag(empty), residual[i]: -residual[i] * scale})
        self.space.fill(matrix.row(self.gain), lambda j: border[j])
        writer.assign({residual[self.gain]: ZERO})
        return Factors(self.space, matrix)

    def _limited(self, step: Expr, tangent: Array, level: Expr) -> Expr:
        """While the invader is too rare to change anything, one long step skips to where it matters."""
        effect = self.field.space.largest(lambda i: where(equal(self.origin[i], 0), 0, abs(tangent[i])))
        effect = larger(larger(effect, abs(tangent[self.gain])), 1e-18)
        skip = apply("log", 0.03 * smaller(larger(abs(level), 1e-11), 1) / effect)
        return larger(skip, smaller(step, larger(2, smaller(abs(level), 5))))

    def _has_ended(self, point: Array, tangent: Array, level: Expr) -> Expr:
        """Whether the gain has left for good, or a state has been used up or has exploded."""
        states, origin = self.field.space, self.origin
        left = states.fold(smaller, 1, lambda i: where(equal(origin[i], 0), 1, abs(point[i] / origin[i])))
        size = states.largest(lambda i: point[i]) / larger(states.largest(lambda i: origin[i]), 1)
        limit = where(level > 0, 1e-6, 1e-24)
        return (
            ((level > _HIGHEST_LOG_GAIN) & (tangent[self.gain] > 0.1)) | (left < limit) | (size * limit > 1e9)
        )


def choices_in(rates: Iterable[Expr], states: Collection[str]) -> list[Expr]:
    """The conditions on the states at which the rates have a kink or a jump."""
    nodes = [node for node in walk(rates) if not node.symbols.isdisjoint(states)]
    return [
        *(node for node in nodes if node.op in ("lt", "le")),
        *(node.args[0] < node.args[1] for node in nodes if node.op in ("min", "max")),
        *(node.args[0] < 0 for node in nodes if node.op == "abs"),
    ]


def _differ_in_sign(a: Expr, b: Expr) -> Expr:
    return ((a < 0) & (b >= 0)) | ((a >= 0) & (b < 0))


def _is_resolved(before: Expr, after: Expr, slope_before: Expr, slope_after: Expr) -> Expr:
    """Whether the cubic with these ends and slopes clearly passes zero once, or clearly not at all."""
    rise = after - before
    bend = larger(abs(slope_before - rise), abs(slope_after - rise))
    keeps_off = ~_differ_in_sign(before, after) & (smaller(abs(before), abs(after)) > 0.5 * bend)
    return keeps_off | (bend < 0.6 * abs(rise))


def _between(a: Expr, b: Expr, share: Expr) -> Expr:
    return where(equal(a, 0), b, a * apply("exp", share * apply("log", b / a)))

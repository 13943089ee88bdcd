# ruff: noqa: B023  (a Space calls each lambda at once)
"""The branch of equilibria on which an infection invades, followed by pseudo-arclength continuation.

The invader's transmission is multiplied by a gain. The branch starts with a vanishing amount of
infection at gain = 1/R, and wherever it passes gain = 1 the model itself has an equilibrium. Folds on the
way give the pairs of a backward bifurcation. Lengths are measured in the logarithms of the states and of
the gain, and the logarithm of the gain is called the level.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from kernels.equilibria.corrector import Corrector
from kernels.expr import FALSE, Expr, all_of, apply, equal, larger, smaller, sqrt, walk, where
from kernels.steady.dense import Space
from kernels.steady.field import Field
from kernels.steady.shelf import Shelf
from kernels.writer import Array

_ATTEMPTS = 3  # each with more exact points than the last
_MOST_STEPS = 600
_MOST_CROSSINGS = 8
_MOST_CORRECTIONS = 5
_MOST_CARELESS_CORRECTIONS = 16
_MOST_LANDING_STEPS = 20
_FURTHEST = 0.6  # that a correction may move a point
_KINK = 1e-6  # a step this short is taken whatever the branch does within it
_THRESHOLD = 1e-13  # a gain this near to 1 at the start counts as exactly 1
_HIGHEST_LEVEL = 7


@dataclass(frozen=True)
class Ending:
    started: Expr
    lost: Expr  # it started, but could not be followed to its end


class Branch:
    def __init__(
        self, field: Field, origin: Array, transmission: Sequence[Expr], choices: Sequence[Expr]
    ) -> None:
        """`origin` is the equilibrium that is invaded, and `choices` are those of `choices_in`."""
        self.field, self.writer, self._choices = field, field.writer, choices
        self._corrector = Corrector(field, transmission, is_smooth=not choices)
        self.space, self._gain = self._corrector.space, self._corrector.gain
        self.crossings = Shelf(Space(self.writer, 2 * self.space.size), _MOST_CROSSINGS)
        self._per_origin = field.space.vector(
            [where(equal(x, 0), 0, 1 / x) for x in field.space.entries(origin)]
        )
        self._roughness = self.writer.variable(0.1)
        self._per_largest = self.writer.let(1 / larger(field.space.largest(lambda i: origin[i]), 1))

    def follow(self, start: Array, direction: Array, mask: Expr) -> Ending:
        """Put a point near each passage of gain = 1, followed by its tangent, on the shelf of crossings."""
        writer = self.writer
        started, lost = writer.variable(FALSE), writer.variable(mask)
        with writer.repeat(_ATTEMPTS):
            writer.update(lost, {self.crossings.count: 0})
            ending = self._attempt(start, direction, writer.let(lost))
            writer.assign(
                {
                    started: started | ending.started,
                    lost: ending.lost,
                    self._roughness: 0.03 * self._roughness,
                }
            )
            writer.break_unless_any(lost)
        return Ending(*writer.let_all([started, lost]))

    def _attempt(self, start: Array, direction: Array, mask: Expr) -> Ending:
        writer, space, gain = self.writer, self.space, self._gain
        point, tangent = space.vector(space.entries(start)), space.vector(space.entries(direction))
        trial, turned, border, bend = (
            space.vector(),
            space.vector(),
            space.vector(),
            space.vector([0] * space.size),
        )
        active = writer.variable(mask)
        started, has_side, ended = (writer.variable(FALSE) for _ in range(3))
        step, level = writer.variable(0), writer.variable(0)
        with writer.repeat(_MOST_STEPS):
            careless = writer.let(step < _KINK)
            space.fill(trial, lambda i: point[i] * _nearly_exp(step * (tangent[i] + step * bend[i])))
            self._choose_border(border, tangent, direction, careless)
            distance = self._correct(trial, border, turned, active, careless)
            reached = writer.let(apply("log", trial[gain]))
            resolved = ~has_side | _is_resolved(level, reached, step * tangent[gain], step * turned[gain])
            smooth = (distance < _FURTHEST) & self._goes_on(point, trial, tangent, turned)
            accepted = writer.let(active & (distance < math.inf) & ((smooth & resolved) | careless))

            crosses = accepted & has_side & _differ_in_sign(level, reached)
            self._note_crossing(point, trial, turned, level / (level - reached), writer.let(crosses))
            per_step = writer.let(where(careless, 0, 0.5 / step))
            space.fill(bend, lambda i: (turned[i] - tangent[i]) * per_step, accepted)
            space.fill(point, lambda i: trial[i], accepted)
            space.fill(tangent, lambda i: turned[i], accepted)
            writer.update(accepted, {level: reached, has_side: has_side | (abs(reached) > _THRESHOLD)})
            writer.update(accepted, {ended: self._has_ended(point, tangent, level)})
            longer = where(started, step * smaller(sqrt(0.2 / distance), 1.6), 1)
            writer.assign({step: where(accepted, self._limited(longer, tangent, level), 0.5 * step)})
            writer.assign({started: started | accepted})
            writer.assign({active: active & ~ended & (step > 1e-3 * _KINK)})
            writer.break_unless_any(active)
        return Ending(*writer.let_all([started, (started & ~ended) | self.crossings.overflowed]))

    def land(self, crossing: Array, mask: Expr) -> Expr:
        """Move one of the crossings to gain = 1. Gives the lanes in which that reached an equilibrium."""
        writer, space, gain = self.writer, self.space, self._gain
        point, border, tangent = crossing, Array(crossing.start + space.size), space.vector()
        active, change = writer.variable(mask), writer.variable(math.inf)
        with writer.repeat(_MOST_LANDING_STEPS):
            across = self._corrector.step(point, border, tangent, active)
            needed = writer.let((1 - point[gain]) / (point[gain] * tangent[gain]))
            # The tangent's error is like the distance from the branch, and must be small beside its slope.
            trusted = across < larger(0.3 * abs(tangent[gain]), 1e-12)
            along = writer.let(where(trusted, smaller(larger(needed, -0.5), 0.5), 0))
            space.fill(point, lambda i: point[i] * (1 + along * tangent[i]), active)
            writer.update(active, {change: larger(across, abs(needed))})
            writer.assign({active: active & (change > 1e-8)})
            writer.break_unless_any(active)
        # Just above a threshold rounding keeps the steps from shrinking, so the rates decide.
        return writer.let(mask & (change < 0.5) & self.field.is_equilibrium(point, 1e-11))

    def _choose_border(self, border: Array, tangent: Array, direction: Array, careless: Expr) -> None:
        """A kink can turn the branch by any angle, but the invader keeps growing or shrinking through it."""
        space = self.space
        space.fill(border, lambda i: tangent[i])
        with self.writer.when_any(careless):
            sense = self.writer.let(where(space.sum(lambda i: direction[i] * tangent[i]) < 0, -1, 1))
            space.fill(border, lambda i: sense * direction[i], careless)

    def _correct(self, point: Array, border: Array, tangent: Array, mask: Expr, careless: Expr) -> Expr:
        """Move the point onto the branch, and give the distance moved: infinite if that failed."""
        writer = self.writer
        active, distance, converged = writer.variable(mask), writer.variable(0), writer.variable(FALSE)
        with writer.repeat(_MOST_CARELESS_CORRECTIONS) as done:
            change = self._corrector.step(point, border, tangent, active)
            # Only the side of gain = 1 matters, so the further from it, the rougher the point may be.
            enough = self._roughness * smaller(1.5 * abs(point[self._gain] - 1), 1)
            is_close = (change <= enough) | ((done.in_lanes > 1) & (change < 1e-7))
            writer.update(active, {distance: distance + change, converged: is_close})
            hopeful = careless | ((distance < _FURTHEST) & (done.in_lanes < _MOST_CORRECTIONS))
            writer.assign({active: active & ~converged & hopeful & (distance < math.inf)})
            writer.break_unless_any(active)
        return writer.let(where(converged, distance, math.inf))

    def _goes_on(self, old: Array, new: Array, tangent: Array, turned: Array) -> Expr:
        """Whether a step turned gently, and neither passed a kink nor was thrown back by one."""
        space, field = self.space, self.field
        pairs = (tangent, turned), (tangent, tangent), (turned, turned)
        ab, aa, bb = (space.sum(lambda i: a[i] * b[i]) for a, b in pairs)
        gentle = 4 * ab * abs(ab) > aa * bb
        if not self._choices:
            return gentle
        progress = space.sum(lambda i: tangent[i] * (new[i] - old[i]) / (new[i] + old[i] + 1e-300))
        choices = zip(field.at(old, self._choices), field.at(new, self._choices), strict=True)
        return gentle & (progress > 0) & all_of((a & b) | (~a & ~b) for a, b in choices)

    def _note_crossing(self, old: Array, new: Array, tangent: Array, share: Expr, mask: Expr) -> None:
        writer, space = self.writer, self.space
        with writer.when_any(mask):
            share, crossing = writer.let(share), writer.array(2 * space.size)
            space.fill(crossing, lambda i: old[i] + share * (new[i] - old[i]))
            space.fill(Array(crossing.start + space.size), lambda i: tangent[i])
            self.crossings.append(crossing, mask)

    def _limited(self, step: Expr, tangent: Array, level: Expr) -> Expr:
        """While the invader is too rare to change anything, one long step skips to where it matters."""
        slope = tangent[self._gain]
        effect = self.field.space.largest(lambda i: where(equal(self._per_origin[i], 0), 0, abs(tangent[i])))
        noticeable = 0.06 * smaller(larger(abs(level), 1e-11), 1)
        skip = math.log(2) * (
            _rough_log2(noticeable) - _rough_log2(larger(larger(effect, abs(slope) - 1e-15), 1e-19))
        )
        approach = where(level * slope < 0, larger(1, -0.5 * level / slope), math.inf)
        return larger(skip, smaller(smaller(step, approach), larger(2.5, smaller(abs(level), 5))))

    def _share_left(self, point: Array) -> Expr:
        """Of the state that has shrunk most since the origin."""
        shares = self._per_origin
        return self.field.space.fold(
            smaller, 1, lambda i: where(equal(shares[i], 0), 1, point[i] * shares[i])
        )

    def _has_ended(self, point: Array, tangent: Array, level: Expr) -> Expr:
        """Whether the gain has left for good, or a state has been used up or has exploded."""
        size = self.field.space.largest(lambda i: point[i]) * self._per_largest
        limit = where(level > 0, 1e-6, 1e-24)
        has_left = (level > _HIGHEST_LEVEL) & (tangent[self._gain] > 0.1)
        return has_left | (self._share_left(point) < limit) | (size * limit > 1e9)


def choices_in(rates: Iterable[Expr], states: Collection[str]) -> list[Expr]:
    """The conditions on the states at which the rates have a kink or a jump."""
    nodes = [node for node in walk(rates) if not node.symbols.isdisjoint(states)]
    return [
        *(node for node in nodes if node.op in ("lt", "le")),
        *(node.args[0] < node.args[1] for node in nodes if node.op in ("min", "max")),
        *(node.args[0] < 0 for node in nodes if node.op == "abs"),
    ]


def _rough_log2(x: Expr) -> Expr:
    return apply("rough_log2", x)


def _nearly_exp(x: Expr) -> Expr:
    """Positive, and within 1% up to x = 6: all that a predictor needs, for a third of the cost."""
    y = x * (1 / 64)
    return (1 + y * (1 + 0.5 * y)) ** 64


def _differ_in_sign(a: Expr, b: Expr) -> Expr:
    return ((a < 0) & (b >= 0)) | ((a >= 0) & (b < 0))


def _is_resolved(before: Expr, after: Expr, slope_before: Expr, slope_after: Expr) -> Expr:
    """Whether the cubic with these ends and slopes clearly passes zero once, or clearly not at all."""
    rise = after - before
    bend = larger(abs(slope_before - rise), abs(slope_after - rise))
    keeps_off = ~_differ_in_sign(before, after) & (smaller(abs(before), abs(after)) > 0.5 * bend)
    return keeps_off | (bend < 0.8 * abs(rise))

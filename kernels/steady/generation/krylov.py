"""The spectral radius of a large matrix with no negative entry, from its products with vectors.

For any positive x, the radius lies between the least and the greatest of (K x) / x (Collatz and Wielandt).
Only that bracket accepts a result. Arnoldi's method merely proposes the vectors, in the scale of the
last one, so that small entries become as accurate as large ones.
"""

import math
from collections.abc import Callable

from kernels.expr import Expr, equal, larger, smaller, sqrt, where
from kernels.steady.dense import LaneMatrix, Space
from kernels.steady.perron import normalise
from kernels.writer import Array, Index

Product = Callable[[Array, Array], None]  # writes K times the first vector to the second

_TOLERANCE = 1e-13
_DEPTH = 18
_MOST_CYCLES = 14
_MOST_NEWTON_STEPS = 80
# A cycle's products: three that test and smooth x, one that tests a part of it, then Arnoldi's.
_PART, _ARNOLDI = 3, 4


class KrylovRadius:
    """Finds the radius `value` and its `vector`. Where `is_open`, the caller must use another method."""

    def __init__(self, space: Space, product: Product, mask: Expr, guess: Array | None = None) -> None:
        writer = self._writer = space.writer
        self._space, self._depth = space, min(space.size, _DEPTH)
        self.vector = guess or space.ones()
        self._ratios, self._source, self._image = (space.vector() for _ in range(3))
        stride = space.size | 1  # rows a power of two apart would compete for a few sets of the cache
        self._basis = LaneMatrix(writer.array((self._depth + 1) * stride), stride)
        self._hessenberg = LaneMatrix(writer.array((self._depth + 1) * self._depth), self._depth)
        self.value, self.is_open = writer.variable(math.nan), writer.variable(mask)
        with writer.repeat(_MOST_CYCLES):
            # The steps share one loop, so that the product is written once.
            with writer.repeat(_ARNOLDI + self._depth) as turn:
                self._choose(turn)
                product(self._source, self._image)
                self._learn(turn)
                writer.break_unless_any(self.is_open)
            writer.break_unless_any(self.is_open)
            self._restart()

    def _choose(self, turn: Index) -> None:
        writer, space, x = self._writer, self._space, self.vector
        with writer.when_any(turn.in_lanes < _PART):
            space.fill(self._source, lambda i: x[i])
        with writer.when_any(equal(turn.in_lanes, _PART)):
            least = writer.let(self.value * (1 - _TOLERANCE))
            space.fill(self._source, lambda i: where(self._ratios[i] >= least, x[i], 0))
            space.fill(self._basis.row(0), lambda _: space.size**-0.5)
        with writer.when_any(turn.in_lanes >= _ARNOLDI):
            space.fill(self._source, lambda i: x[i] * self._basis[turn - _ARNOLDI, i])

    def _learn(self, turn: Index) -> None:
        writer = self._writer
        with writer.when_any(turn.in_lanes < _PART):
            self._test(turn.in_lanes)
        with writer.when_any(equal(turn.in_lanes, _PART)):
            self._test_part()
        with writer.when_any(turn.in_lanes >= _ARNOLDI):
            self._orthogonalise(turn - _ARNOLDI)

    def _test(self, turn: Expr) -> None:
        writer, space, x, image, ratios = self._writer, self._space, self.vector, self._image, self._ratios
        upper, lower, whole = writer.variable(0), writer.variable(math.inf), writer.variable(0)
        for i in space.each():
            ratio = writer.let(image[i] / x[i])
            changes = {upper: larger(ratio, upper), lower: smaller(ratio, lower), whole: whole + ratio}
            writer.assign({ratios[i]: ratio, **changes})
        value = where(abs(whole) < math.inf, upper, math.nan)
        writer.update(self.is_open, {self.value: value, self.is_open: value - lower > _TOLERANCE * value})
        with writer.when_any(self.is_open & (turn < _PART - 1)):
            with writer.when_any(turn > 0):  # a geometric mean ends the swing between hosts and vectors
                space.fill(image, lambda i: sqrt(x[i] * image[i]))
            normalise(space, image, x, self.is_open)

    def _test_part(self) -> None:
        """In a reducible matrix the other entries fade away. Any part of x gives a lower bound."""
        space, x, part = self._space, self.vector, self._source
        least = self._writer.let(self.value * (1 - 2 * _TOLERANCE))
        faded = self._writer.let(10 * _TOLERANCE * self.value)
        closed = space.all(
            lambda i: (
                ((part[i] > 0) & (self._image[i] >= least * x[i]))
                | ((part[i] <= 0) & (x[i] * (self.value - self._ratios[i]) <= faded))
            )
        )
        self._writer.assign({self.is_open: self.is_open & ~closed})

    def _orthogonalise(self, j: Index) -> None:
        writer, space, basis, h = self._writer, self._space, self._basis, self._hessenberg
        new = basis.row(j + 1)
        space.fill(new, lambda i: self._image[i] / (self.vector[i] * self.value))
        with writer.repeat(j + 1) as k:
            writer.assign({h[k, j]: 0})
        with writer.repeat(2), writer.repeat(j + 1) as k:  # once would leave too much rounding error
            share = space.dot(basis.row(k), new)
            writer.assign({h[k, j]: h[k, j] + share})
            space.fill(new, lambda i: new[i] - share * basis[k, i])
        length = writer.let(sqrt(space.dot(new, new)))
        # Once nothing is left the basis goes on with zeros, which add only eigenvalues of 0.
        inverse = writer.let(where(length > 1e-15, 1 / length, 0))
        space.fill(new, lambda i: new[i] * inverse)
        writer.assign({h[j + 1, j]: where(length > 1e-15, inverse, 1)})  # its inverse is what is used

    def _restart(self) -> None:
        """Start again from the Ritz vector whose value Newton's method reaches from the upper bound."""
        writer, space, x, factor = self._writer, self._space, self.vector, self._image
        y, slopes = writer.array(self._depth), writer.array(self._depth)
        root, moving = writer.variable(1), writer.variable(self.is_open)
        with writer.repeat(_MOST_NEWTON_STEPS + 1) as turn:
            step = self._newton_step(root, y, slopes)
            writer.break_unless_any(moving & (turn.in_lanes < _MOST_NEWTON_STEPS))
            writer.update(moving, {root: root - step, moving: abs(step) > 1e-10 * abs(root)})
        space.fill(factor, lambda _: 1)
        with writer.repeat(self._depth, 1) as k:
            share = writer.let(y[k] / y[0] * math.sqrt(space.size))
            space.fill(factor, lambda i: factor[i] + share * self._basis[k, i])
        space.fill(factor, lambda i: x[i] * smaller(larger(abs(factor[i]), 1e-8), 1e8))
        normalise(space, factor, x, self.is_open)

    def _newton_step(self, root: Expr, y: Array, slopes: Array) -> Expr:
        """Use Hyman's method: solve all but the first row of (H - root) y = 0, from the last upwards."""
        writer, h, last = self._writer, self._hessenberg, self._depth - 1
        writer.assign({y[last]: 1, slopes[last]: 0})
        rest, slope = writer.variable(0), writer.variable(0)
        with writer.repeat(self._depth) as done:
            i = done * -1 + last
            writer.assign({rest: root * y[i], slope: root * slopes[i] + y[i]})
            with writer.repeat(self._depth, i) as k:
                writer.assign({rest: rest - h[i, k] * y[k], slope: slope - h[i, k] * slopes[k]})
            with writer.when_any(i.in_lanes > 0):
                writer.assign({y[i - 1]: rest * h[i, i - 1], slopes[i - 1]: slope * h[i, i - 1]})
        return writer.let(rest / slope)

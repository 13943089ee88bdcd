"""Every branch of equilibria within a range of one parameter."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernels.equilibria.problem import Floats
from kernels.expr import Expr
from sweep.dynamics._bifurcation.curve import EquilibriumCurve, Point, Window
from sweep.dynamics._bifurcation.face import face_field
from sweep.dynamics._bifurcation.tracing import End, trace
from sweep.dynamics._stability.dynamics import ReducedModel

_MOST_POINTS = 15_000
_SAME_POINT = 1e-4  # in units of arclength
_PROBE = 0.01


@dataclass(frozen=True)
class DiagramBranch:
    curve: EquilibriumCurve
    points: list[Point]

    @cached_property
    def coordinates(self) -> Floats:
        return np.array([point.x for point in self.points])

    def covers(self, x: Floats) -> bool:
        near = abs((self.coordinates[:-1] - x) / self.curve.window.units(x)).max(axis=1) < 1
        return any(self.curve.passes(self.points[i], self.points[i + 1], x) for i in np.flatnonzero(near))


class Diagram:
    """Branches are followed from seeds, and from each crossing that an earlier branch reveals."""

    def __init__(self, dynamics: ReducedModel, window: Window, anchors: Mapping[str, Expr]) -> None:
        self._dynamics, self._window, self._anchors = dynamics, window, anchors
        self._pending: deque[Point | Floats] = deque()
        self._flagged: list[Floats] = []
        self.branches: list[DiagramBranch] = []
        self.problems: list[str] = []

    def explore(self, seeds: list[Floats]) -> None:
        """Seeds with most zeros go first, since a crossing is located best on the simpler branch."""
        self._pending.extend(sorted(seeds, key=lambda x: np.count_nonzero(x[:-1])))
        while self._pending and sum(len(branch.points) for branch in self.branches) < _MOST_POINTS:
            item = self._pending.popleft()
            if isinstance(item, Point):
                self._switch(item)
            elif not self._covers(item):
                self._start_from(item)
        if self._pending:
            self.problems.append("There are too many branches to follow them all. Narrow the range.")

    def _start_from(self, seed: Floats) -> None:
        curve = self._curve(seed[:-1] == 0)
        tangent = curve.tangent(seed)
        if tangent is not None and (start := curve.correct(seed, tangent)):
            self._follow(curve, [start, start.reversed()], at_crossing=False)
        else:
            self._report("No single branch leads through an equilibrium", seed, "so it is left out")

    def _switch(self, crossing: Point) -> None:
        curve = self._curve((crossing.x[:-1] == 0) & (crossing.exits[0][:-1] == 0))
        starts = [Point(crossing.x, tangent, self._dynamics) for tangent in crossing.exits]
        probe = curve.correct(crossing.x + _PROBE * starts[0].tangent, starts[0].tangent)
        if probe is None or not self._covers(probe.x):
            self._follow(curve, starts, at_crossing=True)

    def _follow(self, curve: EquilibriumCurve, starts: list[Point], at_crossing: bool) -> None:
        """`starts` has one point for each direction in which to go."""
        points = starts[:1]
        for index, start in enumerate(starts):
            half = trace(curve, start, at_crossing)
            points = half.points[::-1] + points if index else points + half.points
            last = (half.points or [start])[-1].x
            if half.end is End.CLOSED:
                break
            if half.end is End.LOST:
                self._report("A branch could not be followed further", last, "so the diagram may lack a part")
            elif half.end is End.UNBOUNDED:
                self._report("A branch grows without bound", last, "and is cut off there")
            elif self._window.low < last[-1] < self._window.high:
                self._pending.append(last)
        if len(points) > 1:
            self.branches.append(DiagramBranch(curve, [self._noted(curve, point) for point in points]))

    def _noted(self, curve: EquilibriumCurve, point: Point) -> Point:
        """Return the point, without its flag if another branch has flagged it already."""
        if point.bifurcation == "none":
            return point
        if any(curve.distance(point.x, x) < _SAME_POINT for x in self._flagged):
            return replace(point, bifurcation="none", direction="none", period=np.nan)
        self._flagged.append(point.x)
        if point.exits:
            self._pending.appendleft(point)
        return point

    def _curve(self, at_zero: np.ndarray) -> EquilibriumCurve:
        zeros = frozenset(name for name, zero in zip(self._dynamics.states, at_zero, strict=True) if zero)
        return EquilibriumCurve(
            self._dynamics, face_field(self._dynamics, zeros, self._anchors), self._window
        )

    def _covers(self, x: Floats) -> bool:
        return any(branch.covers(x) for branch in self.branches)

    def _report(self, what: str, x: Floats, consequence: str) -> None:
        problem = f"{what} at {self._dynamics.varied[0]} = {x[-1]:.6g}, {consequence}."
        if problem not in self.problems:
            self.problems.append(problem)

"""Following a curve in one direction until it ends."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from sweep.dynamics._bifurcation.bounds import FeasibleBounds
from sweep.dynamics._bifurcation.curve import EquilibriumCurve, Point
from sweep.dynamics._bifurcation.special import special_point

_FIRST_STEP, _LARGEST_STEP, _SMALLEST_STEP = 1e-3, 0.1, 1e-7
_LAST_STEP = 1e-5  # to a bound, which is taken along the tangent: the equations may be singular there
_LARGEST_TURN = 0.15  # radians
_MOST_POINTS = 5000
_UNBOUNDED = 1e4  # times the largest typical size


class End(Enum):
    BOUND = auto()
    CLOSED = auto()
    UNBOUNDED = auto()
    LOST = auto()


@dataclass(frozen=True)
class Trace:
    points: list[Point]  # after the start
    end: End


def trace(curve: EquilibriumCurve, start: Point, at_crossing: bool) -> Trace:
    """Where two curves cross an eigenvalue is zero, so its sign is watched only from a little way off."""
    points, step = [start], _FIRST_STEP
    while len(points) < _MOST_POINTS:
        last = points[-1]
        watches_signs = not at_crossing or len(points) > 2 or _is_clear_of(curve, start, last)
        bounds = FeasibleBounds(curve.dynamics, curve.window, last.x)
        room = bounds.room(last.tangent)
        if room < _LAST_STEP:
            end = curve.point(bounds.reached(last.tangent), last.tangent) if room > 1e-9 else None
            return Trace(points[1:] + ([end] if end else []), End.BOUND)
        if abs(last.x[:-1]).max(initial=0) > _UNBOUNDED * curve.window.largest.max(initial=1):
            return Trace(points[1:], End.UNBOUNDED)
        if (new := _advance(curve, last, min(step, 0.9 * room), watches_signs)) is None:
            if not (beyond := _round_corner(curve, last)):
                break
            points += beyond
            continue
        closed = len(points) > 3 and curve.passes(last, new, start.x)
        new = start if closed else new
        if watches_signs and not (closed and at_crossing) and _bifurcates(last, new):
            points.append(special_point(curve, last, new))
        points = [*points, new] if watches_signs else [start, new]
        if closed:
            return Trace(points[1:], End.CLOSED)
        step = min(_LARGEST_STEP * (4 if curve.dynamics.is_large else 1), 1.5 * curve.distance(last.x, new.x))
    return Trace(points[1:], End.LOST)


def _is_clear_of(curve: EquilibriumCurve, start: Point, last: Point) -> bool:
    return bool(abs((last.x - start.x) / curve.window.spans(start.x)).max() > 1e-7)


def _advance(curve: EquilibriumCurve, last: Point, step: float, watches_signs: bool) -> Point | None:
    """Take the longest step, up to `step`, that stays on the curve and passes at most one bifurcation."""
    while step >= _SMALLEST_STEP:
        guess = last.x + step * last.tangent
        new = curve.correct(guess, last.tangent)
        if (
            new is not None
            and curve.distance(guess, new.x) < 0.3 * step
            and curve.angle(last, new) < _LARGEST_TURN
            and FeasibleBounds(curve.dynamics, curve.window, new.x).inside
            and (not watches_signs or step < _LAST_STEP or _at_most_one_change(last, new))
        ):
            return new
        step /= 2
    return None


def _bifurcates(a: Point, b: Point) -> bool:
    """In a large model mode after mode turns unstable, so only a change of stability or a fold counts."""
    matters = not (a.unstable_modes and b.unstable_modes) or a.tangent[-1] * b.tangent[-1] < 0
    return a.unstable_modes != b.unstable_modes and (matters or not a.dynamics.is_large)


def _at_most_one_change(a: Point, b: Point) -> bool:
    """One real eigenvalue or one complex pair crosses zero, or none does."""
    first, change = min(a.unstable_modes, b.unstable_modes), abs(a.unstable_modes - b.unstable_modes)
    return (
        change < 2 or not _bifurcates(a, b) or (change == 2 and all(p.spectrum[first].imag for p in (a, b)))
    )


def _round_corner(curve: EquilibriumCurve, last: Point) -> list[Point]:
    """Where min, max or abs bends the curve, it leaves along the tangent that holds on the far side."""
    ahead = last.x + _LAST_STEP * last.tangent
    if (tangent := curve.tangent(ahead)) is None or (corner := curve.point(last.x, tangent)) is None:
        return []
    if min(curve.angle(last, corner), curve.angle(last, corner.reversed())) < _LARGEST_TURN / 2:
        return []
    for way in (corner, corner.reversed()):
        new = curve.correct(way.x + 10 * _LAST_STEP * way.tangent, way.tangent)
        if new is not None and curve.angle(way, new) < _LARGEST_TURN / 4:
            turns_back = last.tangent[-1] * new.tangent[-1] < 0
            return [replace(way, bifurcation="fold"), new] if turns_back else [new]
    return []

"""Locating a bifurcation between two points, and telling its kind and direction."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eig
from scipy.optimize import brentq

from kernels.equilibria.problem import Floats
from sweep.dynamics._bifurcation.bounds import FeasibleBounds
from sweep.dynamics._bifurcation.curve import EquilibriumCurve, Point

_DEGENERATE = 1e-8


def special_point(curve: EquilibriumCurve, a: Point, b: Point) -> Point:
    """Locate the bifurcation between neighbours that differ in their number of unstable modes."""
    mode = min(a.unstable_modes, b.unstable_modes)

    def growth(share: float) -> float:
        point = {0.0: a, 1.0: b}.get(share) or curve.between(a, b, share)
        return point.spectrum[mode].real or -np.finfo(float).tiny  # a neutral mode is not unstable

    point = curve.between(a, b, brentq(growth, 0, 1, xtol=1e-13, maxiter=200, disp=False))
    point = replace(point, x=np.where(abs(point.x) < 1e-11 * curve.window.units(point.x), 0, point.x))
    if frequency := abs(point.spectrum[mode].imag):
        direction = _hopf_direction(point, frequency)
        return replace(point, bifurcation="hopf", direction=direction, period=2 * np.pi / frequency)
    if a.tangent[-1] * b.tangent[-1] < 0:
        return replace(point, bifurcation="fold")
    return _crossing(curve, point, a, b)


def _crossing(curve: EquilibriumCurve, point: Point, a: Point, b: Point) -> Point:
    simple = abs(a.unstable_modes - b.unstable_modes) == 1 and (a.spectrum.all() or b.spectrum.all())
    tangent = _other_tangent(curve, point.x, b.x - a.x) if simple else None
    if tangent is None:
        kind = "transcritical" if curve.dynamics.infected.any() else "branch_point"
        return replace(point, bifurcation=kind, direction="degenerate")
    bounds = FeasibleBounds(curve.dynamics, curve.window, point.x)
    exits = tuple(way for way in (tangent, -tangent) if bounds.room(way) > 1e-6)
    if not exits:
        return point  # the other curve has negative states on both sides
    spans = curve.window.spans(point.x)
    upright = abs(tangent[-1]) < _DEGENERATE * abs(tangent / spans).max() * spans[-1]
    if len(exits) == 2:
        return replace(point, bifurcation="branch_point" if upright else "transcritical", exits=exits)
    unstable_side = (b.x[-1] - a.x[-1]) * (b.unstable_modes - a.unstable_modes)
    direction = "degenerate" if upright else "forward" if exits[0][-1] * unstable_side > 0 else "backward"
    return replace(point, bifurcation="transcritical", direction=direction, exits=exits)


def _other_tangent(curve: EquilibriumCurve, x: Floats, known: Floats) -> Floats | None:
    """Return the tangent of the second curve through x. Both are null vectors that zero a quadratic form."""
    field, units = curve.dynamics.field, curve.window.spans(x)
    left, _, right = np.linalg.svd(field.linearise(x).jacobian * units / units[:-1, None])
    plane, weights = right[-2:], left[:, -1] / units[:-1]
    form = np.array([[weights @ field.along(x, u * units, v * units) for u in plane] for v in plane])
    if not np.isfinite(form).all():
        return None
    (negative, positive), axes = np.linalg.eigh(form)
    if not negative < 0 < positive:
        return None
    roots = [axes @ [positive**0.5, sign * (-negative) ** 0.5] @ plane for sign in (1, -1)]
    other = min(roots, key=lambda root: abs(root @ (known / units)))
    other = np.where(abs(other) < 1e-12 * abs(other).max(), 0, other) * units
    return other / abs(other / curve.window.units(x)).max()


def _hopf_direction(point: Point, frequency: float) -> str:
    """Take the sign of the first Lyapunov coefficient, by the invariant formula in Kuznetsov's textbook."""
    jacobian = point.dynamics.jacobian(point.x)
    values, left, right = eig(jacobian, left=True)
    mode = np.argmin(abs(values - 1j * frequency))
    q = right[:, mode]
    p = left[:, mode] / np.vdot(q, left[:, mode])

    def form(*directions: np.ndarray) -> np.ndarray:
        return point.dynamics.field.along(point.x, *(np.append(u, 0) for u in directions))

    try:
        shift = np.linalg.solve(jacobian, form(q, q.conj()))
        harmonic = np.linalg.solve(2j * frequency * np.identity(len(q)) - jacobian, form(q, q))
    except np.linalg.LinAlgError:
        return "degenerate"
    terms = np.array([form(q, q, q.conj()), -2 * form(q, shift), form(q.conj(), harmonic)]) @ p.conj()
    if not abs(terms.sum().real) > _DEGENERATE * abs(terms).sum():
        return "degenerate"
    return "supercritical" if terms.sum().real < 0 else "subcritical"

"""All the equilibria that can be found for one parameter set."""

from collections.abc import Sequence
from dataclasses import dataclass

from sweep.dynamics._stability.dynamics import Dynamics
from sweep.dynamics._stability.field import Vector
from sweep.dynamics._stability.search import search
from sweep.model._steady.equilibria import find_equilibria


@dataclass(frozen=True)
class Survey:
    points: list[Vector]  # where there is an R0, the disease-free state that it refers to is first
    continuum: bool  # whether there are also whole curves of equilibria
    complete: bool  # false if an endemic branch could not be followed


def survey(dynamics: Dynamics, values: Sequence[float] = ()) -> Survey:
    if not dynamics.has_r0:
        roots = search(dynamics, (), values)
        return Survey(roots.points, roots.continuum, complete=True)
    found = find_equilibria(dynamics.system, dict(zip(dynamics.varied, values, strict=True)))
    states = [found.disease_free, *(equilibrium.state for equilibrium in found.endemic)]
    known = [dynamics.point(state, values) for state in states]
    roots = search(dynamics, known, values)
    return Survey(known + roots.points, roots.continuum, found.complete)

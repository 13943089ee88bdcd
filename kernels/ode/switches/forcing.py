"""Stands a polynomial in for each function of time alone, for the length of a segment.

Rates that follow measured weather spend most of their work on such functions, and may need several
steps between two knots. So the functions take steps of their own, each of which becomes a segment.
"""

from collections.abc import Mapping, Sequence

from kernels.expr import CONDITIONS, TIME, Expr, replace, substitute, symbol
from kernels.ode.polynomials import horner
from kernels.ode.structure import affine_nodes, moving_nodes

ORIGIN = symbol("start of the forcing")
_FEWEST_OPERATIONS = 40


def split_forcing(rates: Mapping[str, Expr], moving: int) -> tuple[dict[str, Expr], dict[str, Expr]]:
    """Return the rates with a name for each largest nonlinear function of time, and those functions, if
    costly.
    """
    roots = list(rates.values())
    nodes, affine = moving_nodes(roots, moving), affine_nodes(roots, moving)
    timed = {node for node in nodes if node.bits & moving == TIME.bits and node not in affine}
    used = [*roots, *(arg for node in nodes if node not in timed for arg in node.args)]
    parts = list(dict.fromkeys(_core(part, moving) for part in used if part in timed))
    if len(timed) < _FEWEST_OPERATIONS or any(node.op in CONDITIONS for node in timed):
        return dict(rates), {}
    forcing = {f"forcing {i}": part for i, part in enumerate(parts)}
    named = replace(roots, {part: symbol(name) for name, part in forcing.items()})
    return dict(zip(rates, named, strict=True)), forcing


def _core(part: Expr, moving: int) -> Expr:
    """Leave out constant terms and factors, so that runs which differ in those share the function."""
    while part.op in ("add", "mul") and len(inner := [x for x in part.args if x.bits & moving]) == 1:
        [part] = inner
    return part


def coefficients(name: str, count: int) -> list[Expr]:
    return [symbol(f"coefficient {k} of {name}") for k in range(count)]


def is_of_polynomial(name: str) -> bool:
    return name == ORIGIN.value or name.startswith("coefficient ")


def with_polynomials(roots: Sequence[Expr], names: Sequence[str], count: int) -> list[Expr]:
    return substitute(roots, {name: horner(coefficients(name, count), TIME - ORIGIN) for name in names})

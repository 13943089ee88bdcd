"""The equations of a branch on which some states stay at zero.

Holding those states exactly keeps the disease-free branch regular where the endemic one crosses it.
"""

from collections.abc import Mapping

from kernels.equilibria.derivatives import VectorField
from kernels.expr import ZERO, Expr, substitute, symbol
from sweep.dynamics._stability.dynamics import ReducedModel


def face_field(dynamics: ReducedModel, zeros: frozenset[str], anchors: Mapping[str, Expr]) -> VectorField:
    """`zeros` are zero at one point; those that cannot leave zero are held there.

    A state that then cannot move at all, as S in a closed SIR without infection, is held at its anchor.
    """
    while True:
        values = substitute(dynamics.field.rates, dict.fromkeys(zeros, 0))
        rates = dict(zip(dynamics.states, values, strict=True))
        held = frozenset(name for name in zeros if rates[name] is ZERO)
        if held == zeros:
            break
        zeros = held
    return dynamics.field_of(
        (ZERO if name in zeros else anchors[name]) - symbol(name) if rate is ZERO else rate
        for name, rate in rates.items()
    )

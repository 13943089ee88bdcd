"""One equilibrium, described."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from kernels.equilibria.problem import Floats
from kernels.equilibria.spectrum import eigenvalues, equilibrium_type, is_stable
from sweep.dynamics._stability.dynamics import ReducedModel
from sweep.dynamics._stability.routh import characteristic_polynomial, routh_column, routh_verdict

MOST_STATES_FOR_A_POLYNOMIAL = 16


@dataclass(frozen=True)
class Equilibrium:
    """Eigenvalues and polynomial are those of the independent states: no conserved totals, no counters."""

    kind: str  # "disease-free" or "endemic"; "equilibrium" in a model without `infected`
    state: dict[str, float]
    stable: bool | None  # None where the linearisation cannot tell
    type: str
    eigenvalues: tuple[complex, ...] = ()  # largest real part first
    polynomial: tuple[float, ...] = ()  # highest power first
    routh_column: tuple[float, ...] = ()
    routh_hurwitz: str | None = None  # "stable", "unstable" or "inconclusive"


def describe(dynamics: ReducedModel, x: Floats, at_threshold: bool = False) -> Equilibrium:
    """`at_threshold` says that R0 is 1 here, so that one eigenvalue is zero whatever rounding made of it."""
    values = dynamics.state(x)
    state = dict(zip(dynamics.all_states, values.tolist(), strict=True))
    kind = "endemic" if values[dynamics.infected].any() else "disease-free"
    kind = kind if dynamics.infected.any() else "equilibrium"
    jacobian = dynamics.jacobian(x)
    if not np.isfinite(jacobian).all():
        return Equilibrium(kind, state, None, "not differentiable")
    spectrum = eigenvalues(jacobian)
    if at_threshold:
        spectrum[abs(spectrum).argmin()] = 0
    stable = is_stable(spectrum)
    head = (kind, state, stable, equilibrium_type(spectrum), tuple(spectrum.tolist()))
    if len(jacobian) > MOST_STATES_FOR_A_POLYNOMIAL:
        return Equilibrium(*head)
    polynomial = characteristic_polynomial(jacobian)
    # Rounding in the Jacobian has moved the roots at zero.
    polynomial = [c if k <= np.count_nonzero(spectrum) else Fraction(0) for k, c in enumerate(polynomial)]
    column = routh_column(polynomial)
    verdict = "inconclusive" if stable is None else routh_verdict(polynomial, column)
    return Equilibrium(*head, _floats(polynomial), _floats(column), verdict)


def _floats(numbers: list[Fraction]) -> tuple[float, ...]:
    largest = Fraction(np.finfo(float).max)
    return tuple(float(min(max(number, -largest), largest)) for number in numbers)

"""A seasonal model without infection, split into what stays constant and what follows the seasons."""

from kernels.expr import TIME, ZERO, Expr, any_of, replace, substitute, symbols_of, walk
from kernels.steady.conditions import invariance_conditions, sign_conditions
from kernels.steady.disease_free import Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import entries_of, reach, sparse, substitute_rows
from kernels.steady.rounding import magnitudes


class Seasons:
    def __init__(self, epidemic: Epidemic) -> None:
        matrices = epidemic.new_cases_matrix, epidemic.transition_matrix
        rates = {name: epidemic.without_infection[name] for name in epidemic.start}
        uses = {name: symbols_of([rate, epidemic.given.get(name, ZERO)]) for name, rate in rates.items()}
        imports = [epidemic.without_infection[name] for name in epidemic.infected]
        wanted = [*entries_of([*matrices[0], *matrices[1]]), *imports]
        needed = reach(uses, symbols_of(wanted))
        moving = [name for name in rates if any("t" in uses[other] for other in reach(uses, [name]))]
        seasonal = [name for name in moving if name in needed]
        still = _part(epidemic, [name for name in rates if name not in moving])
        self.constant = Subsystem(still, [*wanted, *(rates[name] for name in seasonal)])
        known = epidemic.no_infection | self.constant.known
        self.rhs = dict(zip(seasonal, substitute([rates[name] for name in seasonal], known), strict=True))
        self.start = substitute([_start(epidemic, name) for name in seasonal], {"t": 0})
        self.new_cases, self.transitions = (substitute_rows(rows, known) for rows in matrices)
        self.conditions = [
            *invariance_conditions(epidemic, known),
            *sign_conditions(epidemic.infected, sparse(self.new_cases), sparse(self.transitions)),
        ]

    def is_out_of_step(self, period: Expr) -> Expr:
        """Whether sines and cosines of time give other rates one period later."""
        rates = [*self.rhs.values(), *entries_of([*self.new_cases, *self.transitions])]
        waves = [node for node in walk(rates) if node.op in ("sin", "cos") and "t" in node.symbols]
        later = replace(rates, dict(zip(waves, substitute(waves, {"t": TIME + period}), strict=True)))
        changes = zip(rates, later, magnitudes(rates), strict=True)
        return any_of(abs(a - b) > 1e-3 * size + 1e-300 for a, b, size in changes if a is not b)


def _part(epidemic: Epidemic, names: list[str]) -> Epidemic:
    """These uninfected states alone."""
    start = dict(zip(names, substitute([epidemic.start[name] for name in names], {"t": 0}), strict=True))
    return Epidemic(
        rhs={name: epidemic.without_infection[name] for name in names},
        initial=start,
        infected=(),
        new_infections={},
        given={name: value for name, value in epidemic.given.items() if name in names},
        start=start,
        susceptible={},
    )


def _start(epidemic: Epidemic, name: str) -> Expr:
    """A closed form for constant rates is no solution once they move, and may be 0 out of season."""
    given = epidemic.given.get(name)
    return epidemic.start[name] if given is None or "t" in given.symbols else given

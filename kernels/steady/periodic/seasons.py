"""A seasonal model without infection, split into what stays constant and what follows the seasons."""

from kernels.expr import (
    COMPARISONS,
    CONDITIONS,
    TIME,
    ZERO,
    Expr,
    Without,
    any_of,
    apply,
    bits_of,
    larger,
    replace,
    substitute,
    symbols_of,
    walk,
)
from kernels.steady.conditions import Fault, invariance_conditions
from kernels.steady.disease_free import Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.generation.reproduction import conditions_of
from kernels.steady.graph import reach
from kernels.steady.rounding import magnitudes


class Seasons:
    def __init__(self, epidemic: Epidemic, first: float) -> None:
        """The period that stands for all the others begins at the time `first`."""
        rates = {name: epidemic.without_infection[name] for name in epidemic.start}
        uses = {name: symbols_of([rate, epidemic.given.get(name, ZERO)]) for name, rate in rates.items()}
        imports = [epidemic.without_infection[name] for name in epidemic.infected]
        wanted = [*epidemic.linearisation.exprs, *imports]
        needed = reach(uses, symbols_of(wanted))
        moving = [name for name in rates if any("t" in uses[other] for other in reach(uses, [name]))]
        seasonal = [name for name in moving if name in needed]
        still = _part(epidemic, [name for name in rates if name not in moving], first)
        self.constant = Subsystem(still, [*wanted, *(rates[name] for name in seasonal)])
        known = epidemic.no_infection | self.constant.known
        self.rhs = dict(zip(seasonal, substitute([rates[name] for name in seasonal], known), strict=True))
        self.start = substitute([_start(epidemic, name) for name in seasonal], {"t": first})
        linear = epidemic.linearisation.substituted(known)
        self.linear = linear.multiplied_out() if linear.is_written_out else linear
        conditions = [*invariance_conditions(epidemic, known), *conditions_of(linear)]
        moves = bits_of(["t", *seasonal])  # an exit that is shut for a part of the period is no fault
        self.conditions = [c for c in conditions if not (c.fault is Fault.NO_EXIT and c.broken.bits & moves)]

    @property
    def rates(self) -> list[Expr]:
        return [*self.rhs.values(), *self.linear.exprs]

    def is_out_of_step(self, period: Expr) -> Expr:
        """Whether what repeats by itself, such as a sine, gives other rates one period later."""
        rates = [rate for rate in self.rates if rate.op not in CONDITIONS]
        nodes = list(walk(self.rates, skip=Without(TIME.bits)))
        waves = [node for node in nodes if _repeats(node)]
        # A brief window or pulse can lie between the times that are tried, but what shapes it cannot.
        rates += [node.args[0] - node.args[1] for node in nodes if node.op in COMPARISONS]
        rates += [node.args[0] for node in nodes if node.op == "exp"]
        later = replace(rates, dict(zip(waves, substitute(waves, {"t": TIME + period}), strict=True)))
        changes = zip(rates, later, magnitudes(rates), strict=True)
        misfits = [abs(a - b) > 1e-3 * size + 1e-300 for a, b, size in changes if a is not b]
        for turns in (period / length for length in self.series_periods):
            misfits.append(abs(turns - larger(apply("floor", turns + 0.5), 1)) > 1e-3)
        return any_of(misfits)

    @property
    def series_periods(self) -> list[float]:
        curves = [node.args[0].value for node in walk(self.rates) if node.op == "lookup"]
        return sorted({float(curve.knots[-1] - curve.knots[0]) for curve in curves if curve.repeats})


def _repeats(node: Expr) -> bool:
    is_remainder = node.op == "sub" and any(part.op == "floor" for part in (node.args[1], *node.args[1].args))
    return is_remainder or node.op in ("sin", "cos")


def _part(epidemic: Epidemic, names: list[str], first: float) -> Epidemic:
    """Return the model of these uninfected states alone."""
    start = dict(zip(names, substitute([epidemic.start[name] for name in names], {"t": first}), strict=True))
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

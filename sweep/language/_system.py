"""A model's equations with every name resolved: what the kernels are built from."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from kernels.curves import Curve
from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, substitute, symbols_of, walk
from kernels.ode.problem import Event
from sweep._errors import Place
from sweep.language._clock import no_origin
from sweep.language._expressions.formula import DATE_MARK, spelling
from sweep.language._expressions.rows import written_out
from sweep.language._grammar import Call, Formula, Mention
from sweep.language._specification import Specification, Target

_ROUNDING = 1e-9


@dataclass(frozen=True)
class SeriesSpan:
    """The times of a series that says nothing about those outside them."""

    name: str
    first: float
    last: float
    place: Place


@dataclass(frozen=True, eq=False)
class System:
    """A resolved model.

    Its expressions use only the states, the input `parameters`, the `variables` and `t`.
    """

    specification: Specification
    parameters: Mapping[str, float]  # the inputs, with their default values
    varied: frozenset[str]  # the inputs that may differ from those values
    meanings: Mapping[str, Expr]  # of every name that an expression may use
    rhs: Mapping[str, Expr]
    initial: Mapping[str, Expr]  # in the parameters alone
    new_infections: Mapping[str, Expr]
    disease_free: Mapping[str, Expr]  # those that the file gives; without states
    requirements: tuple[Expr, ...]  # that each run's schedules are in order, and its series long enough
    starts: Mapping[str, Call] = field(default_factory=dict)  # inputs that an equilibrium gives
    targets: Mapping[str, Target] = field(default_factory=dict)  # inputs that an R0 gives
    coverage: Mapping[Curve, SeriesSpan] = field(default_factory=dict)
    undated: Mention | None = None  # a date without an origin, whose time is therefore arbitrary
    without_value: frozenset[str] = frozenset()  # what follows from such a date; X(0) is a state's start
    events: Mapping[str, Event] = field(default_factory=dict)  # only in `running`
    variables: Mapping[str, Expr] = field(default_factory=dict)  # what events set, with starting values
    with_events: "System | None" = None
    within_data: tuple[Expr, ...] = ()  # the requirements that a run stays within its series

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rhs)

    @property
    def infected(self) -> tuple[str, ...]:
        return self.specification.infected

    @property
    def running(self) -> "System":
        """The system with its events, for trajectories. All else is at the parameters' own values."""
        return self.with_events or self

    @property
    def volumes(self) -> dict[str, Expr]:
        """The volume of each state that is a concentration. A flow's rate times it is the rate of jumps."""
        spec = self.specification
        volumes = {name: self.resolve(state.volume) for name, state in spec.states.items() if state.volume}
        for name, volume in volumes.items():
            if not self.is_constant(volume):
                raise spec.states[name].initial.source.place.error(
                    "has a volume that changes in time. Make the amount the state."
                )
        for flow in spec.flows if volumes else ():
            if len({volumes.get(name) for name in flow.changes}) > 1:
                raise flow.rate.source.place.error("joins states of different volumes. Make them amounts.")
        return volumes

    def limits(self, name: str) -> tuple[float, float]:
        known = self.specification.parameters.get(name)
        return (known.minimum, known.maximum) if known else (-math.inf, math.inf)

    def knows(self, name: str) -> bool:
        """Tell whether this is one of the model's own names, which win over those of terms."""
        return spelling(name, self.meanings) in self.meanings or bool(self.specification.scope.array(name))

    def meaning(self, name: str, formula: Formula) -> Expr:
        """Return what a symbol in the formula stands for."""
        spec = self.specification
        if name.startswith(DATE_MARK):
            return ZERO + spec.clock.time_of(name, formula.mention(name))
        if name not in spec.states:
            self.check_dated([name])
        if (found := self.meanings.get(spelling(name, self.meanings))) is not None:
            return found
        if (parameter := spec.parameter(name)) is None:
            raise formula.mention(name).error(f"{name} has no value. Give it one, or leave it out here.")
        return parameter.formula.expr

    def resolve(self, formula: Formula) -> Expr:
        formula.check_names(self.meanings, self.specification.scope.arrays)
        return written_out(
            [formula.expr], {name: self.meaning(name, formula) for name in formula.expr.symbols}
        )[0]

    def is_constant(self, expr: Expr) -> bool:
        """Tell whether the expression stays the same throughout a run."""
        return expr.symbols <= self.parameters.keys()

    def check_dated(self, needed: Iterable[str] | None = None) -> None:
        if self.undated and (needed is None or not self.without_value.isdisjoint(needed)):
            raise no_origin(self.undated)

    def spanning(self, start: float, end: float, observed: Iterable[Expr] = ()) -> "System":
        """Refuse a run that leaves a series: now, or through `requirements` if that depends on the run."""
        self.check_dated()
        if not self.coverage:
            return self
        roots = [*self.rhs.values(), *self.initial.values(), *observed]
        roots += [expr for event in self.events.values() for expr in (event.when, *event.changes.values())]
        covering = []
        for node in walk(roots):
            if node.op == "lookup" and (covered := self.coverage.get(node.args[0].value)):
                reach = [substitute([node.args[1]], {"t": time})[0] for time in (start, end)]
                if symbols_of(reach).isdisjoint(self.varied):
                    self._check_reach(covered, evaluate_all(reach, self.parameters))
                else:
                    covering += [
                        reach[0] >= covered.first - _ROUNDING,
                        reach[1] <= covered.last + _ROUNDING,
                    ]
        return replace(self, requirements=(*self.requirements, *covering), within_data=tuple(covering))

    def _check_reach(self, covered: SeriesSpan, reach: Sequence[float]) -> None:
        if not (covered.first - _ROUNDING <= reach[0] and reach[1] <= covered.last + _ROUNDING):
            said = self.specification.clock.describe
            raise covered.place.error(
                f"covers {said(covered.first)} to {said(covered.last)}, but the run needs it from "
                f"{said(reach[0])} to {said(reach[1])}. Shorten the run, extend the series, "
                'or add outside = "hold" or "repeat".'
            )

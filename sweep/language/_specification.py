"""A model as its author wrote it, with the changes that a preset or a study makes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from kernels.expr import TIME, where
from sweep._errors import Place, suggest
from sweep.language._grammar import Formula, parse


@dataclass(frozen=True)
class Parameter:
    formula: Formula
    unit: str = ""
    description: str = ""
    minimum: float = -math.inf
    maximum: float = math.inf
    step_times: tuple[Formula, ...] = ()  # of its schedule

    @property
    def value(self) -> float | None:
        """None if it depends on time or on other names."""
        return self.formula.expr.value if self.formula.expr.op == "number" else None


@dataclass(frozen=True)
class State:
    equation: Formula
    initial: Formula
    unit: str = ""
    description: str = ""


@dataclass(frozen=True)
class Specification:
    file: str
    name: str
    states: Mapping[str, State]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    nonnegative: tuple[str, ...] | None = None
    new_infections: Mapping[str, Formula] = field(default_factory=dict)
    disease_free: Mapping[str, Formula] = field(default_factory=dict)
    description: str = ""
    source: str = ""
    time_unit: str = ""

    def with_parameters(self, values: Mapping[str, object], place: Place) -> "Specification":
        """Replace parameters or add new ones. Names inside them are checked by `resolve`."""
        changed = {name: self._changed(name, parse(value, place.at(name))) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **changed})

    def with_initial(self, values: Mapping[str, object], place: Place) -> "Specification":
        states = dict(self.states)
        for name, value in values.items():
            if name not in states:
                raise place.at(name).error(f'"{name}" is not a state. {suggest(name, states)}')
            states[name] = replace(states[name], initial=parse(value, place.at(name)))
        return replace(self, states=states)

    def with_schedule(
        self, name: str, times: Sequence[object], values: Sequence[object], place: Place
    ) -> "Specification":
        """Each value holds from its time on. Before the first time the parameter keeps its own value."""
        place = place.at(name)
        if len(times) != len(values) or not times:
            raise place.error(
                f"has {len(times)} times and {len(values)} values. Give one value for each time."
            )
        starts, levels = ([parse(item, place) for item in items] for items in (times, values))
        fixed = [start.expr.value for start in starts if start.expr.op == "number"]
        if any(later <= earlier for earlier, later in pairwise(fixed)):
            raise place.error("the times do not increase. Put them in order.")
        for level in levels:
            if level.expr.op == "number":
                self.check_range(name, level.expr.value, level.expr.value, place)
        if starts[0].expr.op == "number" and starts[0].expr.value <= 0:
            switches = starts[1:]
        elif name in self.parameters:
            switches, levels = starts, [self.parameters[name].formula, *levels]
        else:
            raise place.error("has no value before its first time. Start the times at 0.")
        expr = levels[-1].expr
        for switch, level in reversed(list(zip(switches, levels[:-1], strict=True))):
            expr = where(switch.expr > TIME, level.expr, expr)
        names = {used: mention for part in (*starts, *levels) for used, mention in part.names.items()}
        scheduled = replace(
            self._changed(name, Formula(expr, levels[-1].source, names)), step_times=tuple(starts)
        )
        return replace(self, parameters={**self.parameters, name: scheduled})

    def check_range(self, name: str, low: float, high: float, place: Place) -> None:
        """Refuse values from `low` to `high` unless they are within the parameter's limits."""
        if (parameter := self.parameters.get(name)) is None:
            return
        if low < parameter.minimum:
            problem = f"reaches {low:g}, below its min of {parameter.minimum:g}"
        elif high > parameter.maximum:
            problem = f"reaches {high:g}, above its max of {parameter.maximum:g}"
        else:
            return
        raise place.error(f'"{name}" {problem}. Keep it within the limits, or change them in the model.')

    def _changed(self, name: str, formula: Formula) -> Parameter:
        place = formula.source.place
        check_name(name, place)
        if name in self.states:
            raise place.error(f'"{name}" is a state, not a parameter. Set it under [initial].')
        if name in self.definitions:
            raise place.error(f'"{name}" is in the model\'s [define]. Change the parameters that it uses.')
        if name not in self.parameters:
            return Parameter(formula)
        return replace(self.parameters[name], formula=formula, step_times=())


def check_name(name: str, place: Place) -> None:
    if name == "t":
        raise place.error('"t" is time. Choose another name.')
    if not isinstance(name, str) or not name.isidentifier():
        raise place.error("is not a valid name. Use letters, digits and _, and start with a letter.")

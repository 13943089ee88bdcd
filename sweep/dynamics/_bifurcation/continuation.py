"""A bifurcation diagram in one parameter: the request checked, the seeds found, the branches followed."""

import json
import math
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from kernels.equilibria.problem import Floats
from kernels.expr import Expr, symbols_of
from sweep._element import array_of
from sweep._errors import InputError, Place, SweepWarning, suggest
from sweep.dynamics._bifurcation.curve import Window
from sweep.dynamics._bifurcation.dataset import check_names, diagram_dataset
from sweep.dynamics._bifurcation.diagram import Diagram
from sweep.dynamics._stability.autonomous import autonomous
from sweep.dynamics._stability.dynamics import ReducedModel
from sweep.language._grammar import constant
from sweep.language._specification import Specification
from sweep.model._evaluator import Evaluator
from sweep.model._model import Model, definition_of
from sweep.model._outputs import parse_outputs
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.equilibria import EquilibriumLister

# Not round, since bifurcations often lie at round values.
_SEED_SHARES = np.array([0.5137, 0.0123, 0.2618, 0.7549, 0.9893])
_NARROWEST = 1e-6  # of the parameter's size
_LARGE_MODEL = [
    "The search was not exhaustive: in a model of this size branches start from few points, and on a stretch "
    "that is unstable already only folds are marked."
]


class Continuation:
    """Making one checks the request; `run` does the work."""

    def __init__(self, model: Model, parameter: str, low: float | str, high: float | str) -> None:
        spec = definition_of(model).specification
        self._model, self._place = model, Place(spec.file, "parameters", str(parameter))
        self.parameter = parameter = _one_parameter(spec, str(parameter))
        self.low, self.high = (
            constant(low, Place("bifurcate", key="low")),
            constant(high, Place("bifurcate", key="high")),
        )
        self._check_range()
        at_rest = autonomous(spec, [parameter])
        self._dynamics, self._notes = ReducedModel(at_rest.system, [parameter]), at_rest.notes
        check_names(self._dynamics)
        if parameter not in symbols_of(self._dynamics.field.rates + self._dynamics.expand.rates):
            for name, each in spec.parameters.items():
                if each.target and parameter in each.target.level.names:
                    raise self._place.error(
                        f"only sets {name}, through its target R0. "
                        f"Vary {name}: the result gives R0 at each point."
                    )
            raise self._place.error(
                "has no effect on the equilibria at the values of the others. Vary another."
            )

    def run(self) -> xr.Dataset:
        seeds = self._seeds()
        diagram = Diagram(self._dynamics, self._window(seeds), self._anchors())
        with np.errstate(all="ignore"):
            diagram.explore(seeds)
        if not diagram.branches:
            raise self._place.error(
                f"no isolated equilibrium was found from {self.low:g} to {self.high:g}. "
                "Try another range, or see what `sweep inspect` says of the model."
            )
        for problem in diagram.problems:
            warnings.warn(problem, SweepWarning, stacklevel=3)
        dataset = diagram_dataset(self._dynamics, diagram.branches)
        if self._dynamics.has_r0:
            dataset["reproduction_number"] = self._r0(dataset[self.parameter].values)
        return dataset.assign_attrs(
            parameter=self.parameter,
            low=self.low,
            high=self.high,
            nominal=self._model.parameters.get(self.parameter, math.nan),
            states=json.dumps(list(dict.fromkeys(map(array_of, self._dynamics.all_states)))),
            infected=json.dumps(list(dict.fromkeys(map(array_of, self._dynamics.system.infected)))),
            notes=json.dumps(self._notes + _LARGE_MODEL * self._dynamics.is_large),
            problems=json.dumps(diagram.problems),
        )

    def _check_range(self) -> None:
        if self.low >= self.high:
            raise self._place.error(
                f"the range {self.low:g} to {self.high:g} is empty. Give the lower end first."
            )
        if not _NARROWEST * max(abs(self.low), abs(self.high)) < self.high - self.low < math.inf:
            raise self._place.error(f"the range must be finite, and wider than {_NARROWEST:g} of its ends.")
        definition_of(self._model).specification.check_range(self.parameter, self.low, self.high, self._place)

    def _seeds(self) -> list[Floats]:
        values = list(self.low + (self.high - self.low) * _SEED_SHARES)
        if self._dynamics.is_large:
            values = values[:2] + values[-1:]
        if self.high > 30 * self.low > 0:
            values += list(self.low * (self.high / self.low) ** _SEED_SHARES[:3])
        if self.low < (nominal := self._model.parameters.get(self.parameter, math.nan)) < self.high:
            values.append(nominal)
        seeds, errors = [], []
        survey = EquilibriumLister(self._dynamics.system, {self.parameter: values})
        for value in values:
            try:
                seeds += [self._dynamics.point(x, [value]) for x in survey({self.parameter: value}).states]
            except InputError as error:
                errors.append(error)  # there may be a disease-free state in only a part of the range
        if len(errors) == len(values):
            raise errors[0]
        return seeds

    def _window(self, seeds: list[Floats]) -> Window:
        """A state that is zero in every seed takes its size from the initial state, or from the others."""
        start = abs(self._dynamics.initial([(self.low + self.high) / 2]))[self._dynamics.kept]
        sizes = np.array([0 * start, *(abs(seed[:-1]) for seed in seeds)])
        fallback = np.where(start > 0, start, max(sizes.max(initial=0), start.max(initial=0)) or 1.0)
        largest = np.where(sizes.any(axis=0), sizes.max(axis=0), fallback)
        return Window(self.low, self.high, np.where(sizes > 0, sizes, largest).min(axis=0), largest)

    def _anchors(self) -> Mapping[str, Expr]:
        system = self._dynamics.system
        if not self._dynamics.has_r0:
            return system.initial
        epidemic = epidemic_of(system)
        return {**system.initial, **epidemic.start, **epidemic.given}

    def _r0(self, values: Floats) -> xr.Variable:
        system = self._dynamics.system
        evaluator = Evaluator(
            system, parse_outputs({"R0": "R0"}, system, self._place), None, self._place.file
        )
        r0 = evaluator({self.parameter: np.ascontiguousarray(values)}, len(values)).values["R0"]
        return xr.Variable("point", r0, {"long_name": "R0", "units": "1"})


def _one_parameter(spec: Specification, key: str) -> str:
    place = Place(spec.file)
    name = spec.scope.spelling(array_of(key))
    if name not in spec.parameters and spec.scope.roles.get(name) != "parameter":
        known = [*dict.fromkeys(map(array_of, spec.parameters)), *spec.tables]
        raise place.error(f'"{key}" is not a parameter. {suggest(key, known)}')
    if len(elements := spec.elements(key, place)) > 1:
        raise place.error(
            f'"{key}" has {len(elements):,} elements. Vary one, such as "{elements[0]}", '
            "or add a parameter that multiplies them all."
        )
    return elements[0]

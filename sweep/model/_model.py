"""The public Model."""

import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from kernels.evaluate import evaluate_all
from kernels.expr import Expr
from kernels.status import Status
from sweep._element import array_of, indexed
from sweep._errors import Place, SweepWarning
from sweep.language._clock import Clock, read_clock
from sweep.language._definition import Definition, define
from sweep.language._idle import warn_of_idle_entries
from sweep.language._load import read_model, self_contained
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._chance.calls import with_streams
from sweep.model._evaluator import Evaluator
from sweep.model._inputs import Given, Inputs, as_inputs, as_times
from sweep.model._outputs import parse_outputs
from sweep.model._presenting import Rates, as_dataset, as_html, plain_function, sample_coords
from sweep.model._solver import Solver, solver_from_keywords
from sweep.tables._dates import looks_like_date

_KEPT_EVALUATORS = 32

Moment = float | str | date | np.datetime64


def load_model(
    model: str | os.PathLike[str] | Mapping[str, Any],
    preset: str | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
    events: Mapping[str, Any] | None = None,
) -> "Model":
    """Load a built-in model by name, a model or SBML file by path, or a dict with a model file's content.

    The keywords change it as the tables of those names in a study do.
    """
    changes = {"parameters": parameters, "initial": initial, "data": data, "events": events}
    for name, table in changes.items():
        if table is not None and not hasattr(table, "items"):
            raise Place("load_model", key=name).error(f"is a {type(table).__name__}. Give a dict.")
    tables = {name: dict(table.items()) for name, table in changes.items() if table is not None}
    text, label = read_model(model)
    return Model(text, label, preset, **tables)


def model_from_text(text: str, label: str, preset: str | None = None, folder: Path | None = None) -> "Model":
    """The files that the text names are read only if there is a `folder` to start from."""
    return Model(text if folder is None else self_contained(text, label, folder), label, preset)


class Model:
    """A system of ODEs with values for its parameters. Make one with `load_model`."""

    def __init__(
        self,
        text: str,
        label: str,
        preset: str | None,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
        events: Mapping[str, Any] | None = None,
    ) -> None:
        changes = {"parameters": parameters, "initial": initial, "data": data, "events": events}
        self._definition = define(text, label, preset, {k: table for k, table in changes.items() if table})
        self._evaluators: dict[tuple[Any, ...], Evaluator] = {}

    @property
    def name(self) -> str:
        return self._definition.file.name

    @property
    def description(self) -> str:
        return self._definition.file.description

    @property
    def states(self) -> tuple[str, ...]:
        """Each element of an array has a name of its own, such as "I['65+']"."""
        return self._definition.system.states

    @property
    def sets(self) -> dict[str, tuple[str | int, ...]]:
        return {name: axis.labels for name, axis in self._definition.specification.scope.sets.items()}

    @property
    def presets(self) -> tuple[str, ...]:
        return tuple(self._definition.file.presets)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter that is constant in time, before any event."""
        system, spec = self._definition.system, self._definition.specification
        constant = {
            name: system.meanings[name]
            for name in spec.parameters
            if system.is_constant(system.meanings[name]) and name not in system.without_value
        }
        values = self._values(constant)
        for name, table in spec.tables.items():
            numbers = zip(spec.scope.arrays[name].elements, table.ravel().tolist(), strict=True)
            values |= {element: value for element, value in numbers if element not in spec.parameters}
        return values

    @property
    def initial(self) -> dict[str, float]:
        """The value of each state at the start, in the order of `states`."""
        self._definition.system.check_dated(f"{name}(0)" for name in self.states)
        return self._values(self._definition.system.initial)

    def r0(self, parameters: Given = None) -> xr.DataArray:
        """R0 over `sample`. Each parameter is a number, or an array with one value for each sample."""
        spec = self._definition.specification
        inputs = as_inputs(spec, parameters, None, "Model.r0")
        batch = _run(self._evaluator({"R0": "R0"}, inputs, None, spec.clock, "Model.r0"), inputs, 3)
        coords = sample_coords(batch, inputs.index)
        return xr.DataArray(batch.values["R0"], coords, "sample", "R0", {"long_name": "R0", "units": "1"})

    def simulate(
        self,
        times: ArrayLike | Iterable[Moment],
        parameters: Given = None,
        *,
        initial: Given = None,
        t_start: Moment | None = None,
        origin: Moment | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        step: float | None = None,
        max_step: float | None = None,
        max_steps: int | None = None,
        seed: int | None = None,
        runs: int | None = None,
    ) -> xr.Dataset:
        """Every state over sample, time and its sets, integrated from `t_start` to the last of `times`.

        With method="gillespie" or "binomial" each sample is a random run. `runs` says how many to make of
        one set of parameters, and the same `seed` gives the same runs.
        """
        place, spec = Place("Model.simulate"), self._definition.specification
        clock = read_clock(origin, t_start, spec, place)
        grid = as_times(times, clock, place.at("times"))
        if not grid.size or grid.max() <= clock.start:
            raise place.at("times").error(f"has no time after {clock.start:g}. Give times such as [0, 365].")
        solver = Solver(
            float(grid.max()),
            method,
            rtol,
            atol,
            step,
            max_steps,
            max_step,
            tuple(grid.tolist()),
            clock.start,
        )
        texts = {}
        for name in dict.fromkeys(map(array_of, self.states)):
            array = spec.scope.arrays.get(name)
            indices = [axis.name for axis in array.axes] if array else []
            texts[array.key if array else name] = f"series({indexed(name, indices)})"
        inputs = as_inputs(spec, parameters, initial, place.file)
        return self._dataset(texts, inputs, solver, clock, place.file, seed, runs)

    def evaluate(
        self,
        outputs: Mapping[str, str] | str | Iterable[str],
        parameters: Given = None,
        *,
        initial: Given = None,
        seed: int | None = None,
        runs: int | None = None,
        **solver: Any,
    ) -> xr.Dataset:
        """Any outputs that a study can have, over `sample`. Keywords are those of its [solver] table.

        An output without a name, such as "peak(I)" alone or in a list, is named by its text.
        `seed` and `runs` are for random runs, as in `simulate`.
        """
        place, spec = Place("Model.evaluate"), self._definition.specification
        clock = read_clock(solver.pop("origin", None), solver.pop("t_start", None), spec, place)
        settings = None
        if solver:
            solver["times"] = tuple(as_times(solver.get("times", ()), clock, place.at("times")).tolist())
            if looks_like_date(solver.get("t_end"), as_time=True):
                solver["t_end"] = clock.time(solver["t_end"], place.at("t_end"))
            settings = solver_from_keywords(solver | {"t_start": clock.start}, place)
        inputs = as_inputs(spec, parameters, initial, place.file)
        if isinstance(outputs, Mapping):
            return self._dataset(outputs, inputs, settings, clock, place.file, seed, runs)
        given = dict.fromkeys(
            outputs if isinstance(outputs, Iterable) and not isinstance(outputs, str) else [outputs]
        )
        texts = {f"output_{position}": text for position, text in enumerate(given, 1)}
        return self._dataset(texts, inputs, settings, clock, place.file, seed, runs).rename(texts)

    @overload
    def rhs(self, t: float, y: ArrayLike, /) -> NDArray[np.float64]: ...

    @overload
    def rhs(self, parameters: Given = None, *, origin: Moment | None = None) -> Rates: ...

    def rhs(self, parameters: Any = None, y: Any = None, *, origin: Moment | None = None) -> Any:
        """The equations as a plain f(t, y) for `solve_ivp`, with y in the order of `states`.

        `model.rhs` is that function at the model's own values, and `model.rhs(parameters)` makes one
        for other values. Neither has the model's events.
        """
        if isinstance(parameters, Real) and y is not None:
            if "_rates" not in self.__dict__:
                self._rates = self.rhs()
            return self._rates(float(parameters), y)
        place, spec = Place("Model.rhs"), self._definition.specification
        inputs = as_inputs(spec, parameters, None, place.file)
        if inputs.count != 1:
            raise place.error(f"has {inputs.count} sets of parameters. Give one number for each.")
        system = inputs.system(spec.with_clock(read_clock(origin, None, spec, place)))
        system.check_dated()
        if system.running.events:
            names = ", ".join(dict.fromkeys(map(array_of, system.running.events)))
            warnings.warn(
                f"{place}: a plain function leaves out the events ({names}).", SweepWarning, stacklevel=2
            )
        return plain_function(system, _settled(system, inputs.values))

    def _values(self, exprs: Mapping[str, Expr]) -> dict[str, float]:
        system = self._definition.system
        is_computed = any(not expr.symbols.isdisjoint(system.varied) for expr in exprs.values())
        values = _settled(system, {}) if is_computed else system.parameters
        return dict(zip(exprs, map(float, evaluate_all(exprs.values(), values)), strict=True))

    def _evaluator(
        self, texts: Mapping[str, str], inputs: Inputs, solver: Solver | None, clock: Clock, caller: str
    ) -> Evaluator:
        key = (repr(list(texts.items())), frozenset(inputs.values), solver, clock)
        if (evaluator := self._evaluators.get(key)) is None:
            system, spec = self._definition.system, self._definition.specification
            if inputs.values or clock != spec.clock:
                system = inputs.system(spec.with_clock(clock))
            evaluator = Evaluator(system, parse_outputs(texts, system, Place(caller)), solver, caller)
            if solver:
                warn_of_idle_entries(system, solver.t_start, solver.t_end)
            self._evaluators = dict([*self._evaluators.items(), (key, evaluator)][-_KEPT_EVALUATORS:])
        return evaluator

    def _dataset(
        self,
        texts: Mapping[str, str],
        inputs: Inputs,
        solver: Solver | None,
        clock: Clock,
        caller: str,
        seed: int | None,
        runs: int | None,
    ) -> xr.Dataset:
        evaluator = self._evaluator(texts, inputs, solver, clock, caller)
        inputs, attributes = with_streams(evaluator, inputs, solver, seed, runs, Place(caller))
        batch, times = _run(evaluator, inputs, 4), np.array(solver.times if solver else ())
        coords = sample_coords(batch, inputs.index)
        return as_dataset(batch, evaluator.outputs, coords, times, clock, caller).assign_attrs(attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._definition
        changes = (given.changes.get(name) for name in ("parameters", "initial", "data", "events"))
        return Model, (given.text, given.label, given.preset, *changes)

    def __repr__(self) -> str:
        preset = f", preset {self._definition.preset}" if self._definition.preset else ""
        arrays = self._definition.specification.scope.arrays
        states = (str(arrays.get(name, name)) for name in dict.fromkeys(map(array_of, self.states)))
        return f"<Model {self.name}{preset}: states {', '.join(states)}>"

    def _repr_html_(self) -> str:
        return as_html(self._definition.specification)


def definition_of(model: Model) -> Definition:
    return model._definition


def _run(evaluator: Evaluator, inputs: Inputs, stacklevel: int) -> Batch[str]:
    batch = evaluator(inputs.values, inputs.count)
    if failed := np.count_nonzero(batch.status):
        causes = ", ".join(Status(code).name.lower() for code in np.unique(batch.status) if code)
        message = f"{failed} of {inputs.count} runs failed ({causes}) and are NaN; see `status`."
        warnings.warn(message, SweepWarning, stacklevel=stacklevel)
    return batch


def _settled(system: System, given: Mapping[str, Any]) -> Mapping[str, float]:
    """All the inputs of one run, with those that a target or an equilibrium gives."""
    values, status = Evaluator(system, {}, None, system.specification.file).inputs(given, 1)
    if status.any():
        sources = [each.source for each in system.targets.values()]
        source = sources[0] if sources else next(iter(system.starts.values())).source
        cause = Status(status[0]).name.lower()
        raise source.place.error(f"cannot be worked out at these values ({cause}). Check the parameters.")
    return {name: float(np.ravel(value)[0]) for name, value in values.items()}

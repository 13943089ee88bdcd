"""The public Model."""

import html
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kernels.evaluate import evaluate
from kernels.status import Status
from sweep._errors import Place, SweepWarning
from sweep._files import read_text
from sweep.language._definition import Definition, define
from sweep.language._load import built_in_names, model_path
from sweep.model._batch import Batch, flag_legend
from sweep.model._evaluator import Evaluator
from sweep.model._inputs import Inputs, as_inputs, as_numbers
from sweep.model._outputs import parse_outputs
from sweep.model._solver import Solver, solver_from_keywords

_KEPT_EVALUATORS = 32


def load_model(
    model: str | os.PathLike[str],
    preset: str | None = None,
    *,
    parameters: Mapping[str, float | str] | None = None,
    initial: Mapping[str, float | str] | None = None,
) -> "Model":
    """Load a built-in model by name, or a model file by path.

    `parameters` and `initial` change it as the tables of those names in a study do.
    """
    label = f"{model}.toml" if model in built_in_names() else str(model)
    return Model(read_text(model_path(model)), label, preset, parameters or {}, initial or {})


def model_from_text(text: str, label: str, preset: str | None = None) -> "Model":
    return Model(text, label, preset, {}, {})


class Model:
    """A system of ODEs with values for its parameters. Make one with `load_model`."""

    def __init__(
        self,
        text: str,
        label: str,
        preset: str | None,
        parameters: Mapping[str, Any],
        initial: Mapping[str, Any],
    ) -> None:
        self._definition = define(text, label, preset, parameters, initial)
        self._evaluators: dict[tuple[Any, ...], Evaluator] = {}

    @property
    def name(self) -> str:
        return self._definition.file.name

    @property
    def description(self) -> str:
        return self._definition.file.description

    @property
    def states(self) -> tuple[str, ...]:
        return self._definition.system.states

    @property
    def presets(self) -> tuple[str, ...]:
        return tuple(self._definition.file.presets)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter that is constant in time."""
        system = self._definition.system
        meanings = {name: system.meanings[name] for name in self._definition.specification.parameters}
        return {
            k: float(evaluate(e, system.parameters)) for k, e in meanings.items() if system.is_constant(e)
        }

    @property
    def initial(self) -> dict[str, float]:
        return {
            name: float(evaluate(e, self._definition.system.parameters))
            for name, e in self._definition.system.initial.items()
        }

    def r0(self, parameters: Mapping[str, ArrayLike] | None = None) -> xr.DataArray:
        """R0 over `sample`. Each parameter is a number, or an array with one value for each sample."""
        inputs = as_inputs(self._definition.specification, parameters, None, "Model.r0")
        batch = self._compute({"R0": "R0"}, inputs, None, "Model.r0")
        return xr.DataArray(
            batch.values["R0"], _flags(batch), "sample", "R0", {"long_name": "R0", "units": "1"}
        )

    def simulate(
        self,
        times: ArrayLike,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        initial: Mapping[str, ArrayLike] | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        step: float | None = None,
        max_step: float | None = None,
        max_steps: int | None = None,
    ) -> xr.Dataset:
        """Every state over (sample, time), integrated from t = 0 to the last of `times`."""
        caller = "Model.simulate"
        grid = as_numbers(times, Place(caller, key="times")).ravel()
        if not grid.size or grid.max() <= 0:
            raise Place(caller, key="times").error("has no time after 0. Give times such as [0, 365].")
        solver = Solver(
            float(grid.max()), method, rtol, atol, step, max_steps, max_step, tuple(grid.tolist())
        )
        inputs = as_inputs(self._definition.specification, parameters, initial, caller)
        batch = self._compute({name: f"series({name})" for name in self.states}, inputs, solver, caller)
        return self._dataset(batch, grid, caller)

    def evaluate(
        self,
        outputs: Mapping[str, str],
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        initial: Mapping[str, ArrayLike] | None = None,
        **solver: Any,
    ) -> xr.Dataset:
        """Any outputs that a study can have, over `sample`. Keywords are those of its [solver] table."""
        caller = "Model.evaluate"
        grid = as_numbers(solver.get("times", ()), Place(caller, key="times")).ravel()
        settings = (
            solver_from_keywords(solver | {"times": tuple(grid.tolist())}, Place(caller)) if solver else None
        )
        inputs = as_inputs(self._definition.specification, parameters, initial, caller)
        return self._dataset(self._compute(outputs, inputs, settings, caller), grid, caller)

    def _compute(
        self, texts: Mapping[str, str], inputs: Inputs, solver: Solver | None, caller: str
    ) -> Batch[str]:
        key = (tuple(texts.items()), frozenset(inputs.values), solver)
        if (evaluator := self._evaluators.get(key)) is None:
            system = inputs.system(self._definition.specification)
            evaluator = Evaluator(system, parse_outputs(texts, system, Place(caller)), solver, caller)
            self._evaluators = dict([*self._evaluators.items(), (key, evaluator)][-_KEPT_EVALUATORS:])
        batch = evaluator(inputs.values, inputs.count)
        if failed := np.count_nonzero(batch.status):
            causes = ", ".join(Status(code).name.lower() for code in np.unique(batch.status) if code)
            message = f"{failed} of {inputs.count} runs failed ({causes}) and are NaN; see `status`."
            warnings.warn(message, SweepWarning, stacklevel=3)
        return batch

    def _dataset(self, batch: Batch[str], times: np.ndarray, caller: str) -> xr.Dataset:
        for name in batch.values.keys() & {"sample", "time", "status", "method"}:
            raise Place(caller, key=name).error("is also the name of a coordinate of the result. Rename it.")
        coords = _flags(batch) | ({"time": times} if times.size else {})
        return xr.Dataset({k: (("sample", "time")[: v.ndim], v) for k, v in batch.values.items()}, coords)

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._definition
        return Model, (given.text, given.label, given.preset, given.parameters, given.initial)

    def __repr__(self) -> str:
        preset = f", preset {self._definition.preset}" if self._definition.preset else ""
        return f"<Model {self.name}{preset}: states {', '.join(self.states)}>"

    def _repr_html_(self) -> str:
        spec = self._definition.specification
        rows = [(f"d{name}/dt", s.equation.text, "", s.description) for name, s in spec.states.items()]
        rows += [(name, formula.text, "", "") for name, formula in spec.definitions.items()]
        rows += [(name, p.formula.text, p.unit, p.description) for name, p in spec.parameters.items()]
        cells = (
            "".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in rows
        )
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<p><b>{html.escape(self.name)}</b> {html.escape(self.description)}</p><table>{table}</table>"


def definition_of(model: Model) -> Definition:
    return model._definition


def _flags(batch: Batch[str]) -> dict[str, Any]:
    return {flag: ("sample", codes, flag_legend(flag)) for flag, codes in batch.flags.items()}

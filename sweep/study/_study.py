"""The public Study."""

import html
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import Place, SweepWarning, suggest
from sweep.model._evaluator import Evaluator
from sweep.model._grammar import constant
from sweep.model._model import Model
from sweep.model._outputs import parse_outputs
from sweep.model._resolve import resolve
from sweep.model._solver import Solver, check_solver
from sweep.study import _limits as limits
from sweep.study import _names, _source
from sweep.study._baseline import baseline_positions, check_comparable
from sweep.study._changes import changed_model, design_spans
from sweep.study._design_table import design_warnings, drawn_design, largest_n
from sweep.study._policy import (
    check_policy_outputs,
    check_scalar_output,
    control_spans,
    read_policy,
    with_steps,
)
from sweep.study._schema import SolverTable
from sweep.study._values import Span, read_values


class Study:
    """A checked study, from the path of a study file or from its content as a dict.

    In a dict, paths are taken from the current folder, `model` may be a `Model`, and arrays may stand
    for lists. Bad input raises `InputError`. Nothing is compiled until the study runs.
    """

    _path: Path | None = None
    _seed_was_drawn = False

    def __init__(self, study: "str | os.PathLike[str] | Mapping[str, Any] | Study") -> None:
        if isinstance(study, Study):
            vars(self).update(vars(study))
            return
        if isinstance(study, Mapping):
            self._build(_source.from_mapping(study))
        elif isinstance(study, str | os.PathLike):
            self._path = Path(study).expanduser()
            self._build(_source.from_path(self._path))
        else:
            raise Place("study").error(f"is a {type(study).__name__}. Give a path, a dict or a Study.")
        self._seed_was_drawn = self._file.seed is None
        for message in design_warnings(self._design):
            warnings.warn(f"{Place(self._label, 'design', 'n')}: {message}", SweepWarning, stacklevel=2)

    @property
    def model(self) -> Model:
        """The model with its preset, before the study's own changes."""
        return self._source.model

    @property
    def description(self) -> str:
        return self._file.description

    @property
    def seed(self) -> int:
        """The study's seed, or the one that was drawn for it."""
        return self._source.seed

    @property
    def runs(self) -> int:
        """Grid cells times rows of the design."""
        return self._cells * self._design.size

    @property
    def _cells(self) -> int:
        return math.prod(len(values) for values in self._grid.values())

    def _document(self) -> str:
        return self._source.document()

    @classmethod
    def _from_document(cls, document: str, rows: Mapping[str, np.ndarray] | None = None) -> "Study":
        study = cls.__new__(cls)
        study._build(_source.from_document(document, rows))
        return study

    def _with_seed(self, seed: int) -> "Study":
        study = Study(self)
        study._source, study._design = replace(self._source, seed=seed), replace(self._design, seed=seed)
        return study

    def _resized(self, n: int) -> "Study":
        """The same study after doubling. Its document and fingerprint keep the n that it started from."""
        study = Study(self)
        study._design = self._design.resized(n)
        return study

    def _build(self, source: _source.Source) -> None:
        file, label = source.file, source.label
        self._source, self._file, self._label = source, file, label
        self._text, self._keep = source.text, file.store.keep
        self._design = source.table or drawn_design(file, source.seed, label)
        self._precision = file.design.precision if file.design else None
        self._max_n = largest_n(file.design, self._design.n, Place(label, "design"))
        self._grid = {
            name: read_values(entry, Place(label, "grid", name)) for name, entry in file.grid.items()
        }
        self._check_size()
        self._solver = _read_solver(file.solver, Place(label, "solver")) if file.solver else None
        self._resolve_model()
        self._thresholds = {name: self._levels(name, entry) for name, entry in file.thresholds.items()}
        self._check_comparison()
        self._evaluator = Evaluator(self._system, self._outputs, self._solver, label)
        self._fingerprint = source.fingerprint()

    def _resolve_model(self) -> None:
        file, label, model = self._file, self._label, self.model._specification
        sampled, controls = design_spans(self._design, file, label), control_spans(file, label)
        gridded = {
            k: Span(float(v.min()), float(v.max()), Place(label, "grid", k)) for k, v in self._grid.items()
        }
        scheduled = {name: Place(label, "schedule", name) for name in file.schedule}
        _names.check_roles([*map(_places, (sampled, gridded, controls)), scheduled])

        texts = self._output_texts()
        spec = changed_model(model, file, sampled | gridded | controls, label)
        _names.check_used(spec, model.parameters, texts)
        self._policy = read_policy(file, spec, self._design, self._solver, label) if file.policy else None
        self._specification = with_steps(spec, self._policy, label) if self._policy else spec
        self._system = resolve(
            self._specification, [*sampled, *gridded, *(self._policy.inputs if self._policy else ())]
        )

        place = Place(label, "outputs")
        self._outputs = parse_outputs(texts, self._system, place)
        _names.check_stored_names(_places(sampled | gridded), {name: place.at(name) for name in texts}, file)
        if self._policy:
            check_policy_outputs(self._policy, self._outputs, label)

    def _output_texts(self) -> Mapping[str, float | str]:
        if not self._file.outputs and not self.model._specification.infected:
            example = f'last = "final({self.model.states[0]})"'
            raise Place(self._label, "outputs").error(
                f"is missing, and a model without `infected` has no R0. Add an output such as {example}."
            )
        return self._file.outputs or {"R0": "R0"}

    def _levels(self, name: str, entry: float | str | list[float | str]) -> tuple[float, ...]:
        place = Place(self._label, "thresholds", name)
        if name not in self._outputs:
            raise place.error(f'"{name}" is not an output. {suggest(name, self._outputs)}')
        levels = read_values(entry if isinstance(entry, list) else [entry], place)
        if len(levels) > limits.MAX_LEVELS:
            raise place.error(f"is over the limit of {limits.MAX_LEVELS:,} levels. Use fewer.")
        return tuple(sorted(levels.tolist()))

    def _check_comparison(self) -> None:
        if (table := self._file.compare) is None:
            return
        place = Place(self._label, "compare")
        check_comparable(self._grid, self._design, self._keep, place)
        baseline_positions(table.baseline, self._grid, place.at("baseline"))
        check_scalar_output(table.outcome, self._outputs, place.at("outcome"))
        if table.cost is not None:
            check_scalar_output(table.cost, self._outputs, place.at("cost"))

    def _check_size(self) -> None:
        if self._cells > limits.MAX_CELLS:
            raise Place(self._label, "grid").error(
                f"has {self._cells:,} cells, over the limit of {limits.MAX_CELLS:,}. Use fewer values."
            )
        if (runs := self.runs // self._design.n * self._max_n) > limits.MAX_RUNS:
            raise Place(self._label, "design").error(
                f"with the grid this makes {runs:,} runs, over the limit of {limits.MAX_RUNS:,}. Use fewer."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Study._from_document, (self._document(), self._source.table and self._source.table.values)

    def _parts(self) -> list[tuple[str, str, str]]:
        design = self._design
        parts = [("model", self.model.name, f"preset {self._file.preset}" if self._file.preset else "")]
        parts += [
            ("uncertain", name, str(design.distributions.get(name, "from the table")))
            for name in design.names
        ]
        parts += [
            ("grid", k, f"{len(v):,} values, {v.min():g} to {v.max():g}") for k, v in self._grid.items()
        ]
        for control in self._policy.controls if self._policy else ():
            parts.append(("control", control.name, f"{control.low:g} to {control.high:g}"))
        if design.names:
            parts.append(("design", design.method, f"n = {design.n:,}, seed {self.seed}"))
        return parts + [("output", name, output.text) for name, output in self._outputs.items()]

    def __repr__(self) -> str:
        design = self._design
        parts = [f"{design.method} n={design.n} over {', '.join(design.names)}"] if design.names else []
        if self._grid:
            parts.append(
                "grid " + " x ".join(f"{name} ({len(values)})" for name, values in self._grid.items())
            )
        parts.append(f"outputs {', '.join(self._outputs)}")
        parts.append(f"minimize {self._policy.minimize}" if self._policy else f"{self.runs:,} runs")
        return f"<Study of {self.model.name}: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        cells = (
            "".join(f'<td style="text-align:left">{html.escape(c)}</td>' for c in row)
            for row in self._parts()
        )
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<p><b>Study</b> {html.escape(self.description)}</p><table>{table}</table>"


def _places(spans: Mapping[str, Span]) -> dict[str, Place]:
    return {name: span.place for name, span in spans.items()}


def _read_solver(table: SolverTable, place: Place) -> Solver:
    given = table.model_dump(include={"t_end", "rtol", "atol", "step", "max_step"}, exclude_none=True)
    times = () if table.times is None else tuple(read_values(table.times, place.at("times")).tolist())
    if len(times) > limits.MAX_TIMES:
        raise place.at("times").error(f"is over the limit of {limits.MAX_TIMES:,} times. Use fewer.")
    numbers = {key: constant(value, place.at(key)) for key, value in given.items()}
    solver = Solver(method=table.method, max_steps=table.max_steps, times=times, **numbers)
    check_solver(solver, place)
    return solver

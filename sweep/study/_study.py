"""The public Study."""

import html
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import Place, SweepWarning
from sweep.model._model import Model
from sweep.study import _source
from sweep.study._plan import StudyPlan
from sweep.study._planning import check_runnable, plan_from_document, plan_study
from sweep.study._sampling.choice import design_warnings


class Study:
    """A checked study, from the path of a study file or from its content as a dict.

    In a dict, paths are taken from the current folder, `model` may be a `Model` or a dict, `file` a data
    frame, and arrays may stand for lists. `uncertain` takes frozen SciPy distributions, or a SALib problem.
    Bad input raises `InputError`. Nothing is compiled until the study runs, except to try a target R0.
    """

    def __init__(self, study: "str | os.PathLike[str] | Mapping[str, Any] | Study") -> None:
        if isinstance(study, Study):
            self._plan: StudyPlan = study._plan
            return
        if isinstance(study, Mapping):
            source = _source.from_mapping(study)
        elif isinstance(study, str | os.PathLike):
            source = _source.from_path(Path(study).expanduser())
        else:
            raise Place("study").error(f"is a {type(study).__name__}. Give a path, a dict or a Study.")
        self._plan = check_runnable(plan_study(source))
        for message in design_warnings(self._plan.design):
            warnings.warn(f"{Place(source.label, 'design', 'n')}: {message}", SweepWarning, stacklevel=2)

    @property
    def model(self) -> Model:
        """The model with its preset, before the study's own changes."""
        return self._plan.source.model

    @property
    def description(self) -> str:
        return self._plan.description

    @property
    def seed(self) -> int:
        """The study's seed, or the one that was drawn for it."""
        return self._plan.seed

    @property
    def runs(self) -> int:
        """Grid cells times rows of the design."""
        return self._plan.runs

    @staticmethod
    def _from_document(document: str, rows: Mapping[str, np.ndarray] | None) -> "Study":
        """Stored pickles name this method."""
        study = Study.__new__(Study)
        study._plan = plan_from_document(document, rows)
        return study

    def __reduce__(self) -> tuple[Any, ...]:
        source = self._plan.source
        return Study._from_document, (source.document(), source.table and source.table.values)

    def _parts(self) -> list[tuple[str, str, str]]:
        design = self._plan.design
        parts = [
            ("model", self.model.name, f"preset {self._plan.file.preset}" if self._plan.file.preset else "")
        ]
        parts += [
            ("uncertain", name, str(design.distributions.get(name, "from the table")))
            for name in design.names
        ]
        for name, scenario in self._plan.scenarios.items():
            parts.append(("scenario", name, scenario.description or "; ".join(scenario.changes)))
        for name, values in self._plan.grid.items():
            if values.dtype.kind == "f":
                parts.append(("grid", name, f"{len(values):,} values, {values.min():g} to {values.max():g}"))
        for control in self._plan.policy.controls if self._plan.policy else ():
            parts.append(("control", control.name, f"{control.low:g} to {control.high:g}"))
        if design.names:
            parts.append(("design", design.method, f"n = {design.n:,}, seed {self.seed}"))
        return parts + [("output", name, each.text) for name, each in self._plan.stored_outputs.items()]

    def __repr__(self) -> str:
        design = self._plan.design
        parts = [f"{design.method} n={design.n} over {', '.join(design.names)}"] if design.names else []
        if self._plan.grid:
            parts.append(
                "grid " + " x ".join(f"{name} ({len(values)})" for name, values in self._plan.grid.items())
            )
        parts.append(f"outputs {', '.join(self._plan.stored_outputs)}")
        parts.append(f"minimize {self._plan.policy.minimize}" if self._plan.policy else f"{self.runs:,} runs")
        return f"<Study of {self.model.name}: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        cells = (
            "".join(f'<td style="text-align:left">{html.escape(c)}</td>' for c in row)
            for row in self._parts()
        )
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<p><b>Study</b> {html.escape(self.description)}</p><table>{table}</table>"


def plan_of(study: Study) -> StudyPlan:
    return study._plan

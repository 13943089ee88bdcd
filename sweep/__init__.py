"""Parameter sweeps and sensitivity analysis for ODE epidemic models."""

from importlib import import_module
from typing import Any

from sweep._errors import InputError, RunError, SweepWarning
from sweep._version import __version__

# Imported on first use, so that the command line starts without NumPy, Numba or Dask.
_HOMES = {
    "Model": "sweep.model._model",
    "load_model": "sweep.model._model",
    "inspect": "sweep.model._inspect.inspection",
    "Inspection": "sweep.model._inspect.inspection",
    "bifurcate": "sweep.engine._bifurcate",
    "Study": "sweep.study._study",
    "run": "sweep.engine._run",
    "analyze": "sweep.engine._reanalyze",
    "to_salib": "sweep.engine._reanalyze",
    "optimize": "sweep.policy._optimize",
    "compare": "sweep.policy._compare",
    "frontier": "sweep.policy._frontier",
    "write_report": "sweep.report._page.page",
    "write_csv": "sweep.report._csv_export",
    "write_figures": "sweep.report._figure_export",
}

__all__ = ["InputError", "RunError", "SweepWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("sweep.plot")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")

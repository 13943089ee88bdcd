"""Parameter sweeps and sensitivity analysis for ODE epidemic models."""

from importlib import import_module
from typing import Any

from sweep._errors import InputError, RunError, SweepWarning
from sweep._version import __version__

# Imported on first use, so that the command line starts without NumPy, Numba or Dask.
_HOMES = {
    "Model": "sweep.model._model",
    "load_model": "sweep.model._model",
    "inspect": "sweep.dynamics._inspect.inspection",
    "Inspection": "sweep.dynamics._inspect.inspection",
    "bifurcate": "sweep.dynamics._bifurcate",
    "Study": "sweep.study._study",
    "run": "sweep.engine._run",
    "to_frame": "sweep.store._frame",
    "analyze": "sweep.analysis._reanalyze",
    "to_salib": "sweep.analysis._reanalyze",
    "fit": "sweep.fitting._fit",
    "log_posterior": "sweep.fitting._posterior",
    "to_arviz": "sweep.fitting._arviz",
    "optimize": "sweep.policy._optimize",
    "compare": "sweep.policy._compare",
    "frontier": "sweep.policy._frontier",
    "write_report": "sweep.report._page.page",
    "write_csv": "sweep.report._export.csv_file",
    "write_figures": "sweep.report._export.figures",
}

__all__ = ["InputError", "RunError", "SweepWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("sweep.plot")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")

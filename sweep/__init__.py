"""Parameter sweeps and sensitivity analysis for ODE epidemic models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep._errors import InputError, RunError, SweepWarning
from sweep._version import __version__

if TYPE_CHECKING:
    from sweep import plot as plot
    from sweep.analysis._reanalyze import analyze, to_salib
    from sweep.dynamics._bifurcate import bifurcate
    from sweep.dynamics._inspect.inspection import Inspection, inspect
    from sweep.engine._run import run
    from sweep.fitting._arviz import to_arviz
    from sweep.fitting._fit import fit
    from sweep.fitting._posterior import log_posterior
    from sweep.model._model import Model, load_model
    from sweep.policy._comparing.compare import compare
    from sweep.policy._explaining.explain import explain
    from sweep.policy._frontier import frontier
    from sweep.policy._optimize import optimize
    from sweep.report._export.csv_file import write_csv
    from sweep.report._export.figures import write_figures
    from sweep.report._page.page import write_report
    from sweep.store._frame import to_frame
    from sweep.study._study import Study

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
    "compare": "sweep.policy._comparing.compare",
    "explain": "sweep.policy._explaining.explain",
    "frontier": "sweep.policy._frontier",
    "write_report": "sweep.report._page.page",
    "write_csv": "sweep.report._export.csv_file",
    "write_figures": "sweep.report._export.figures",
}

__all__ = [
    "InputError",
    "Inspection",
    "Model",
    "RunError",
    "Study",
    "SweepWarning",
    "__version__",
    "analyze",
    "bifurcate",
    "compare",
    "explain",
    "fit",
    "frontier",
    "inspect",
    "load_model",
    "log_posterior",
    "optimize",
    "run",
    "to_arviz",
    "to_frame",
    "to_salib",
    "write_csv",
    "write_figures",
    "write_report",
]


def __dir__() -> list[str]:
    return sorted({*__all__, "plot", *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # so that a misspelt name is an error to type checkers too

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("sweep.plot")
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")

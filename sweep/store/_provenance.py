"""The attributes with which a result file alone is enough to repeat its run."""

import json
import platform
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep._version import __version__

if TYPE_CHECKING:
    from sweep.study._plan import StudyPlan

FORMAT_VERSION = 1

_NUMERICAL_LIBRARIES = ("numpy", "scipy", "SALib", "numba", "llvmlite")
_OTHER_LIBRARIES = ("sympy", "dask", "xarray", "netCDF4")


@cache
def numerical_versions() -> dict[str, str]:
    """The versions that decide the bits of a result. Runs from different ones are never mixed."""
    return {"episweep": __version__} | {name: metadata.version(name) for name in _NUMERICAL_LIBRARIES}


@cache
def _versions() -> dict[str, str]:
    others = {name: metadata.version(name) for name in _OTHER_LIBRARIES}
    return numerical_versions() | others | {"python": platform.python_version()}


def provenance(kind: str, title: str, fingerprint: str, **more: Any) -> dict[str, Any]:
    """Attributes of any result. There is no date among them, so that a repeat is identical."""
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"episweep {__version__}",
        "history": f"sweep {kind}",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "fingerprint": fingerprint,
        "versions": json.dumps(_versions()),
        **more,
    }


def caution_attributes(cautions: Iterable[str]) -> dict[str, str]:
    """`cautions` is a JSON list of what a reader must be told. `caution` is the same as text, if any."""
    unique = list(dict.fromkeys(cautions))
    return {"cautions": json.dumps(unique)} | ({"caution": "\n".join(unique)} if unique else {})


def cautions_of(result: xr.Dataset) -> list[str]:
    """The stored cautions of a result of any command and release."""
    listed = json.loads(result.attrs.get("cautions", "[]"))
    text = result.attrs.get("caution", "")
    return listed + ([text] if text and text != "\n".join(listed) else [])


def study_provenance(study: "StudyPlan", kind: str, cautions: Iterable[str] = ()) -> dict[str, Any]:
    return provenance(
        kind,
        study.description or f"Study of {study.model.file.name}",
        study.fingerprint,
        model_name=study.model.file.name,
        seed=study.seed,
        design=study.design.method,
        n=study.design.n,
        study=study.source.document(),
        model=study.model.text,
        **caution_attributes([*study.design.cautions, *_cautions(study), *cautions]),
    )


def _cautions(study: "StudyPlan") -> list[str]:
    if any(
        term.kind.startswith("endemic") for output in study.outputs.values() for term in output.terms.values()
    ):
        from sweep.model._steady.equilibria import NOT_EXHAUSTIVE, is_exhaustive

        if not is_exhaustive(study.system):
            return [NOT_EXHAUSTIVE]
    return []

"""sweep.bifurcate: a bifurcation diagram as a result, with what it takes to repeat it."""

import hashlib
import json
import os
from contextlib import suppress

import xarray as xr

from sweep._errors import InputError
from sweep._version import __version__
from sweep.dynamics._bifurcation.continuation import Continuation
from sweep.language._load import built_in_names
from sweep.model._model import Model, definition_of, load_model
from sweep.store._netcdf import storable
from sweep.store._output import check_output, write_dataset
from sweep.store._provenance import provenance
from sweep.store._stored import open_result


def bifurcate(
    model: Model | str | os.PathLike[str],
    parameter: str,
    low: float | str,
    high: float | str,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> xr.Dataset:
    """Follow every branch of equilibria while `parameter` goes from `low` to `high`.

    The result has a variable for each state along `point`, the stability of each stretch, and flags at the
    transcritical points, folds and Hopf points. With `out` it is also written as NetCDF.
    """
    model = model if isinstance(model, Model) else load_model(model)
    continuation = Continuation(model, parameter, low, high)
    parameter, definition = continuation.parameter, definition_of(model)
    spec = definition.specification
    values = {
        "parameters": {name: p.formula.text for name, p in spec.parameters.items()},
        "initial": {name: state.initial.text for name, state in spec.states.items()},
    }
    file = definition.file
    equations: list[object] = [
        file.equations,
        file.define,
        spec.infected,
        *([file.flows] if file.flows else ()),
    ]
    if spec.scope.arrays or any(each.series or each.target for each in spec.parameters.values()):
        equations += [definition.text, definition.preset, definition.changes]  # no formula's text holds these
    request = json.dumps([equations, values, parameter, continuation.low, continuation.high], default=str)
    fingerprint = hashlib.sha256(request.encode()).hexdigest()
    if out is not None:
        if definition.label.removesuffix(".toml") in built_in_names():
            asked = {"model_name": model.name, "values": json.dumps(values), "parameter": parameter}
            overwrite |= _is_of_an_earlier_release(
                out, asked | {"low": continuation.low, "high": continuation.high}
            )
        check_output(out, fingerprint, overwrite)
    title = f"Equilibria of {model.name} along {parameter}"
    attributes = provenance(
        "bifurcate",
        title,
        fingerprint,
        model_name=model.name,
        model=definition.text,
        values=json.dumps(values),
        changes=json.dumps(definition.changes, default=str),
    )
    result = storable(continuation.run().assign_attrs(attributes | {"preset": definition.preset}))
    if out is not None:
        write_dataset(result, out, overwrite)
    return result


def _is_of_an_earlier_release(path: str | os.PathLike[str], asked: dict[str, object]) -> bool:
    """A diagram of a built-in model stays the same diagram when a release rewrites that model's file."""
    with suppress(InputError), open_result(path) as stored:
        is_same = all(stored.attrs.get(key) == value for key, value in asked.items())
        return is_same and stored.attrs.get("source") != f"episweep {__version__}"
    return False

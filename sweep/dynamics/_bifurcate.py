"""sweep.bifurcate: a bifurcation diagram as a result, with what it takes to repeat it."""

import hashlib
import json
import os

import xarray as xr

from sweep.dynamics._bifurcation.continuation import Continuation
from sweep.model._model import Model, definition_of, load_model
from sweep.store._netcdf import storable
from sweep.store._output import check_output, write_dataset
from sweep.store._provenance import provenance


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
    spec = definition_of(model).specification
    values = {
        "parameters": {name: p.formula.text for name, p in spec.parameters.items()},
        "initial": {name: state.initial.text for name, state in spec.states.items()},
    }
    file = definition_of(model).file
    equations = [file.equations, file.define, spec.infected, *([file.flows] if file.flows else ())]
    request = json.dumps([equations, values, parameter, continuation.low, continuation.high])
    fingerprint = hashlib.sha256(request.encode()).hexdigest()
    if out is not None:
        check_output(out, fingerprint, overwrite)
    title = f"Equilibria of {model.name} along {parameter}"
    attributes = provenance(
        "bifurcate",
        title,
        fingerprint,
        model_name=model.name,
        model=definition_of(model).text,
        values=json.dumps(values),
    )
    result = storable(continuation.run().assign_attrs(attributes | {"preset": definition_of(model).preset}))
    if out is not None:
        write_dataset(result, out, overwrite)
    return result

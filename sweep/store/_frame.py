"""sweep.to_frame: the runs of a result as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sweep._element import Element, Label, set_labels
from sweep._errors import suggest
from sweep.store._stored import original_study, result_place
from sweep.store._stored_runs import ResultSource, opened
from sweep.store._variables import Role


def to_frame(result: ResultSource, outputs: str | Sequence[str] | None = None) -> pd.DataFrame:
    """One row for each run: its grid values, `sample`, uncertain parameters, outputs and `status`.

    An output over a set has a column for each element, such as `attack['65+']`. Series are left out
    unless they are named in `outputs`; there is then one row for each run and time.

    Args:
        result: A result that holds its runs, a selection from one, or the path of one.
        outputs: The outputs to include. By default, all that are not series.
    """
    with opened(result) as dataset:
        stored = {str(name): each for name, each in dataset.data_vars.items() if "sample" in each.dims}
        if not stored or dataset.attrs.get("keep") == "summary":
            raise result_place(dataset).error(
                'this result holds no single runs. Give one whose study has [store] keep = "all", and '
                "select samples with a list or a slice."
            )
        names = _chosen(dataset, stored, outputs)
        rows = list(dict.fromkeys(dim for name in names for dim in _row_dimensions(stored[name])))
        rows.sort(key=lambda dim: (dim == "time", dim == "sample"))
        columns: dict[str, xr.Variable] = {
            str(name): each.variable for name, each in dataset.coords.items() if not each.dims
        }
        for dim in rows:
            columns[dim] = dataset[dim].variable
            columns |= {
                str(name): each.variable for name, each in dataset.coords.items() if each.dims == (dim,)
            }
        for name in names:
            sets = [str(dim) for dim in stored[name].dims if dim not in rows]
            columns |= element_columns(dataset[[name]].compute() if sets else dataset, name, sets)
        sizes = {dim: dataset.sizes[dim] for dim in rows}
        return pd.DataFrame({name: _column(variable, sizes) for name, variable in columns.items()})


def _chosen(
    result: xr.Dataset, stored: dict[str, xr.DataArray], outputs: str | Sequence[str] | None
) -> list[str]:
    if outputs is None:
        return [name for name, each in stored.items() if "time" not in each.dims]
    wanted = [outputs] if isinstance(outputs, str) else list(outputs)
    for name in wanted:
        if name not in stored:
            raise result_place(result).error(f'it has no output "{name}". {suggest(str(name), stored)}')
    roles = {name: each.attrs["role"] for name, each in stored.items()}
    beside = [name for name, role in roles.items() if role not in (Role.OUTPUT, Role.FLAG)]
    return list(
        dict.fromkeys([*beside, *wanted, *(name for name, role in roles.items() if role == Role.FLAG)])
    )


def _row_dimensions(variable: xr.DataArray) -> list[str]:
    """The grid comes before `sample`, and sets after it."""
    dims = [str(dim) for dim in variable.dims]
    return dims[: dims.index("sample") + 1] + ["time"] * ("time" in dims)


def element_columns(result: xr.Dataset, name: str, sets: Sequence[str]) -> dict[str, xr.Variable]:
    """Split a variable into one for each element of these sets, under a name that a study can read."""
    labels, variable = [_labels(result, name, each) for each in sets], result.variables[name]
    return {
        str(Element(name, tuple(own[at] for own, at in zip(labels, position, strict=True)))): variable.isel(
            dict(zip(sets, position, strict=True)), missing_dims="ignore"
        )
        for position in np.ndindex(*map(len, labels))
    }


def _labels(result: xr.Dataset, name: str, dimension: str) -> Sequence[Label]:
    """Whole numbers are positions only in a set that counts from 1, of which a selection may hold a part."""
    members = np.atleast_1d(result[dimension]).tolist()
    if isinstance(members[0], int) and "study" in result.attrs and members != list(set_labels(members)):
        output = original_study(result).stored_outputs.get(name)
        if output and isinstance(set_labels(output.sets.get(dimension, members))[0], int):
            return members
    return set_labels(members)


def _column(variable: xr.Variable, sizes: dict[str, int]) -> np.ndarray | pd.Categorical:
    values = variable.to_base_variable().set_dims(sizes).values.ravel()
    if "flag_meanings" not in variable.attrs:
        return values
    return pd.Categorical.from_codes(values, variable.attrs["flag_meanings"].split())

"""sweep.to_frame: the runs of a result as a table."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sweep._errors import suggest
from sweep.model._batch import FLAGS
from sweep.store._stored import result_place
from sweep.store._stored_runs import ResultSource, opened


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
            columns |= _by_element(stored[name], rows)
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
    # Outputs point to their status, and inputs do not.
    inputs = [
        k
        for k, each in stored.items()
        if "ancillary_variables" not in each.attrs and each.dims == ("sample",)
    ]
    return list(
        dict.fromkeys([*(k for k in inputs if k not in FLAGS), *wanted, *(k for k in FLAGS if k in stored)])
    )


def _row_dimensions(variable: xr.DataArray) -> list[str]:
    """The grid comes before `sample`, and sets after it."""
    dims = [str(dim) for dim in variable.dims]
    return dims[: dims.index("sample") + 1] + ["time"] * ("time" in dims)


def _by_element(variable: xr.DataArray, rows: Sequence[str]) -> dict[str, xr.Variable]:
    if not (sets := [dim for dim in variable.dims if dim not in rows]):
        return {str(variable.name): variable.variable}
    whole, columns = variable.variable.compute(), {}
    for element in product(*(enumerate(variable[dim].values.tolist()) for dim in sets)):
        positions, labels = zip(*element, strict=True)
        columns[f"{variable.name}[{', '.join(map(repr, labels))}]"] = whole[
            dict(zip(sets, positions, strict=True))
        ]
    return columns


def _column(variable: xr.Variable, sizes: dict[str, int]) -> np.ndarray | pd.Categorical:
    values = variable.to_base_variable().set_dims(sizes).values.ravel()
    if "flag_meanings" not in variable.attrs:
        return values
    return pd.Categorical.from_codes(values, variable.attrs["flag_meanings"].split())

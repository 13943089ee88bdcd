"""The tidy tables of a fit."""

import xarray as xr

from sweep.store._variables import Role, variable_name, variables_with

Block = dict[str, xr.Variable | str]


def fit_tables(fit: xr.Dataset) -> list[str]:
    """The names of the tables that this fit has, the default first."""
    return ["runs"] * ("sample" in fit.dims) + ["summaries", "predictions"]


def fit_blocks(fit: xr.Dataset, table: str) -> list[Block]:
    if table == "runs":
        return _draws(fit)
    heading, role = ("output", Role.POSTERIOR) if table == "summaries" else ("series", Role.PREDICTION)
    return [
        {heading: each.attrs["output"], "statistic": each.attrs["statistic"]} | _with_coordinates(each)
        for each in variables_with(fit, role)
    ]


def _draws(fit: xr.Dataset) -> list[Block]:
    from sweep.store._frame import to_frame

    return [{name: xr.Variable("sample", column.to_numpy()) for name, column in to_frame(fit).items()}]


def _with_coordinates(values: xr.DataArray) -> Block:
    series = values.attrs["output"]
    headings = {
        variable_name(series, part + axis): axis for part in ("", "forecast_") for axis in ("time", "date")
    }
    headings["quantile"] = "level"
    block: Block = {headings.get(str(name), str(name)): each.variable for name, each in values.coords.items()}
    return block | {"value": values.variable}

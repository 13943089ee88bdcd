"""The tidy tables of a fit."""

import xarray as xr

from sweep.fitting._coverage import series_names

Block = dict[str, xr.Variable | str]
_STATISTICS = ("mean", "sd", "best", "ess", "quantile")


def fit_blocks(fit: xr.Dataset, table: str) -> list[Block]:
    return {"runs": _draws, "summaries": _summaries, "predictions": _predictions}[table](fit)


def _draws(fit: xr.Dataset) -> list[Block]:
    from sweep.store._frame import to_frame

    return [{name: xr.Variable("sample", column.to_numpy()) for name, column in to_frame(fit).items()}]


def _summaries(fit: xr.Dataset) -> list[Block]:
    names = [str(name) for name, each in fit.data_vars.items() if "sample" in each.dims]
    return [
        {"output": name, "statistic": statistic} | _with_coordinates(fit[f"{name}_{statistic}"])
        for name in names
        for statistic in _STATISTICS
    ]


def _predictions(fit: xr.Dataset) -> list[Block]:
    return [
        {"series": name, "statistic": statistic} | _with_coordinates(fit[f"{name}_{statistic}"], name)
        for name in series_names(fit)
        for statistic in ("observed", "held_out", "expected", "predicted", "forecast")
        if f"{name}_{statistic}" in fit
    ]


def _with_coordinates(values: xr.DataArray, series: str = "") -> Block:
    headings = {f"{series}_{part}{axis}": axis for part in ("", "forecast_") for axis in ("time", "date")}
    headings["quantile"] = "level"
    block: Block = {headings.get(str(name), str(name)): each.variable for name, each in values.coords.items()}
    return block | {"value": values.variable}

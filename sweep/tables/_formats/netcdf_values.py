"""The values of NetCDF variables. netCDF4 masks and unpacks them, and xarray reads their calendars."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from sweep.tables._cells import Cell, Column
from sweep.tables._formats.frame import as_cell
from sweep.tables._timing.labels import interval_label

_SHORT_CALENDARS = ("noleap", "365_day", "360_day")


@dataclass(frozen=True)
class Slice:
    """A variable, or its part at some positions along its dimensions."""

    name: str
    whole: xr.Variable
    at: Mapping[Hashable, int] = field(default_factory=dict)

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {name: size for name, size in self.whole.sizes.items() if name not in self.at}

    @property
    def units(self) -> str:
        return str(self.whole.attrs.get("units", ""))

    @property
    def holds_dates(self) -> bool:
        return " since " in self.units

    @property
    def skips_days(self) -> bool:
        return self.holds_dates and str(self.whole.attrs.get("calendar")).lower() in _SHORT_CALENDARS


class GroupValues:
    """Reads each variable of a netCDF4 group once."""

    def __init__(self, group: Any) -> None:
        self._group, self._read = group, dict[str, xr.Variable]()

    def column(self, part: Slice, sizes: Mapping[Hashable, int]) -> Column:
        """Return a value for each position along `sizes`, in C order."""
        if part.name not in self._read:
            self._read[part.name] = xr.Variable(part.whole.dims, self._values(part))
        values = self._read[part.name].isel(part.at).set_dims(sizes).transpose(*sizes).values.ravel()
        return values if values.dtype.kind == "f" else [as_cell(value) for value in values]

    def _values(self, part: Slice) -> np.ndarray:
        if part.whole.dtype.kind not in "iuf":
            return part.whole.values
        if not part.holds_dates:
            return self._numbers(part.name)
        dates = _dates(self._numbers(part.name), part.whole.attrs)
        if (bounds := str(part.whole.attrs.get("bounds"))) not in self._group.variables:
            return dates
        pairs = _dates(np.sort(self._numbers(bounds)), part.whole.attrs).reshape(-1, 2)
        labels = [interval_label(a, b) if a and b else "" for a, b in pairs]
        return np.array(labels, dtype=object).reshape(dates.shape)

    def _numbers(self, name: str) -> np.ndarray:
        """What is unwritten, marked as missing or outside the valid range becomes NaN."""
        variable = self._group.variables[name]
        variable.set_auto_maskandscale(True)
        return np.ma.filled(np.ma.asarray(variable[...]).astype(float), np.nan)


def _dates(numbers: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Return real dates, or "" where there is none. A year of 360 days is spread over the real one."""
    known = np.unique(numbers[np.abs(numbers) < 9e18])
    found: dict[float, Cell] = {}
    if known.size:
        keys = {name: attributes[name] for name in ("units", "calendar") if name in attributes}
        coded = xr.Dataset({"number": ("time", known)}, {"time": ("time", known, keys)})
        decoded = xr.decode_cf(coded)
        if decoded["time"].dtype.kind != "M":
            # Months and years keep their dates, which every calendar has.
            alignment: Any = "date" if decoded["time"].dt.day.max() <= 28 else "year"
            decoded = decoded.convert_calendar("proleptic_gregorian", align_on=alignment)
        times = decoded["time"].dt.round("ms").values
        for number, time in zip(decoded["number"].values.tolist(), times, strict=True):
            found[number] = as_cell(time) if times.dtype.kind == "M" else datetime(*time.timetuple()[:6])
    return np.array([found.get(n, "") for n in numbers.ravel().tolist()], dtype=object).reshape(numbers.shape)

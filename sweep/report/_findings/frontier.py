"""How much of a control is enough to hold an output under its threshold."""

import warnings
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import xarray as xr

from sweep._errors import SweepWarning
from sweep._words import amount, exact, listed
from sweep.policy._bistability import bistability_warning
from sweep.policy._frontier import frontier
from sweep.report._positions import dates_of, is_labels, setting_of
from sweep.report._section import OVER_THE_GRID, Finding
from sweep.report._selection import Selection

_PROBABILITY = 0.95
_FEWEST_VALUES = 5  # Fewer are more likely separate cases than a scale to interpolate on.


def frontier_findings(result: Selection, output: str) -> Iterator[Finding]:
    """Say where along the longest grid key the output comes down to its first threshold."""
    result = result.of(output)
    scales = [name for name in result.keys if name in result.study.grid and not is_labels(result.data[name])]
    is_judged = _PROBABILITY in result.shares and result.is_random if result.is_sampled else True
    if (
        not (scales and result.landmarks(output) and is_judged)
        or result.is_series(output)
        or result.study.policy
    ):
        return
    # Along dates the risk comes and goes with the seasons, so a level of control says more.
    sizes = result.data.sizes
    levels = [k for k in scales if dates_of(result.data, k) is None and sizes[k] >= _FEWEST_VALUES]
    level, along = result.landmarks(output)[0], max(reversed(levels or scales), key=sizes.__getitem__)
    is_met = result.statistic(output, _PROBABILITY if result.is_sampled else None) <= level
    is_stored = result.has_runs(output) or result.study.keep == "summary"
    is_readable = is_stored and result.is_whole and output in result.study.stored_outputs
    if is_met.all() or not is_met.any() or not is_readable or result.data.sizes[along] < _FEWEST_VALUES:
        return
    with warnings.catch_warnings(action="ignore", category=SweepWarning):
        found = frontier(result.data, output, level, _PROBABILITY, along)
    others, least = found["frontier"].dims, float(result.data[along].min())
    start, end = found["frontier"].values, found["frontier_end"].values
    # Rows in which the condition starts or stops to hold, and not those where it always or never does.
    turning = np.argwhere(np.isfinite(start) & ((start > least) | np.isfinite(end)))
    spans, by_need = [], sorted(map(tuple, turning), key=start.__getitem__)
    for position in sorted({*by_need[:1], *by_need[-1:]}):
        row = found.isel(dict(zip(others, position, strict=True)))
        spans.append(_span(result, row, along, least) + (f" when {_setting(row, others)}" if others else ""))
    is_spread = result.varies_by_run(output)
    scope = OVER_THE_GRID if is_spread else ""
    if spans:
        share = f" in {_PROBABILITY:.0%} of the runs" if is_spread else ""
        text = f"It is at or below {exact(level)}{share} for {', and for '.join(spans)}."
        yield Finding(text, scope=scope, is_key=True)
    if caution := bistability_warning(found):
        each = f" for each {listed(list(map(str, others)))}" if others else ""
        yield Finding(f"The least such {along} gives a policy{each}. {caution}", True, scope)


def _span(result: Selection, row: xr.Dataset, along: str, least: float) -> str:
    start, end = float(row["frontier"]), float(row["frontier_end"])
    calendar = result.study.clock.calendar if dates_of(result.data, along) is not None else None

    def said(value: float) -> str:
        if calendar:
            return str(calendar.dates([value])[0].astype("datetime64[D]"))
        return amount(float(f"{value:.3g}"))

    if np.isfinite(end):
        return f"{along} from {'about ' * (start > least)}{said(start)} to about {said(end)}"
    return f"{along} from about {said(start)} {'on' if calendar else 'up'}"


def _setting(row: xr.Dataset, names: Iterable[Hashable]) -> str:
    return ", ".join(setting_of(row, str(name)) for name in names)

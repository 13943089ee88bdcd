"""What a grid of controls says about policy: what each setting averts, and how much is enough."""

import json
import warnings
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import xarray as xr

from sweep._errors import SweepWarning
from sweep.language._sets import array_of
from sweep.policy._bistability import bistability_warning
from sweep.policy._compare import compare, comparison_cautions
from sweep.policy._efficiency import Dominance
from sweep.policy._frontier import frontier
from sweep.policy._recommendation import recommendation, setting_text
from sweep.report._findings.wording import OVER_THE_GRID, Finding, amount, listed, percent, settings
from sweep.report._positions import is_labels, labelled_by_date, setting_of
from sweep.report._selection import Selection
from sweep.study._baseline import baseline_entries

_PROBABILITY = 0.95
_FEWEST_VALUES = 5  # Fewer are more likely separate cases than a scale to interpolate on.


def comparison_of(result: Selection) -> xr.Dataset | None:
    """If the study asks for one, and what is selected still holds its runs and its baseline."""
    table = result.study.file.compare if result.kind == "run" else None
    if table is None or not all(result.has_runs(array_of(k)) for k in (table.outcome, table.cost) if k):
        return None
    lengths = {name: len(values) for name, values in result.study.grid.items()}
    keys = baseline_entries(table.baseline) or lengths
    if not result.is_whole or any(result.data[key].size < lengths[key] for key in keys):
        return None
    is_picked = any("[" in name for name in (table.outcome, table.cost or ""))
    if is_picked and any(k not in result.data.dims for k in result.of(array_of(table.outcome)).sets):
        return None
    with warnings.catch_warnings(action="ignore", category=SweepWarning):
        return compare(result.data) if result.keys else None


def first_scenario(comparison: xr.Dataset) -> xr.Dataset:
    comparison = labelled_by_date(comparison)
    baseline = json.loads(comparison.attrs["baseline"])
    return comparison.isel({name: 0 for name in comparison["averted"].dims if name not in baseline})


def held_fixed(options: xr.Dataset) -> str:
    """The setting of the keys that are not among the options."""
    return _setting(options, [name for name in options.coords if _is_key(options, name)])


def comparison_findings(comparison: xr.Dataset) -> Iterator[Finding]:
    options = first_scenario(comparison)
    attrs = options.attrs
    stated = json.loads(attrs["baseline"])
    baseline = setting_text({name: stated[name] for name in options["averted"].dims})
    scenario = held_fixed(options)
    start = f"{f'At {scenario}, compared' if scenario else 'Compared'} with {baseline},"
    if not (options["averted"] > 0).any():
        yield Finding(f"{start} no setting is known to lower the mean of {attrs['outcome']}.")
    else:
        best = options.isel(options["averted"].argmax(...))
        gain = f"the mean of {attrs['outcome']} falls most at {_setting(best, options['averted'].dims)}"
        yield Finding(f"{start} {gain}: by {_averted(best)}.")
    if "cost" in attrs and (options["averted"] > 0).any():
        yield Finding(_value_for_cost(options))
    if "price" in attrs:
        yield from map(Finding, recommendation(options))
    for caution in comparison_cautions(comparison):
        yield Finding(caution[0].upper() + caution[1:], True)


def frontier_findings(result: Selection, output: str) -> Iterator[Finding]:
    """Where along the longest grid key the output comes down to its first threshold."""
    result = result.of(output)
    scales = [name for name in result.keys if name in result.study.grid and not is_labels(result.data[name])]
    is_judged = _PROBABILITY in result.shares and result.is_random if result.is_sampled else True
    if not (scales and result.landmarks(output) and is_judged) or result.is_series(output):
        return
    level, along = result.landmarks(output)[0], max(reversed(scales), key=result.data.sizes.__getitem__)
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
    spans = []
    for position in dict.fromkeys(map(tuple, [*turning[:1], *turning[-1:]])):
        row = found.isel(dict(zip(others, position, strict=True)))
        spans.append(_span(row, along, least) + (f" when {_setting(row, others)}" if others else ""))
    is_spread = result.varies_by_run(output)
    scope = OVER_THE_GRID if is_spread else ""
    if spans:
        share = f" in {_PROBABILITY:.0%} of the runs" if is_spread else ""
        yield Finding(f"It is at or below {level:g}{share} for {', and for '.join(spans)}.", scope=scope)
    if caution := bistability_warning(found):
        each = f" for each {listed(list(map(str, others)))}" if others else ""
        yield Finding(f"The least such {along} gives a policy{each}. {caution}", True, scope)


def _is_key(options: xr.Dataset, name: Hashable) -> bool:
    return not options[name].dims and options[name].dtype.kind != "M"


def _span(row: xr.Dataset, along: str, least: float) -> str:
    start, end = float(row["frontier"]), float(row["frontier_end"])
    low, high = (amount(float(f"{value:.3g}")) for value in (start, end))
    if np.isfinite(end):
        return f"{along} from {'about ' * (start > least)}{low} to about {high}"
    return f"{along} from about {low} up"


def _value_for_cost(options: xr.Dataset) -> str:
    attrs, keys = options.attrs, options["averted"].dims
    efficient = options["dominance"] == Dominance.EFFICIENT
    count = int(efficient.sum())
    verb = "is" if count == 1 else "are"
    text = f"Given their {attrs['cost']}, {settings(count, efficient.size)} {verb} efficient"
    text += "; any other is beaten by one of them, or by a mix of two." if count < efficient.size else "."
    ratios = options["cost_per_averted"].where(efficient)
    if ratios.isnull().all():
        return text
    if (ratios <= 0).any():
        best = options.isel(options["extra_cost"].where(ratios <= 0).argmin(...))
        saving = f"costs {amount(-float(best['extra_cost']))} less than the baseline"
        return f"{text} The cheapest, {_setting(best, keys)}, {saving} and averts {_averted(best)}."
    best = options.isel(ratios.argmin(...))
    price = f"at an extra cost of {amount(float(best['cost_per_averted']))} for each one"
    return f"{text} The best value is at {_setting(best, keys)}, which averts {_averted(best)}, {price}."


def _averted(option: xr.Dataset) -> str:
    unit, share = option["averted"].attrs.get("units", "1"), float(option["averted_fraction"])
    size = amount(float(option["averted"]), "" if unit == "1" else unit)
    return f"{size} ({percent(share)})" if 0 < share <= 1 else size


def _setting(row: xr.Dataset, names: Iterable[Hashable]) -> str:
    return ", ".join(setting_of(row, str(name)) for name in names)

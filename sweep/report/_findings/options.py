"""What a comparison recommends, and how sure that is."""

import json
import warnings
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import xarray as xr

from sweep._element import array_of, has_indices
from sweep._errors import SweepWarning
from sweep._words import amount, percent
from sweep.policy._comparing.compare import compare, comparison_cautions
from sweep.policy._comparing.efficiency import Dominance
from sweep.policy._comparing.recommendation import recommendation, setting_text
from sweep.report._decision.words import gain_sentences, has_prices, price_sentences
from sweep.report._findings.overview import caution
from sweep.report._findings.wording import settings
from sweep.report._positions import date_name, labelled_by_date
from sweep.report._section import Finding
from sweep.report._selection import Selection
from sweep.study._baseline import baseline_entries


def comparison_of(result: Selection) -> xr.Dataset | None:
    """The comparison that the study asks for, if what is selected still holds its runs and its baseline."""
    table = result.study.file.compare
    if table is None or not all(result.has_runs(array_of(k)) for k in (table.outcome, table.cost) if k):
        return None
    lengths = {name: len(values) for name, values in result.study.grid.items()}
    keys = baseline_entries(table.baseline, result.study.grid) or lengths
    if not result.keys or not result.is_whole or any(result.data[key].size < lengths[key] for key in keys):
        return None
    is_picked = any(has_indices(name) for name in (table.outcome, table.cost or ""))
    if is_picked and any(k not in result.data.dims for k in result.of(array_of(table.outcome)).sets):
        return None
    with warnings.catch_warnings(action="ignore", category=SweepWarning):
        comparison = compare(result.data)
    own = (
        name for output in (table.outcome, table.cost) if output for name in result.of(array_of(output)).sets
    )
    related = {*lengths, *map(date_name, lengths), *own}
    unrelated = [name for name, each in comparison.coords.items() if not each.dims and name not in related]
    return with_titles(comparison.drop_vars(unrelated), result)


def with_titles(comparison: xr.Dataset, result: Selection) -> xr.Dataset:
    """Note in a comparison how the study describes its outcome and its cost."""
    for role in {"outcome", "cost"} & comparison.attrs.keys():
        name = comparison.attrs[role]
        if description := result.description(array_of(name)):
            comparison.attrs[f"{role}_title"] = description + f", {name}" * has_indices(name)
    return comparison


def title_of(comparison: xr.Dataset, role: str) -> str:
    """What to call the "outcome" or the "cost" of a comparison."""
    return comparison.attrs.get(f"{role}_title", comparison.attrs[role])


def first_decision(comparison: xr.Dataset) -> xr.Dataset:
    """The options at the first value of each key that is not chosen between."""
    comparison = labelled_by_date(comparison)
    baseline = json.loads(comparison.attrs["baseline"])
    return comparison.isel({name: 0 for name in comparison["averted"].dims if name not in baseline})


def held_fixed(options: xr.Dataset) -> str:
    """The setting of the keys that are not among the options."""
    fixed = [name for name, each in options.coords.items() if not each.dims and each.dtype.kind != "M"]
    return setting_text({name: options[name].item() for name in fixed if name not in options.attrs})


def comparison_findings(comparison: xr.Dataset) -> Iterator[Finding]:
    """The recommendation comes first. No option is praised for what it averts without what that costs."""
    options = first_decision(comparison)
    scope = f"At {fixed}" if (fixed := held_fixed(options)) else ""
    wording = _at_a_price if "price" in options.attrs else _without_a_price
    sentences = price_sentences(options) if has_prices(options) else wording(options)
    yield from (Finding(text, scope=scope) for text in (*sentences, *gain_sentences(options)))
    yield from map(caution, comparison_cautions(comparison))


def _at_a_price(options: xr.Dataset) -> Iterator[str]:
    first, *others = recommendation(options)
    yield first
    if np.isfinite(options["net_benefit"].max()):
        best, strongest = (options.isel(options[name].argmax(...)) for name in ("net_benefit", "averted"))
        if _option(best, options) != _baseline(options):
            yield f"Against {_baseline(options)}, it {_effect(best)}."
        if "cost" in options.attrs and (more := float(strongest["averted"] - best["averted"])) > 0:
            ratio = float(strongest["extra_cost"] - best["extra_cost"]) / more
            yield (
                f"The option that averts most is {_option(strongest, options)}, but each further one that it "
                f"averts costs {_money(ratio, options)}, which is more than the price."
            )
    yield from others


def _without_a_price(options: xr.Dataset) -> Iterator[str]:
    outcome = title_of(options, "outcome")
    if not (options["averted"] > 0).any():
        yield f"Against {_baseline(options)}, no option is known to lower the mean of {outcome}."
        return
    strongest = options.isel(options["averted"].argmax(...))
    name, baseline = _option(strongest, options), _baseline(options)
    if "cost" not in options.attrs:
        yield f"Against {baseline}, {name} does most: it {_effect(strongest)}."
        return
    efficient = options["dominance"] == Dominance.EFFICIENT
    ratios = options["cost_per_averted"].where(efficient)
    if ratios.notnull().any():
        scores = options["extra_cost"].where(ratios <= 0) if (ratios <= 0).any() else ratios
        best = options.isel(scores.argmin(...))
        ratio = float(best["cost_per_averted"])
        each = f" That is {_money(ratio, options)} for each one averted." * (ratio > 0)
        yield f"The best value for its cost is {_option(best, options)}."
        yield f"Against {baseline}, it {_effect(best)}.{each}"
        if _option(best, options) != name and np.isfinite(icer := float(strongest["icer"])):
            last = f"the last ones that it averts cost {_money(icer, options)} each"
            yield f"The option that averts most is {name}, but {last}."
    count = int(efficient.sum())
    beaten = "; any other is beaten by one of them, or by a mix of two" * (count < efficient.size)
    verb = "is" if count == 1 else "are"
    yield f"Given their cost, {settings(count, efficient.size)} {verb} efficient{beaten}."
    if count > 1 and "net_benefit" not in options:
        yield "Which of them is best depends on what it is worth to avert one. Give that as [compare] price."


def _effect(option: xr.Dataset) -> str:
    """Completes "it ...". The share is said in words, as "(95%)" would read as a confidence level."""
    averted, share = float(option["averted"]), abs(float(option["averted_fraction"]))
    size = amount(abs(averted), option["averted"].attrs.get("units", ""))
    text = f"{'lowers' if averted >= 0 else 'raises'} the mean of {title_of(option, 'outcome')} by {size}"
    text += f", a cut of {percent(share)}" if averted > 0 and 0 < share <= 1 else ""
    if "cost" not in option.attrs:
        return text
    extra = float(option["extra_cost"])
    return f"{text}, {'and saves' if extra < 0 else 'at an extra cost of'} {_money(abs(extra), option)}"


def _money(value: float, options: xr.Dataset) -> str:
    return amount(value, options["extra_cost"].attrs.get("units", ""))


def _baseline(options: xr.Dataset) -> str:
    stated = json.loads(options.attrs["baseline"])
    return setting_text({name: stated[name] for name in options["averted"].dims})


def _option(row: xr.Dataset, options: xr.Dataset) -> str:
    keys: Iterable[Hashable] = options["averted"].dims
    return setting_text({name: row[name].item() for name in keys})

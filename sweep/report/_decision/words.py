"""Sentences and tables on one decision: across a range of prices, and on what drives it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep._words import amount, fraction, listed, percent
from sweep.analysis._verdict import Verdict
from sweep.policy._comparing.recommendation import factor_text, information_sentences, setting_text
from sweep.report._positions import spread
from sweep.report._ranking import OBSTACLES
from sweep.report._table import Column, ReportTable

_MOST_PRICES, _MOST_SWITCHES, _MOST_FACTORS = 11, 5, 12
_NEGLIGIBLE = 0.01


def has_prices(comparison: xr.Dataset) -> bool:
    """Whether it was made at several prices. A study may also have a grid key called `price`."""
    return "acceptability_frontier" in comparison and "price" in comparison.dims


def by_option(options: xr.Dataset, name: str) -> np.ndarray:
    """A variable with its options along one last axis, after the prices if it has those."""
    values = options[name].transpose(..., *options["averted"].dims).values
    return values.reshape(*values.shape[: -options["averted"].ndim], -1)


def option_name(options: xr.Dataset, number: int) -> str:
    keys, place = options["averted"].dims, np.unravel_index(number, options["averted"].shape)
    return setting_text({key: options[key][at].item() for key, at in zip(keys, place, strict=True)})


def best_by_price(options: xr.Dataset) -> list[tuple[int, float]]:
    """Each option that is best on average somewhere in the range, with the price from which it is.

    Mean net benefits are straight lines in the price, so the switches do not depend on the prices chosen.
    """
    averted, prices = by_option(options, "averted"), options["price"].values
    extra = by_option(options, "extra_cost") if "cost" in options.attrs else np.zeros(len(averted))
    if np.isnan(first := by_option(options, "net_benefit")[0]).all():
        return []
    path = [(int(np.nanargmax(first)), float(prices[0]))]
    while True:
        current, start = path[-1]
        with np.errstate(all="ignore"):
            gain = averted - averted[current]
            crossing = np.where(gain > 0, (extra - extra[current]) / gain, np.nan)
        if not (crossing < prices[-1]).any():
            return path
        following = int(np.nanargmin(crossing))
        if crossing[following] <= start + 1e-9 * abs(start):
            path.pop()
        path.append((following, max(float(crossing[following]), start)))


def price_sentences(options: xr.Dataset) -> Iterator[str]:
    """The recommendation across the prices, how sure it is, and what knowing more would be worth."""
    if not (path := best_by_price(options)):
        yield "No option has a known net benefit."
        return
    prices, names = options["price"].values, [option_name(options, each) for each, _ in path]
    ends = [_money(options, start, 3) for _, start in path[1:]]
    span = f"from {amount(prices[0])} to {_money(options, prices[-1])}"
    if len(path) == 1:
        yield f"At every price {span}, {names[0]} has the highest net benefit on average."
    elif len(path) <= _MOST_SWITCHES:
        steps = "; ".join(f"up to {end} it is {name}" for name, end in zip(names, ends, strict=False))
        yield f"The best option depends on the price of averting one: {steps}; and above that, {names[-1]}."
    else:
        yield (
            f"The best option changes {len(ends)} times as the price goes {span}: "
            f"it is {names[0]} up to {ends[0]}, and {names[-1]} above {ends[-1]}."
        )
    sure = options["acceptability_frontier"].values
    if "evppi" not in options or np.isnan(sure).all():
        return
    least = int(np.nanargmin(sure))
    if sure[least] == 1:
        yield "At each price tried, that choice is the best in every sample."
        return
    yield (
        f"Of the prices tried, that choice is least sure at {_money(options, prices[least])}, where it is "
        f"the best in {percent(sure[least])} of samples."
    )
    if (options["evpi"] > 0).any():
        peak = options.isel(price=int(options["evpi"].argmax("price")))
        where = f"Doubt costs most at a price of {_money(options, float(peak['price']))}."
        yield " ".join([where, *information_sentences(peak)])


def price_table(options: xr.Dataset) -> ReportTable:
    """The acceptability frontier and the value of information, at some of the prices."""
    benefits, unit = by_option(options, "net_benefit"), options["price"].attrs.get("units", "1")
    in_units = "" if unit == "1" else f" ({unit})"
    names = ["-" if np.isnan(row).all() else option_name(options, int(np.nanargmax(row))) for row in benefits]
    columns = [
        Column("price", options["price"].values, title=f"price{in_units}"),
        Column("best on average", names),
        Column("net benefit", np.fmax.reduce(benefits, axis=1), title=f"net benefit{in_units}"),
    ]
    if "evppi" in options:
        clear = (
            options["evppi"].where(options["evppi"] > options["evppi_conf"]).transpose("price", ...).values
        )
        first = [options["factor"].values[np.nanargmax(row)] if (row > 0).any() else "-" for row in clear]
        worth = f"value of perfect information{in_units}"
        columns += [
            Column("P(best)", options["acceptability_frontier"].values, percent, title="chance it is best"),
            Column("EVPI", options["evpi"].values, half_width=options["evpi_conf"].values, title=worth),
            Column("most worth knowing", first),
        ]
    count = len(names)
    note = f"showing {_MOST_PRICES} of {count:,} prices; `sweep compare --csv` gives all"
    return ReportTable("The best option at each price", columns).take(
        spread(count, _MOST_PRICES), note * (count > _MOST_PRICES)
    )


def gain_subject(options: xr.Dataset) -> str:
    signs = by_option(options, "gain_sign")
    best, second = (option_name(options, int(each)) for each in (signs.argmax(), signs.argmin()))
    return f"the gain of {best} over {second}"


def gain_price(options: xr.Dataset) -> str:
    return _money(
        options, float(options["gain_price"]) if "gain_price" in options else options.attrs["price"]
    )


def gain_effects(options: xr.Dataset) -> xr.Dataset | None:
    """The Shapley effects of the gain, the largest first. None if there are not several to rank."""
    if "gain_shapley" not in options or options["gain_shapley"].notnull().sum() < 2:
        return None
    effects = options[["gain_shapley", "gain_shapley_low", "gain_shapley_high"]]
    return effects.isel(factor=np.argsort(-effects["gain_shapley"].values, kind="stable"))


def gain_sentences(options: xr.Dataset) -> Iterator[str]:
    """What makes the choice between the two best options uncertain."""
    if "gain_verdict" not in options:
        return
    verdict, subject = Verdict(int(options["gain_verdict"])), gain_subject(options)
    if verdict in (Verdict.FAILED_RUNS, Verdict.INFINITE_VALUES):
        yield f"What drives {subject} is not known, because {OBSTACLES[verdict]}."
    if (effects := gain_effects(options)) is None:
        return
    shares = effects["gain_shapley"].values.clip(0, 1)
    names = [factor_text(options, name) for name in effects["factor"].values.tolist()]
    parts = [f"{percent(shares[0])} is due to {names[0]}"]
    parts += [
        f"{percent(shares[k])} to {names[k]}" for k in (1, 2)[: len(names) - 1] if shares[k] > _NEGLIGIBLE
    ]
    if "gain_chance" in options:
        parts.append(f"{percent(float(options['gain_chance'].clip(0, 1)))} to chance")
    where = f" at a price of {gain_price(options)}" * ("gain_price" in options)
    text = f"Of the variance in {subject}{where}, {listed(parts)}."
    if verdict != Verdict.CONVERGED:
        needed = int(options["gain_suggested_n"])
        text += " These shares have not converged" + (f"; n = {needed:,} may do." if needed else ".")
    yield text


def gain_tables(options: xr.Dataset) -> list[ReportTable]:
    if (effects := gain_effects(options)) is None:
        return []
    limits = effects["gain_shapley_low"], effects["gain_shapley_high"]
    columns = [
        Column("factor", effects["factor"]),
        Column("Shapley effect on the gain", effects["gain_shapley"], fraction, limits=limits),
    ]
    return [ReportTable(f"What drives {gain_subject(options)}", columns).first(_MOST_FACTORS)]


def _money(options: xr.Dataset, value: float, digits: int = 15) -> str:
    return amount(float(f"{value:.{digits}g}"), options["net_benefit"].attrs.get("units", ""))

"""How large an output is, and how likely it is to cross its thresholds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sweep._words import amount, exact, listed, percent
from sweep.report._findings.wording import moment, placed, settings
from sweep.report._section import OVER_THE_GRID, Finding
from sweep.report._selection import Selection

_MOST_LEVELS = 3
_MOST_LISTED = 5
_RARE = 0.05


def value_findings(result: Selection, output: str) -> Iterator[Finding]:
    result = result.of(output)
    middles = result.by_cell(result.statistic(output))
    known = np.flatnonzero(~np.isnan(middles).all(axis=1))
    if not known.size:
        yield Finding("It has no values, because every run failed.", True)
        return
    cell, is_spread, is_series = result.cell(known[0]), result.varies_by_run(output), result.is_series(output)
    is_listed = not is_spread and 1 < result.cells <= _MOST_LISTED
    if is_listed and is_series:
        for each in map(result.cell, known.tolist()):
            course = _course(each, output)
            yield Finding(f"{course.scope}, i{course.text[1:]}", is_key=True)
    elif is_listed and len(set(map(amount, middles[:, 0]))) > 1:
        yield Finding(_each_value(result, output, middles[:, 0]), is_key=True)
    else:
        if is_spread or is_series or result.cells == 1:
            yield replace(_course(cell, output) if is_series else _level(cell, output), is_key=True)
        if result.cells > 1:
            text = _range(result, output, np.fmax.reduce(middles, axis=1))
            yield replace(_over_grid(result, output, text), is_key=True)
    if result.has(output, "infinite"):
        yield from _infinities(result, output)
        yield from _thresholds(result, output) if is_spread else _crossings(result, output)
    if result.is_sampled and not is_spread:
        yield Finding("It does not change with the uncertain parameters.")


def _over_grid(result: Selection, output: str, text: str) -> Finding:
    """The scope is named only where it stands beside that of a single cell."""
    is_alone = not result.varies_by_run(output) and (
        result.cells <= _MOST_LISTED or not result.is_series(output)
    )
    return Finding(text, scope="" if is_alone else OVER_THE_GRID)


def _each_value(result: Selection, output: str, values: np.ndarray) -> str:
    units = [result.unit(output), *[""] * (len(values) - 1)]
    parts = [
        f"{amount(value, units[index])} (at {_setting(result, index)})" for index, value in enumerate(values)
    ]
    return f"It is {listed(parts)}."


def _setting(result: Selection, index: int) -> str:
    return result.cell(index).where(skip={*result.study.grid, *result.sets} - set(result.keys))


def _level(cell: Selection, output: str) -> Finding:
    middle = amount(float(cell.statistic(output)), cell.unit(output))
    if not cell.varies_by_run(output):
        return placed(cell, f"It is {middle}.", output)
    text = f"Its {_name(cell, output)} is {middle}"
    for band in cell.bands(output)[:1]:
        low, high = float(band.low), float(band.high)
        ends = (
            f"{amount(low)} and {amount(high)}"
            if amount(low) != amount(high)
            else f"{low:.12g} and {high:.12g}"
        )
        text += f", and the middle {100 * band.share:g}% of the runs lie between {ends}"
    return placed(cell, f"{text}.", output)


def _course(cell: Selection, output: str) -> Finding:
    values, unit = cell.statistic(output).values, cell.unit(output)
    subject, top = (
        f"Its {_name(cell, output)}" if cell.varies_by_run(output) else "It",
        int(np.nanargmax(values)),
    )
    if values.min() == values.max():
        return placed(cell, f"{subject} stays at {amount(values[0], unit)}.")
    text = f"{subject} is {amount(values[0], unit)} at {moment(cell, 0)}"
    if amount(values[top]) != amount(max(values[0], values[-1])):
        text += f", reaches {amount(values[top])} at {moment(cell, top)}, and is"
    else:
        text += " and"
    is_gone = 0 < abs(values[-1]) < 1e-12 * np.abs(values).max()
    return placed(cell, f"{text} {'practically 0' if is_gone else amount(values[-1])} at {moment(cell, -1)}.")


def _range(result: Selection, output: str, middles: np.ndarray) -> str:
    is_spread = result.varies_by_run(output)
    words = ["highest"] * result.is_series(output) + [_name(result, output)] * is_spread
    subject = "It" if not words else f"Its {' '.join(words)}{'' if is_spread else ' value'}"
    low, high = int(np.nanargmin(middles)), int(np.nanargmax(middles))
    if amount(middles[low]) == amount(middles[high]):
        about, known = (
            "about " * (not np.isclose(middles[low], middles[high], 1e-7, 0)),
            int((~np.isnan(middles)).sum()),
        )
        value = amount(middles[low], result.unit(output))
        return f"{subject} is {about}{value} at {settings(known, result.cells)}."
    ends = []
    for index in (low, high):
        ties = int(np.isclose(middles, middles[index], rtol=1e-7, atol=0).sum())
        where = f"{ties:,} settings" if ties > 1 else _setting(result, index)
        ends.append(f"{amount(middles[index], result.unit(output) * (index == high))} (at {where})")
    return f"{subject} ranges from {ends[0]} to {ends[1]}."


def _name(result: Selection, output: str) -> str:
    return str(result.statistic(output).name).split()[0]


def _infinities(result: Selection, output: str) -> Iterator[Finding]:
    if count := int(result.by_cell(result.variable(output, "infinite")).max(axis=1).sum()):
        elements = math.prod(result.data.sizes.get(name, 1) for name in result.sets)
        total = (
            f"{elements * int(result.data['status_count'].sum()):,} {'values' if elements > 1 else 'runs'}"
        )
        reasons = [term.infinity for term in result.terms(output) if term.infinity]
        meaning = f": there, {', or '.join(reasons)}" if reasons else ""
        yield Finding(f"It is infinite in {count:,} of the {total}{meaning}.", True)


def _crossings(result: Selection, output: str) -> Iterator[Finding]:
    """Say where an output with one value in each cell is above its thresholds."""
    highest = np.fmax.reduce(result.by_cell(result.variable(output, "max")), axis=1)
    for level in result.landmarks(output)[:_MOST_LEVELS]:
        count, verb = int((highest > level).sum()), "rises" if result.is_series(output) else "is"
        if result.cells > 1:
            yield _over_grid(
                result, output, f"It {verb} above {exact(level)} at {settings(count, result.cells)}."
            )
        elif result.is_series(output):
            yield placed(
                result, f"It is above {exact(level)} at {'some' if count else 'none'} of the stored times."
            )
        else:
            yield placed(result, f"That is {'above' if count else 'not above'} {exact(level)}.", output)


def _thresholds(result: Selection, output: str) -> Iterator[Finding]:
    for index, level in enumerate(result.levels(output)[:_MOST_LEVELS]):
        chosen = result.at_level(output, index)
        chances = np.fmax.reduce(chosen.by_cell(chosen.variable(output, "exceedance")), axis=1)
        cell = chosen.cell(int(np.argmax(~np.isnan(chances))))
        yield placed(cell, _chance(cell, output), output, is_key=not index)
        if result.cells > 1:
            subject = (
                f"The {'chance of exceeding' if result.is_random else 'share of runs above'} {exact(level)}"
            )
            verb, when = ("stays", " at some time") if result.is_series(output) else ("is", "")
            if rare := int((chances <= _RARE).sum()):
                text = f"{subject} {verb} at or below 5% at {settings(rare, result.cells)}."
            else:
                text = (
                    f"{subject} is over 5%{when} at {settings(int((chances > _RARE).sum()), result.cells)}."
                )
            yield Finding(text, scope=OVER_THE_GRID)


def _chance(cell: Selection, output: str) -> str:
    level, when = exact(cell.levels(output)[0]), ""
    if cell.is_series(output):
        worst = int(np.nanargmax(cell.variable(output, "exceedance").values))
        cell, when = cell.isel({"time": worst}), f" at {moment(cell, worst)}"
    limits = cell.limits(output, "exceedance")
    chance, low, high = map(float, (cell.variable(output, "exceedance"), *limits))
    if chance == 0:
        return f"No run is above {level}{when and ' at any stored time'}."
    if chance == 1:
        return (
            f"Every run{' that did not fail' * bool(cell.variable(output, 'failed'))} is above {level}{when}."
        )
    if not cell.is_random or np.isnan(low):
        return f"The share of runs above {level} is {when and f'greatest{when}: '}{percent(chance)}."
    confidence = f"{100 * limits[0].attrs['confidence']:g}% confidence"
    estimate = f"{percent(chance)} ({confidence}: {percent(low)} to {percent(high)})"
    return f"The chance that it exceeds {level} is {when and f'greatest{when}: '}{estimate}."

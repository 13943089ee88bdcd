"""The figures that fit a result, each with a name for its file and a caption on how to read it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from sweep._words import exact
from sweep.analysis._verdict import Verdict
from sweep.report._findings.dependence import linked_inputs, shapley_ranking
from sweep.report._plots import bars, branches, curves, maps, options, runs, sensitivity
from sweep.report._plots.choices import choose_axis, fix_others
from sweep.report._positions import is_labels
from sweep.report._ranking import FactorRanking, methods_of, rank, verdicts
from sweep.report._section import Exhibit
from sweep.report._selection import Selection
from sweep.study._scenarios import SCENARIO

_MOST_LEVELS = 3
_MOST_STATES = 4
_MOST_LINES = 7
_FEWEST_POINTS = 4  # The findings state fewer values better than a line does.


def comparison_figures(comparison: xr.Dataset) -> list[Exhibit]:
    """The one that shows the recommendation comes first."""
    is_priced, figures = "price" in comparison.attrs, []
    # Without a price, bars of what is averted would crown the dearest option.
    is_ranked = is_priced or "cost" not in comparison.attrs
    if is_ranked and np.isfinite(comparison["net_benefit" if is_priced else "averted"]).any():
        meaning = "Net benefit is the worth of what an option averts at this price, less its extra cost. "
        caption = f"{meaning * is_priced}The dark bar is the best on average."
        figures.append(Exhibit("options", caption, partial(options.options, comparison)))
    if "cost" in comparison.attrs and comparison["pareto"].any():
        caption = (
            "Each point is an option. Those on the line give the most for their cost; "
            "any other is beaten by one of them, or by a mix of two."
        )
        figures.append(Exhibit("pareto", caption, partial(options.pareto, comparison)))
    return figures


def branch_figures(result: Selection, most: int | None = _MOST_STATES) -> list[Exhibit]:
    caption = (
        "The levels at which {} can rest. The model moves towards solid branches and away from dashed ones."
    )
    return [
        Exhibit(
            f"{state}_bifurcation", caption.format(state), partial(branches.bifurcation, result.data, state)
        )
        for state in branches.main_states(result.data)[:most]
    ]


def output_figures(result: Selection, output: str) -> list[Exhibit]:
    result = result.of(output)
    found = [*_values(result, output), *_chances(result, output), *_drivers(result, output)]
    return [Exhibit(f"{output}_{each.name}", each.caption, each.draw) for each in found]


def _values(result: Selection, output: str) -> Iterator[Exhibit]:
    data, is_spread, title = result.data, result.varies_by_run(output), result.title(output)
    shading = " Shading shows where the runs lie, given what is uncertain." if is_spread else ""
    if not np.isfinite(result.statistic(output)).any():
        return
    if result.is_series(output):
        if is_spread or not result.keys:
            note = f"{shading} It is taken at each time apart, so no single run need follow the median."
            yield Exhibit(
                "fan",
                f"The course of {title}.{note if is_spread else ''}",
                partial(curves.fan, data, output),
            )
        for key in (each for each in result.keys if each == SCENARIO or each in result.keys[-2:]):
            caption = f"How {key} changes the course of {title}.{shading}"
            yield Exhibit(f"fan_by_{key}", caption, partial(curves.fan, data, output, by=key))
        for name in (each for each in result.keys if each in result.sets and data.sizes[each] > _MOST_LINES):
            caption = f"The colour gives {title} over time, for each {name}."
            yield Exhibit(f"map_by_{name}", caption, partial(maps.grid_map, data, output, x="time", y=name))
        return
    values = result.statistic(output).values
    labelled = [name for name in result.keys if is_labels(data[name])]
    if not is_spread and (
        result.cells < (2 if labelled else _FEWEST_POINTS) or np.allclose(values, values.flat[0], 1e-9, 0)
    ):
        return
    if len({*result.keys} - {SCENARIO}) > 1 and (is_spread or not result.is_sampled):
        colours = " Red is high enough for infection to invade, and blue is not."
        caption = f"The colour gives {title} at each setting."
        caption += "" if result.tipping_point(output) is None else colours
        # Where most outbreaks die out, the median is the same everywhere.
        statistic = "mean" if values.min() == values.max() else None
        yield Exhibit("map", caption, partial(maps.grid_map, data, output, statistic=statistic))
    for name in labelled[-2:]:
        caption = f"The values of {title} for each {name}.{shading.replace('Shading shows', 'Lines show')}"
        yield Exhibit(f"by_{name}", caption, partial(curves.response, data, output, along=name))
    if len(result.keys) > len(labelled):
        caption = f"How {title} responds to {choose_axis(result, output, None)}.{shading}"
        yield Exhibit("response", caption, partial(curves.response, data, output))
    elif is_spread and not labelled and (result.has_runs(output) or len(result.shares) > 1):
        caption = f"The values that {title} takes, given what is uncertain."
        yield Exhibit("distribution", caption, partial(runs.distribution, data, output))


def _chances(result: Selection, output: str) -> Iterator[Exhibit]:
    if not (result.axes(output) and result.levels(output) and result.varies_by_run(output)):
        return
    for index, level in enumerate(result.levels(output)[:_MOST_LEVELS]):
        chance = result.at_level(output, index).variable(output, "exceedance")
        if chance.max() > chance.min():
            caption = f"How often {result.title(output)} is above {exact(level)}."
            if (
                not is_labels(result.data[choose_axis(result, output, None)])
                and chance.min() <= 0.05 < chance.max()
            ):
                caption += " The line marks where that falls to one run in twenty."
            draw = partial(maps.exceedance, result.data, output, level=level)
            yield Exhibit(f"exceedance_{index + 1}" if index else "exceedance", caption, draw)


def _drivers(result: Selection, output: str) -> Iterator[Exhibit]:
    data, methods = result.data, methods_of(result, output)
    first = next(
        filter(None, (rank(result, output, each) for each in methods if not each.needs_levels)), None
    )
    if first and linked_inputs(result) and (shared := shapley_ranking(result, first)):
        draw = partial(bars.indices, shared.cell.data, output, method="shapley")
        yield Exhibit("shapley", shared.method.caption, draw)
        methods = [each for each in methods if each is not shared.method]
    for method in methods:
        # Regional indices come unasked, so they are shown only where they are the one cell's and sound.
        is_regional = method.needs_levels
        among = result.at_level(output, 0)
        if is_regional and (result.keys or verdicts(among, output, method)[0] != Verdict.CONVERGED):
            continue
        if ranking := rank(among, output, method):
            name = "indices" if method is methods[0] else method.name
            yield Exhibit(name, method.caption, partial(bars.indices, data, output, method=method.name))
            yield from _details(result, ranking) if method is methods[0] and not is_regional else ()
    cell = fix_others(result, output, [])
    if not result.study.policy and result.has_runs(output) and not result.is_series(output):
        is_ranked = any(rank(result, output, each) for each in methods if not each.needs_levels)
        varies = result.study.design.parameters and cell.varies_by_run(output)
        if is_ranked or (varies and np.isfinite(cell.statistic(output))):
            caption = (
                "Each point is a run. The steeper the red running median, the more the parameter matters."
            )
            yield Exhibit("scatter", caption, partial(runs.scatter, data, output))


def _details(result: Selection, ranking: FactorRanking) -> Iterator[Exhibit]:
    data, output = result.data, ranking.output
    if len(ranking.order) < 2:
        return
    if "sigma" in ranking.method.columns and not np.isnan(ranking.values("sigma")).all():
        caption = "Parameters further right matter more. Higher up, their effect bends or depends on others."
        yield Exhibit("morris", caption, partial(sensitivity.morris, data, output))
    if result.axes(output):
        along = "time" if result.is_series(output) else choose_axis(result, output, None)
        caption = f"Which parameters matter can change with {along}."
        yield Exhibit(f"indices_along_{along}", caption, partial(sensitivity.indices_along, data, output))
    if result.has(output, "S2"):
        caption = "The share of the variance that two parameters cause only together. Bold is clearly not 0."
        yield Exhibit("interactions", caption, partial(sensitivity.interactions, data, output))
    if result.has(output, "ST_history") and data.sizes["history_n"] > 1:
        caption = "Lines that have flattened out mean that more runs would change the indices little."
        yield Exhibit("convergence", caption, partial(sensitivity.convergence, data, output))

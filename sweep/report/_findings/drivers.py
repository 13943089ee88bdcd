"""What drives an output, and whether its indices can be trusted."""

from collections.abc import Iterator

import numpy as np

from sweep._words import amount, listed, percent
from sweep.analysis._method import IndexMethod
from sweep.analysis._verdict import Verdict
from sweep.report._findings.dependence import linked_inputs, shapley_ranking
from sweep.report._findings.wording import named, placed, settings
from sweep.report._ranking import OBSTACLES, FactorRanking, judgement, methods_of, rank, verdicts
from sweep.report._section import OVER_THE_GRID, Finding
from sweep.report._selection import Selection
from sweep.study._sampling.dependence import dependence_caution
from sweep.study._sampling.dummy import DUMMY

_NEGLIGIBLE = 0.01
_SHARED_CREDIT = " An input that the model ignores earns a share through correlation with one that matters."
_NO_RANKING = (
    "Its inputs depend on each other, so only Shapley effects can rank them, and these runs give none. "
    'Use enough rows, and [analysis] methods = ["shapley"].'
)


def driver_findings(result: Selection, output: str) -> Iterator[Finding]:
    """The design's own method speaks, and those that were added only if it has nothing to say.

    Where inputs depend on each other, only Shapley effects may rank them.
    """
    result = result.of(output)
    methods = methods_of(result, output, with_levels=False)
    ranking = next(filter(None, (rank(result, output, each) for each in methods)), None)
    linked = linked_inputs(result) if ranking else []
    speaking = shapley_ranking(result, ranking) if ranking and linked else ranking
    if speaking and len(speaking.order) > 1:
        text = f"{_leaders(speaking)} {_negligible(speaking)}".strip() + _SHARED_CREDIT * bool(linked)
        yield placed(speaking.cell, text, output, is_key=True)
        yield from _like_the_dummy(speaking)
        if speaking.method in methods:
            yield from _over_grid(result, output, speaking.method)
        else:
            yield from _trust(speaking.cell, output, speaking.method)
    if linked and not speaking:
        yield Finding(_NO_RANKING, True)
    if linked and any(each.monotone for each in methods):
        yield Finding(dependence_caution(linked), True)
    if ranking and ranking.method.monotone:
        yield from _turning(result, output, ranking.method)
    for method in methods:
        yield from _trust(result, output, method)


def _leaders(ranking: FactorRanking) -> str:
    found, method = ranking.estimates(), ranking.method
    first, second = (named(ranking.cell, name) for name in ranking.names[:2])
    subject = "Over all times, its" if ranking.spans_times else "Its"
    if method.monotone:
        return _correlations(ranking)
    if not ranking.is_converged:
        return f"{subject} main driver seems to be {first}."
    if method.alone:
        sizes = [percent(float(np.clip(value, 0, 1))) for value in found.value[:2]]
        measure = "a part in {} of its variance"
    elif method.is_share:
        sizes = [percent(float(np.clip(value, 0, 1))) for value in found.value[:2]]
        measure = f"a {method.index} of {{}}"
    else:
        unit = ranking.cell.unit(ranking.output) if method.in_output_units else ""
        sizes, measure = [amount(value, unit) for value in found.value[:2]], f"a {method.index} of {{}}"
    if found.low[0] <= found.high[1]:
        both = measure.format(" and ".join(sizes))
        return f"{subject} main drivers are {first} and {second}, with {both}: too close to rank."
    follower = f"; next is {second}, with {sizes[1]}" if found.value[1] > _NEGLIGIBLE * found.value[0] else ""
    return f"{subject} main driver is {first}, with {measure.format(sizes[0])}{follower}."


def _correlations(ranking: FactorRanking) -> str:
    """A rank correlation can miss a parameter that matters most, if the output rises and falls with it."""
    found, is_monotone = ranking.estimates(), ranking.values(str(ranking.method.monotone)) == 1
    clear = np.flatnonzero((found.low * found.high > 0) & is_monotone)[:2]
    if not clear.size:
        return "It does not clearly rise, or clearly fall, with any one parameter."
    names = [named(ranking.cell, ranking.names[each]) for each in clear]
    verbs = ["rises" if found.value[each] > 0 else "falls" for each in clear]
    trends = [f"{verb} with {name}" for verb, name in zip(verbs, names, strict=True)]
    trends = [trends[0], *names[1:]] if verbs[0] == verbs[-1] else trends
    sizes = listed([f"{found.value[each]:.2f}" for each in clear])
    measure = "partial rank correlations are" if len(clear) > 1 else "partial rank correlation is"
    start = "Above all" if is_monotone.all() else "Among the parameters that act in one direction"
    return f"{start}, it {listed(trends)}; the {measure} {sizes}."


def _negligible(ranking: FactorRanking) -> str:
    if not ranking.method.alone or not ranking.is_converged:
        return ""
    idle = [
        name for name, high in zip(ranking.names, ranking.estimates().high, strict=True) if high < _NEGLIGIBLE
    ]
    return f"Under 1% is due to {'each of ' * (len(idle) > 1)}{listed(idle)}." if idle else ""


def _like_the_dummy(ranking: FactorRanking) -> Iterator[Finding]:
    cell, output = ranking.cell, ranking.output
    flag = ranking.method.dummy_test(ranking.stored(ranking.method.ranked_by)).suffix
    if not cell.has(output, flag):
        return
    is_above = cell.variable(output, flag).values[ranking.order]
    alike = [name for name, each in zip(ranking.names, is_above, strict=True) if not each and name != DUMMY]
    subject = f"The effect{'s' * (len(alike) > 1)} of {listed(alike)} cannot" if alike else "Every effect can"
    text = f"{subject} be told from that of the dummy, a factor that the model does not use."
    yield placed(cell, text, output, is_key=True)


def _over_grid(result: Selection, output: str, method: IndexMethod) -> Iterator[Finding]:
    is_sound = verdicts(result, output, method) == Verdict.CONVERGED
    if is_sound.sum() < 2 or (result.is_series(output) and not method.overall):
        return
    indices = result.variable(output, method.ranked_by + (method.overall or "") * result.is_series(output))
    sound = result.by_cell(indices)[is_sound]
    wins = np.bincount(np.nan_to_num(np.abs(sound) if method.is_signed else sound).argmax(axis=1))
    names = next(indices[each].values for each in indices.dims if each not in result.keys)
    first, *others = (each for each in np.argsort(-wins, kind="stable")[:3] if wins[each])
    where = settings(wins[first], len(sound)) + ("" if is_sound.all() else " with converged indices")
    leaders = [f"{names[first]} at {where}", *(f"{names[each]} at {wins[each]:,}" for each in others)]
    yield Finding(f"The parameter that ranks first is {listed(leaders)}.", scope=OVER_THE_GRID)


def _turning(result: Selection, output: str, method: IndexMethod) -> Iterator[Finding]:
    flags, correlations = (result.variable(output, str(each)) for each in (method.monotone, method.ranked_by))
    factor = next(each for each in flags.dims if each not in result.axes(output))
    turns = ((flags == 0) & correlations.notnull()).any(result.axes(output))
    if names := [str(name) for name in flags[factor].values[turns.values]]:
        trend = f"It both rises and falls with {listed(names)}{' in places' if result.axes(output) else ''}"
        yield Finding(f"{trend}, so a rank correlation understates that effect.", True)


def _trust(result: Selection, output: str, method: IndexMethod) -> Iterator[Finding]:
    codes = verdicts(result, output, method)
    counts = np.bincount(codes, minlength=len(Verdict))

    def where(verdict: Verdict) -> str:
        return f" at {settings(counts[verdict], result.cells)}" if result.cells > 1 else ""

    if counts[Verdict.NOT_CONVERGED]:
        suggested = judgement(result, output, method, "suggested_n")
        is_open = judgement(result, output, method) == Verdict.NOT_CONVERGED
        remedy = f"would need about {int(suggested.max()):,}"
        if (is_open & (suggested == 0)).any() or not suggested.any():
            remedy = "no n within the limits would reach the tolerance"
        there = " there" if counts[Verdict.NOT_CONVERGED] < result.cells else ""
        scope = where(Verdict.NOT_CONVERGED) if there or result.cells == 1 else " at any setting"
        yield Finding(
            f"Its {method.title} have not converged{scope}, so they are only rough{there}. "
            f"The study has n = {int(result.data.attrs['n']):,}, and {remedy}.",
            True,
        )
    elif counts[Verdict.CONVERGED]:
        yield Finding(f"Its {method.title} have converged{where(Verdict.CONVERGED)}.")
    for verdict, reason in OBSTACLES.items():
        if counts[verdict] and not (verdict == Verdict.CONSTANT and counts[verdict] == result.cells):
            text = f"It has no {method.title}{where(verdict)}, because {reason}."
            yield Finding(text, verdict != Verdict.CONSTANT)

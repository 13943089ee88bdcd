"""The sections that the report of a search adds."""

from functools import partial

from sweep._words import listed
from sweep.policy._findings import answer
from sweep.policy._searching.recipes import in_scenario
from sweep.report._search import plots
from sweep.report._search.tables import search_tables
from sweep.report._section import Exhibit, Finding, Section
from sweep.report._selection import Selection
from sweep.report._table import ReportTable


def lead_section(result: Selection, most_rows: int | None = None) -> Section:
    first, *others = search_tables(result)
    figures = [
        Exhibit("schedule", "What the search chose for each control.", partial(plots.schedule, result.data))
    ]
    if result.data["search_status"].size > 1:
        caption = f"The least {result.title(result.data.attrs['minimize'])} that each search found."
        figures.insert(0, Exhibit("optima", caption, partial(plots.optima, result.data)))
    findings = list(map(Finding, answer(result.data)))
    return Section("Policy", "", findings, figures, [first.first(most_rows) if most_rows else first, *others])


def further_sections(result: Selection) -> list[Section]:
    study = result.study
    if not (study.solver and study.system.states):
        return []
    caption = "Each compartment with the chosen controls, and with none."
    if result.is_sampled:
        caption += " The lines are means over up to 128 of the runs."
    figure = Exhibit("compartments", caption, partial(plots.compartments, result.data))
    return [Section("Compartments", figures=[figure]), _conditions_section(result)]


def _conditions_section(result: Selection) -> Section:
    title, study = "Optimality conditions", result.study
    if not (study.policy and study.policy.is_continuous):
        return Section(title)
    from sweep.report._search.conditions import NoConditionsError, conditions_of  # SymPy is slow to import

    label = next(iter(study.scenarios), "")
    try:
        found = conditions_of(in_scenario(study, label))
    except NoConditionsError as reason:
        text = f"{reason}, so the conditions are not written out. The result holds the adjoints as `adjoint`."
        return Section(title, findings=[Finding(text)])
    groups = {
        "The Hamiltonian": [found.hamiltonian, *found.abbreviations],
        "The adjoint equations": found.adjoints,
        "At the end of the run": found.ends,
        "The controls": found.controls,
    }
    tables = [ReportTable(caption, {"": [each.plain for each in group]}) for caption, group in groups.items()]
    latex = [f"& {each.latex} \\\\" for group in groups.values() for each in group]
    tables.append(
        ReportTable(
            "The same in LaTeX, to copy",
            {"": [r"\begin{align}", *latex[:-1], latex[-1][:-3], r"\end{align}"]},
        )
    )
    prices = listed([f"{price} for {requirement}" for requirement, price in found.prices.items()] or [""])
    notes = {
        "By Pontryagin's principle the best controls give the least H at each time. Each adjoint is what "
        "one more unit of its state would add to the objective.": True,
        f"Each requirement has a multiplier, which is 0 unless it binds: {prices}.": found.prices,
        "Each parameter set has its own adjoints, and the controls give the least mean of H over the "
        "sample.": result.is_sampled,
        "The adjoints jump at each event, by the chain rule.": study.system.running.events,
        "A control outside a strategy keeps its value, and has no condition.": study.policy.strategies,
        f'These are the conditions of the scenario "{label}".': label,
    }
    findings = [Finding(text) for text, applies in notes.items() if applies]
    return Section(title, findings=findings, tables=tables)

"""What was run, and what concerns the whole result."""

from collections.abc import Iterator

from kernels.status import Status
from sweep._element import array_of
from sweep._words import counted, listed, percent
from sweep.report._findings.wording import named
from sweep.report._section import Finding
from sweep.report._selection import Selection
from sweep.store._provenance import cautions_of
from sweep.store._tally import totals
from sweep.study._scenarios import SCENARIO


def sweep_summary(result: Selection) -> str:
    design, counts = result.study.design, totals(result.data, "status")
    runs, uncertain = sum(counts.values()), counted(len(design.parameters), "uncertain parameter")
    sets = f"sets of values for {uncertain}" + " and chance" * design.has_chance
    parts = (
        [f"{runs // result.cells:,} {sets if design.parameters else 'random runs'}"] if design.names else []
    )
    if result.keys:
        each = "at each of" if parts else "one for each of"
        keys = listed([named(result, key) for key in result.keys])
        cells = "scenarios" if result.study.scenarios and result.keys == [SCENARIO] else f"settings of {keys}"
        parts.append(f"{each} {result.cells:,} {cells}")
    subject = f"{counted(runs, 'run')} of the model {result.data.attrs['model_name']}"
    sentences = [
        f"This report rests on {subject}{': ' * bool(parts)}{', '.join(parts)}.",
        "No run failed." * (counts.get("ok") == runs),
        (where := result.where()) and f"It shows only {where}.",
    ]
    return " ".join(filter(None, sentences))


def search_summary(result: Selection) -> str:
    policy, design = result.study.policy, result.study.design
    assert policy
    uncertain = counted(len(design.names), "uncertain parameter")
    sample = f", averaged over {result.data.sizes['sample']:,} sets of {uncertain}" if design.names else ""
    arrays = {array_of(each.name): result.description(each.name) for each in policy.controls}
    controls = listed([f"{name} ({text})" if text else name for name, text in arrays.items()])
    goal = f"the least {result.title(policy.minimize)}"
    return f"A search over {controls} in the model {result.data.attrs['model_name']} for {goal}{sample}."


def stored_cautions(result: Selection) -> list[Finding]:
    """The cautions that the result carries, such as those of the fit whose draws it uses."""
    return [caution(text) for text in cautions_of(result.data)]


def caution(text: str) -> Finding:
    """Turn a warning into a sentence. One that starts with a user's name keeps its small letter."""
    starts_with_a_word = text.startswith(("the ", "for ", "up to ", "a ", "this ", "these ", "in ", "no "))
    return Finding(text[0].upper() + text[1:] if starts_with_a_word else text, True)


def sweep_cautions(result: Selection) -> Iterator[Finding]:
    counts = totals(result.data, "status")
    failures = {Status[name.upper()].cause: count for name, count in counts.items() if count and name != "ok"}
    if failures:
        failed, runs = sum(failures.values()), sum(counts.values())
        causes = listed([f"{cause} ({n:,})" if len(failures) > 1 else cause for cause, n in failures.items()])
        yield Finding(
            f"Of the {counted(runs, 'run')}, {failed:,} failed ({percent(failed / runs)}), because {causes}. "
            "The numbers here leave them out, which can bias them.",
            True,
        )
    if result.study.design.caveat:
        yield Finding(
            f"Summaries are o{result.study.design.caveat[1:]} Shares of runs are not probabilities.", True
        )

"""What was run, and what concerns the whole result."""

import json
from collections.abc import Iterator

from kernels.status import Status
from sweep.policy._findings import answer, cautions
from sweep.report._findings.wording import Finding, listed, named, percent
from sweep.report._fit.sections import fit_findings, fit_summary
from sweep.report._selection import Selection
from sweep.report._terminal.bifurcation import bifurcation_findings
from sweep.report._terminal.text import counted
from sweep.store._tally import totals


def summary(result: Selection) -> str:
    attrs = result.data.attrs
    model = f"the model {attrs['model_name']}"
    if result.kind == "bifurcate":
        span = f"{attrs['parameter']} goes from {attrs['low']:g} to {attrs['high']:g}"
        return f"The states at which {model} can rest, and which of them attract, as {span}."
    if result.kind == "fit":
        return fit_summary(result)
    design = result.study.design
    uncertain = counted(len(design.names), "uncertain parameter")
    if policy := result.study.policy:
        sample = (
            f", averaged over {result.data.sizes['sample']:,} sets of {uncertain}" if design.names else ""
        )
        controls = listed([named(result, control.name) for control in policy.controls])
        return f"A search over {controls} in {model} for the least {policy.minimize}{sample}."
    runs = sum(totals(result.data, "status").values())
    parts = [f"{runs // result.cells:,} sets of values for {uncertain}"] if design.names else []
    if result.keys:
        each = "at each of" if parts else "one for each of"
        parts.append(
            f"{each} {result.cells:,} settings of {listed([named(result, key) for key in result.keys])}"
        )
    text = f"This report rests on {counted(runs, 'run')} of {model}{': ' * bool(parts)}{', '.join(parts)}."
    return f"{text} It shows only {where}." if (where := result.where()) else text


def overall_findings(result: Selection) -> Iterator[Finding]:
    if result.kind == "bifurcate":
        problems = json.loads(result.data.attrs.get("problems", "[]"))
        yield from (Finding(text, text in problems) for text in bifurcation_findings(result.data))
    elif result.kind == "fit":
        yield from fit_findings(result)
    elif result.kind == "optimize":
        yield from map(Finding, answer(result.data))
        yield from (Finding(text, True) for text in cautions(result.data))
    else:
        yield _failures(result)
        if result.study.design.method == "morris":
            yield Finding("A Morris design is for screening. Shares of its runs are not probabilities.")


def _failures(result: Selection) -> Finding:
    counts = totals(result.data, "status")
    failures = {name: count for name, count in counts.items() if count and name != "ok"}
    if not failures:
        return Finding("No run failed.")
    failed, runs = sum(failures.values()), sum(counts.values())
    reasons = {Status[name.upper()].cause: count for name, count in failures.items()}
    causes = listed(
        [f"{reason} ({count:,})" if len(reasons) > 1 else reason for reason, count in reasons.items()]
    )
    return Finding(
        f"Of the {counted(runs, 'run')}, {failed:,} failed ({percent(failed / runs)}), because {causes}. "
        "The numbers below leave them out, which can bias them.",
        True,
    )

from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place, printable
from sweep.study._index_methods import INDEX_METHODS


def analyze(
    result: Annotated[Path, typer.Argument(help="A result of `sweep run`.")],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Store the new analysis, with the runs."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Add one of {', '.join(INDEX_METHODS)}. Repeatable."),
    ] = None,
    threshold: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT=LEVEL", help="Replace an output's thresholds. Repeatable."),
    ] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(metavar="P", help="Replace the quantiles. Repeatable.")
    ] = None,
    resamples: Annotated[int | None, typer.Option(metavar="N", help="Bootstrap resamples.")] = None,
    confidence: Annotated[float | None, typer.Option(metavar="P", help="Level of every interval.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="WIDTH", help="Widest half-width that counts as converged.")
    ] = None,
    drop_failed: Annotated[
        bool | None,
        typer.Option(
            "--drop-failed/--no-drop-failed",
            help="Leave blocks with a failed or infinite run out of the indices.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the output even if it is from another study.")
    ] = False,
) -> None:
    """Compute a result's summaries and indices again, without simulating. Defaults are its study's."""
    from sweep.analysis import _reanalyze
    from sweep.report._terminal.result import print_result
    from sweep.store._output import check_output
    from sweep.store._stored import open_result
    from sweep.store._stored_runs import write_with_runs

    options = {
        "quantiles": quantile,
        "resamples": resamples,
        "confidence": confidence,
        "tolerance": tolerance,
        "drop_failed": drop_failed,
    }
    given = {key: value for key, value in options.items() if value is not None}
    with open_result(result) as stored:
        if output is not None:
            check_output(output, stored.attrs["fingerprint"], overwrite)
        analysed = _reanalyze.analyze(stored, method, thresholds=_levels(threshold or []), **given)
        print_result(analysed)
        if output is not None:
            write_with_runs(analysed, output, overwrite)
            print(f"\nWrote {printable(output)}")
            raise typer.Exit(3 if stored.attrs["failed_runs"] else 0)


def _levels(entries: list[str]) -> dict[str, list[str]]:
    levels: dict[str, list[str]] = {}
    for entry in entries:
        name, equals, level = (part.strip() for part in entry.partition("="))
        if not (name and equals and level):
            raise Place("--threshold").error(f'expected OUTPUT=LEVEL, such as peak=100, not "{entry}".')
        levels.setdefault(name, []).append(level)
    return levels

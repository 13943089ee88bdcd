from pathlib import Path
from typing import Annotated

import typer


def optimize(
    study: Annotated[Path, typer.Argument(help="A study file with [policy], or a result to repeat.")],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="The result. Default: results/STUDY.nc."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Threads. Default: one for each core that may be used.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the output even if it is from another study.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Find the best mix of controls, or their best schedule."""
    from sweep.policy import _optimize
    from sweep.report._terminal.policy import print_policy
    from sweep.report._terminal.text import print_line
    from sweep.store._output import default_output

    out = default_output(study) if output is None else output
    result = _optimize.optimize(study, out, workers, overwrite=overwrite)
    if not quiet:
        print_policy(result, with_cautions=False)
        print_line()
        print_line(f"Wrote {out}")
    raise typer.Exit(3 if result.attrs["failed_runs"] else 0)

from pathlib import Path
from typing import Annotated

import typer

from sweep.cli import _run_options as options


def fit(
    study: Annotated[Path, typer.Argument(help="A study file with [observations], or a result to repeat.")],
    output: options.Output = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    max_time: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='Stop after a time such as "5 minutes", and write what there is.'),
    ] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Fit a study to its observations. After an interruption, the same command continues."""
    client = options.client_of(scheduler, cluster)
    with options.resumable():
        from sweep.fitting import _fit
        from sweep.report._terminal.fit import print_fit
        from sweep.report._terminal.text import print_line
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _fit.fit(
            study, out, workers, client, overwrite=overwrite, progress=not quiet, max_time=max_time
        )
    if not quiet:
        print_fit(result, with_cautions=False)
        print_line()
        print_line(f"Wrote {out}")
    raise options.exit_with(result.attrs["failed_runs"], strict and bool(result["fit_status"]))

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer


def run(
    study: Annotated[Path, typer.Argument(help="A study file, or a result to repeat.")],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="The result. Default: results/STUDY.nc."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Threads. Default: one for each core that may be used.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the output even if it is from another study.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Run a study and write its result. After an interruption, the same command continues."""
    with _resumable():
        from sweep._errors import printable
        from sweep.engine import _run
        from sweep.report._terminal.result import print_result
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _run.run(study, out, workers, scheduler, overwrite=overwrite, progress=not quiet)
    with result:
        if not quiet:
            print_result(result)
            print(f"\nWrote {printable(str(out))}")
        raise typer.Exit(3 if result.attrs["failed_runs"] else 0)


@contextmanager
def _resumable() -> Iterator[None]:
    """Batch systems end a job with SIGTERM, which then acts as Ctrl-C does."""
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {each: signal.signal(each, signal.default_int_handler) for each in signals}
    try:
        yield
    except KeyboardInterrupt:
        print(
            "interrupted: finished runs are kept, and the same command continues from them", file=sys.stderr
        )
        raise typer.Exit(130) from None
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)

"""What the commands that run a study share."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place

Output = Annotated[
    str | None, typer.Option("--output", "-o", metavar="FILE", help="The result. Default: results/STUDY.nc.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads. Default: one for each core that may be used.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Cluster = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Run in the SLURM or PBS jobs that this TOML file asks for."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the output even if it is from another study.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with 4 if the result is unconverged or infeasible.")
]


def client_of(scheduler: str | None, cluster: Path | None) -> str | Path | None:
    if scheduler is not None and cluster is not None:
        raise Place("--cluster").error("starts a scheduler of its own. Leave out --scheduler.")
    return cluster or scheduler


def exit_with(failed_runs: int, is_refused: bool) -> typer.Exit:
    return typer.Exit(3 if failed_runs else 4 if is_refused else 0)


@contextmanager
def resumable() -> Iterator[None]:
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

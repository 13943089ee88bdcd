"""Where the work runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sweep._errors import Place
from sweep.engine._collector import Workers
from sweep.engine._progress import Progress
from sweep.engine._threads import Threads


@contextmanager
def opened_workers(count: int | None, client: Any, progress: Progress) -> Iterator[Workers]:
    if client is None:
        yield Threads(count)
        return
    if count is not None:
        raise Place("workers").error("this sets local threads, and a cluster has its own. Leave it out.")
    from sweep.engine._cluster.workers import opened_cluster

    with opened_cluster(client, progress) as cluster:
        yield cluster

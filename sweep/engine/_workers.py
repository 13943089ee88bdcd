"""Where the work runs."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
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
    from sweep.engine._cluster.connection import connected
    from sweep.engine._cluster.file import read_cluster
    from sweep.engine._cluster.jobs import submitted
    from sweep.engine._cluster.workers import Cluster

    with ExitStack() as stack:
        place = None
        if isinstance(client, os.PathLike | Mapping) or (
            isinstance(client, str) and client.endswith(".toml")
        ):
            file, place = read_cluster(client)
            client = stack.enter_context(submitted(file, place, progress))
        connection = stack.enter_context(connected(client))
        yield Cluster(connection, place or Place(connection.scheduler.address), progress)

"""Reaching a Dask scheduler, or saying promptly why that failed."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host_port
from distributed.deploy import Cluster

from sweep._errors import Place
from sweep.engine._cluster.watch import require_same_dask

_SECONDS_TO_CONNECT = 5


@contextmanager
def connected(client: Any) -> Iterator[distributed.Client]:
    """The caller's client as it is, or one of our own for an address or a cluster object."""
    if isinstance(client, distributed.Client):
        if client.status != "running" or client.asynchronous:
            raise Place("client").error("this Dask client is closed or asynchronous. Open an ordinary one.")
        yield client
        return
    if isinstance(client, str) and client.strip():
        _check_answers(client)
    elif not isinstance(client, Cluster):
        raise Place("client").error(
            f"expected a Dask client, the address of a scheduler or a cluster file, not {client!r}."
        )
    own = distributed.Client(client, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    try:
        yield own
    finally:
        with suppress(OSError):
            own.close(timeout=_SECONDS_TO_CONNECT)


def _check_answers(address: str) -> None:
    """A client would wait for ever at a port that accepts the connection and then stays silent."""
    place = Place(address)
    try:
        get_address_host_port(address)
    except (ValueError, ImportError, NotImplementedError) as error:
        raise place.error("this is not the address of a scheduler. Write tcp://HOST:PORT.") from error
    # A thread of its own, because a notebook has an event loop running already.
    with ThreadPoolExecutor(1) as thread:
        try:
            identity, versions = thread.submit(asyncio.run, _introduction(address)).result()
        except Exception as error:  # Whatever listens there may answer with anything.
            raise place.error(
                f"no Dask scheduler answered within {_SECONDS_TO_CONNECT} s. Check the address, and that "
                "`dask scheduler` runs there in the same environment as here."
            ) from error
    if identity.get("type") != "Scheduler":
        raise place.error("this is a Dask worker. Give the address of its scheduler.")
    # Before a client is made, because that sends arguments which other versions do not know.
    require_same_dask(versions, "the scheduler", place)


async def _introduction(address: str) -> tuple[dict[str, Any], dict[str, Any]]:
    arguments = distributed.Security().get_connection_args("client")
    async with (
        asyncio.timeout(_SECONDS_TO_CONNECT),
        distributed.rpc(address, connection_args=arguments) as peer,
    ):
        return await peer.identity(), await peer.versions()

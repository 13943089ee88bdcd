"""A cluster file: which jobs to ask SLURM or PBS for."""

import os
import shlex
import socket
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import psutil
from dask.utils import parse_bytes
from pydantic import Field

from sweep._errors import Place, suggest
from sweep._files import Table, read_toml, validate

_LOOPBACK = "127.0.0.1"
_LEAST_BYTES_FOR_A_PROCESS = 500 * 10**6

_Count = Annotated[int, Field(strict=True, ge=1, le=100_000)]
_Word = Annotated[str, Field(pattern=r"^\S+$")]


class ClusterFile(Table):
    """But for `system`, `jobs` and `host`, the keys are arguments of dask-jobqueue's clusters."""

    system: Literal["slurm", "pbs"]
    jobs: _Count = 1
    cores: _Count
    memory: str
    walltime: _Word | None = None
    processes: _Count | None = None
    queue: _Word | None = None
    account: _Word | None = None
    interface: _Word | None = None
    host: _Word | None = None
    python: str = sys.executable
    log_directory: _Word = "cluster-logs"
    local_directory: _Word | None = None
    resource_spec: _Word | None = None
    job_script_prologue: list[str] | None = None
    job_extra_directives: list[str] | None = None
    job_directives_skip: list[str] | None = None

    @property
    def is_local(self) -> bool:
        return self.interface is None and self.host is None

    def arguments(self) -> dict[str, Any]:
        """Dask would listen on every interface, where anyone could run code as the user."""
        unwatched = f"{_LOOPBACK}:0"
        where = {"interface": self.interface} if self.interface else {"host": self.host or _LOOPBACK}
        for_workers = ["--no-dashboard", "--dashboard-address", unwatched]
        return self.model_dump(exclude={"system", "jobs", "host"}, exclude_none=True) | {
            "python": shlex.quote(os.path.expanduser(self.python)),
            "processes": _processes(self),
            "interface": self.interface or "",  # None would stand for the one in Dask's configuration
            "scheduler_options": where | {"dashboard": False, "dashboard_address": unwatched},
            "worker_extra_args": for_workers + (["--host", _LOOPBACK] if self.is_local else []),
            "job_name": "episweep",
        }


def read_cluster(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[ClusterFile, Place]:
    place = Place("client" if isinstance(source, Mapping) else os.fspath(source))
    content = dict(source) if isinstance(source, Mapping) else read_toml(Path(source).expanduser())
    file = validate(ClusterFile, content, place.file)
    _check_sizes(file, place)
    _check_network(file, place)
    if file.resource_spec and file.system != "pbs":
        raise place.at("resource_spec").error("is only for PBS. Use job_extra_directives.")
    return file, place


def _processes(file: ClusterFile) -> int:
    """Threads share a compiled kernel, but more than about four wait for each other in Python."""
    return file.processes or file.cores // max(size for size in (1, 2, 3, 4) if file.cores % size == 0)


def _check_sizes(file: ClusterFile, place: Place) -> None:
    processes = _processes(file)
    if file.cores % processes:
        raise place.at("processes").error(f"should divide cores = {file.cores}, or cores would stay idle.")
    try:
        memory = parse_bytes(file.memory)
    except ValueError:
        raise place.at("memory").error(f'"{file.memory}" is not a size. Write it as in "16GB".') from None
    if memory < processes * _LEAST_BYTES_FOR_A_PROCESS:
        raise place.at("memory").error(
            f'"{file.memory}" is too little for a whole job. '
            f'Give at least "{processes * _LEAST_BYTES_FOR_A_PROCESS / 1e9:g}GB".'
        )


def _check_network(file: ClusterFile, place: Place) -> None:
    if file.interface and file.host:
        raise place.at("host").error("and interface both say where to listen. Keep one of them.")
    usable = [
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(address.family == socket.AF_INET for address in addresses)
    ]
    if file.interface and file.interface not in usable:
        raise place.at("interface").error(
            f'this machine has no interface "{file.interface}" with an IPv4 address. '
            f"{suggest(file.interface, usable)}"
        )

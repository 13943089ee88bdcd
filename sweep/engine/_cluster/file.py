"""A cluster file: which jobs to ask SLURM or PBS for."""

import os
import re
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

# These stand bare in the script's header, which the batch system reads by rules of its own.
_HEADER_KEYS = ("walltime", "queue", "account", "log_directory", "resource_spec")
_SPECIAL_IN_A_HEADER = "\"'#\\"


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
    local_directory: Annotated[str, Field(min_length=1)] | None = None
    resource_spec: _Word | None = None
    job_script_prologue: list[str] | None = None
    job_extra_directives: list[str] | None = None
    job_directives_skip: list[str] | None = None

    @property
    def is_local(self) -> bool:
        return self.interface is None and self.host is None

    @property
    def memory_limit(self) -> tuple[int, int]:
        """The bytes and the threads of one worker process."""
        return parse_bytes(self.memory) // _processes(self), self.cores // _processes(self)

    def arguments(self) -> dict[str, Any]:
        """Dask would listen on every interface, where anyone could run code as the user."""
        unwatched = f"{_LOOPBACK}:0"
        where = {"interface": self.interface} if self.interface else {"host": self.host or _LOOPBACK}
        for_workers = ["--no-dashboard", "--dashboard-address", unwatched]
        return self.model_dump(exclude={"system", "jobs", "host"}, exclude_none=True) | {
            "local_directory": self.local_directory and _quoted_path(self.local_directory),
            "python": shlex.quote(os.path.expanduser(self.python)),
            "processes": _processes(self),
            "interface": shlex.quote(self.interface) if self.interface else "",  # None would be Dask's own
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
    _check_header(file, place)
    if file.resource_spec and file.system != "pbs":
        raise place.at("resource_spec").error("is only for PBS. Use job_extra_directives.")
    return file, place


def cluster_option(header: str) -> list[str]:
    """The arguments that point squeue and scancel to the SLURM cluster for which a script's header asks."""
    names = re.findall(r"(?:^|\s)(?:--clusters?[= ]|-M)\s*['\"]?([^\s'\"]+)", header)
    name = os.environ.get("SBATCH_CLUSTERS") or (names[-1] if names else "")
    return [f"--clusters={name}"] if name else []


def _quoted_path(path: str) -> str:
    """One word for the shell, in which a leading ~ and variables such as $TMPDIR still work."""
    rest = re.sub(r"^~[\w.-]*(/|$)", "", path)
    escaped = re.sub(r'(["`\\])', r"\\\1", rest)
    return f'{path.removesuffix(rest)}"{escaped}"' if rest else path


def _check_header(file: ClusterFile, place: Place) -> None:
    for key in _HEADER_KEYS:
        for letter in set(getattr(file, key) or "") & set(_SPECIAL_IN_A_HEADER):
            raise place.at(key).error(
                f"the batch system would misread {letter} in a job's header. Leave it out."
            )
    if file.system == "slurm" and "%" in file.log_directory:
        raise place.at("log_directory").error("SLURM would read % as a pattern. Name a folder without it.")
    directives = file.job_extra_directives or []
    if any(re.search(r"\n[^#]", line) for line in directives):
        raise place.at("job_extra_directives").error("a directive is one line. Give each its own entry.")
    if file.system == "slurm" and re.search(",|=all$", "".join(cluster_option(" ".join(directives)))):
        raise place.at("job_extra_directives").error(
            "jobs on several SLURM clusters could share a number. Give --clusters a single name."
        )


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

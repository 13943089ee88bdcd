"""How much memory this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """Return the least of the machine's memory and the caps of its cgroup, SLURM and ulimit, in bytes."""
    return min([_resident_cap(), *_ulimit_caps()])


def memory_left() -> int:
    """Return `memory_limit`, less what this process holds already."""
    return max(min([_resident_cap() - psutil.Process().memory_info().rss, *_ulimit_caps()]), 0)


def _resident_cap() -> int:
    return min([psutil.virtual_memory().total, *_cgroup_caps(), *_slurm_caps()])


def _cgroup_caps() -> Iterator[int]:
    """A cap on any ancestor binds too."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            own = Path(path.lstrip("/"))
            for folder in (own, *own.parents):
                file = (
                    _CGROUPS
                    / controllers
                    / folder
                    / ("memory.limit_in_bytes" if controllers else "memory.max")
                )
                with suppress(OSError, ValueError):
                    yield int(file.read_text())


def _slurm_caps() -> Iterator[int]:
    def setting(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    if megabytes := setting("MEM_PER_NODE") or setting("MEM_PER_CPU") * setting("CPUS_ON_NODE"):
        yield megabytes << 20


def _ulimit_caps() -> Iterator[int]:
    """Find what `ulimit` leaves. It counts address space, of which the libraries have taken some."""
    if not psutil.LINUX:
        return
    process = psutil.Process()
    used = process.memory_info()
    for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield max(cap - taken, 0)

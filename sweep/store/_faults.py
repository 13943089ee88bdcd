"""Why a file could not be read or written. The NetCDF library calls every cause an "HDF error"."""

import errno
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep._errors import IN_USE, InputError, RunError, is_in_use, printable

WITHOUT_LOCKS = (
    "this file system has no file locks. Set the environment variable HDF5_USE_FILE_LOCKING=FALSE, "
    "and take care that only one command writes a file at a time."
)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # the last is Linux's ENOTSUPP
_PROBE_BYTES = 1 << 20


class LockedError(InputError):
    """A file that may well be whole cannot be opened just now."""


def locks_are_optional() -> bool:
    return os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0")


def lacks_locks(error: OSError) -> bool:
    return error.errno in _NO_LOCKS


def lock_trouble(path: Path) -> str | None:
    """What keeps HDF5 from taking its lock for reading, if anything does."""
    if sys.platform == "win32":
        try:
            path.open("rb").close()
        except PermissionError:
            return IN_USE
        return None
    if locks_are_optional():
        return None
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return "this file is locked by a program that has it open for writing. Close it there, and try again."
    except OSError as error:
        return WITHOUT_LOCKS if lacks_locks(error) else None
    return None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failed write."""
    try:
        yield
    except RunError:
        raise
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        message = f"{path}: writing failed ({cause}): {_reason(path, error)} Any earlier result is intact."
        raise RunError(printable(message)) from error


def _reason(path: Path, error: Exception) -> str:
    if is_in_use(error):
        return IN_USE
    code = getattr(error, "errno", None)
    if code is None or code < 0 or code == errno.EACCES:  # what the NetCDF library says, whatever happened
        code = _probe(path) or code
    if code in (errno.ENOSPC, errno.EDQUOT):
        return f"{'the disk' if code == errno.ENOSPC else 'your quota'} is full. Make room, and try again."
    if code == errno.EFBIG:
        return "the file would pass the size that `ulimit -f` or this file system allows."
    if code in _NO_LOCKS:
        return WITHOUT_LOCKS
    return f"check that {path.parent} is still there and can be written."


def _probe(path: Path) -> int | None:
    """The error that the system gives for writing a little, past where the file now ends."""
    try:
        with tempfile.TemporaryFile(dir=path.parent) as file:
            if _has_size_limit() and path.exists():
                file.seek(path.stat().st_size)
            file.write(os.urandom(_PROBE_BYTES))  # zeros would take no room on a disk that compresses
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.errno
    return None


def _has_size_limit() -> bool:
    if sys.platform == "win32":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY

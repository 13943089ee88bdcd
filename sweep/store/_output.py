"""The output path: when it may be replaced, by whom, and in one step."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import xarray as xr

from sweep._errors import InputError, Place
from sweep.store._faults import WITHOUT_LOCKS, LockedError, lacks_locks, locks_are_optional, writing
from sweep.store._handles import let_go_of
from sweep.store._netcdf import save
from sweep.store._stored import NOT_PLAIN, current_fingerprints, has_plain_name, is_netcdf, open_result

_LONGEST_NAME = 230  # File systems allow 255 bytes, and the lock and the checkpoint add a suffix.


def default_output(study_path: Path) -> Path:
    """A repeat gets its own name, so that it can be compared with the original."""
    return Path("results") / f"{study_path.stem}{'-repeat' if is_netcdf(study_path) else ''}.nc"


def real_path(path: str | os.PathLike[str]) -> Path:
    """Find where the file really goes: a symbolic link is followed, not replaced."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def existing_folder(path: Path) -> Path:
    """The nearest ancestor that exists already."""
    return next(folder for folder in path.parents if os.path.exists(folder))


def check_output(path: str | os.PathLike[str], fingerprint: str, overwrite: bool) -> None:
    """Refuse a path that cannot be written, or that holds anything but a result of the same study."""
    place, target = Place(os.fspath(path)), real_path(path)
    if len(os.fsencode(target.name)) > _LONGEST_NAME:
        raise place.error(f"this file name is too long. Use at most {_LONGEST_NAME} bytes.")
    if not has_plain_name(target):
        raise place.error(f"{NOT_PLAIN} Choose another output.")
    if place.file.endswith(("/", os.sep)) or (os.path.exists(target) and not target.is_file()):
        raise place.error("this is a folder or a device. Name a file, such as results/study.nc.")
    folder = existing_folder(target)
    if not folder.is_dir():
        raise place.error(f"{folder} is not a folder. Choose another output.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise place.error(f"you cannot write in {folder}. Choose another output.")
    if not target.exists():
        return
    if target.suffix == ".toml":
        raise place.error("a result never replaces a study or model file. Choose another output.")
    if not overwrite and fingerprint not in (stored := _fingerprints_of(Path(path))):
        held = "the result of a different study" if stored else "something that is not a readable result"
        raise place.error(
            f"this file holds {held}. Choose another output, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )


def draft_path(target: Path) -> Path:
    """The name is fixed, so that the draft of a killed command does not stay for ever."""
    return target.with_name(f"{target.name}.part")


class Claim:
    """The sole right to replace a file, with the draft of its next content."""

    def __init__(self, target: Path) -> None:
        self.target = target
        self.draft = draft_path(target)

    def publish(self, draft: Path | None = None) -> None:
        draft = draft or self.draft
        with writing(self.target):
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            let_go_of(self.target)
            os.replace(draft, self.target)
        # The checkpoint goes next, so the new name must be on disk first. Windows cannot open a folder.
        with suppress(OSError):
            folder = os.open(self.target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def discard(self) -> None:
        with suppress(OSError):
            self.draft.unlink()


@contextmanager
def claimed(path: str | os.PathLike[str], fingerprint: str, overwrite: bool) -> Iterator[Claim]:
    check_output(path, fingerprint, overwrite)
    target = real_path(path)
    with _locked(target, Place(os.fspath(path))):
        # Another command may have finished between the first look and the lock.
        check_output(path, fingerprint, overwrite)
        claim = Claim(target)
        claim.discard()
        try:
            yield claim
        finally:
            claim.discard()


def write_dataset(dataset: xr.Dataset, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Store a dataset that carries the attributes of `provenance`."""
    with claimed(path, dataset.attrs["fingerprint"], overwrite) as claim:
        with writing(claim.draft):
            save(dataset, claim.draft)
        claim.publish()


def _fingerprints_of(path: Path) -> set[str]:
    try:
        with open_result(path) as result:
            return {result.attrs["fingerprint"], *current_fingerprints(result)}
    except LockedError:
        raise
    except InputError:
        return set()


@contextmanager
def _locked(target: Path, place: Place) -> Iterator[None]:
    """The operating system drops this lock when its process dies, so none is ever stale."""
    lock_path = target.with_name(f"{target.name}.lock")
    lock = filelock.FileLock(lock_path, timeout=0, fallback_to_soft=False)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise place.error("another command is writing this file. Wait, or choose another output.") from None
    except OSError as error:
        if not lacks_locks(error):
            raise place.error(f"cannot write here ({error.strerror}). Choose another output.") from error
        # By default HDF5 itself goes on without locks only where they are plainly not implemented.
        if not locks_are_optional() and error.errno != errno.ENOSYS:
            with suppress(OSError):
                lock_path.unlink()
            raise place.error(WITHOUT_LOCKS) from error
    try:
        yield
    finally:
        # Removed while held: filelock refuses a lock on a file that has lost its name.
        with suppress(OSError):
            lock_path.unlink()
        lock.release()

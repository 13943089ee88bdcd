"""Where a page, table or figure may be written."""

import gzip
import os
import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sweep._errors import Place

_BYTES_SEARCHED = 2**16


def destination(out: str | os.PathLike[str], suffixes: Collection[str], mark: bytes, overwrite: bool) -> Path:
    """A file that exists is replaced only if it carries `mark`, as an earlier export of the kind does."""
    path, place = Path(out).expanduser(), Place(os.fspath(out))
    try:
        if path.is_dir():
            raise place.error(f"is a folder. Name a file that ends in {' or '.join(suffixes)}.")
        if not path.name.lower().endswith(tuple(suffixes)):
            raise place.error(f"has the wrong ending. Name a file that ends in {' or '.join(suffixes)}.")
        if path.exists() and not overwrite and not _carries(path, mark):
            raise place.error("exists, and holds something else. Choose another name, or add --overwrite.")
    except OSError as error:
        raise place.error(f"cannot be written ({error.strerror}). Choose another place.") from None
    return path


def _carries(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    if path.name.lower().endswith(".gz"):
        with gzip.open(path) as packed, suppress(gzip.BadGzipFile, EOFError, zlib.error):
            return mark in packed.read(len(mark) + _BYTES_SEARCHED)
        return False
    with path.open("rb") as file:
        head = file.read(len(mark) + _BYTES_SEARCHED)
        file.seek(max(0, path.stat().st_size - _BYTES_SEARCHED))
        return not head or mark in head or mark in file.read()

"""Opens a NetCDF file at any path.

On Windows the NetCDF library reads a path in the system's code page, while netCDF4 hands it UTF-8, so a
folder such as C:\\Users\\José cannot be found. There the file is opened under another name that the
library can read.
"""

import atexit
import os
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4

from sweep._errors import Place

_LONGEST_PATH = 32_768
_spent_links: set[Path] = set()


def _ignore_unloadable_plugins() -> None:
    """The wheel for Windows brings filter plugins that ask for an hdf5.dll which it has renamed.

    HDF5 would try them all again for each variable that is read, which is slow and in the end crashes.
    """
    package = Path(netCDF4.__file__).parent
    libraries = package.with_name("netcdf4.libs")
    is_renamed = libraries.is_dir() and not (libraries / "hdf5.dll").exists()
    if is_renamed and getattr(netCDF4, "__has_plugin_path__", False):
        netCDF4.set_plugin_path([each for each in netCDF4.get_plugin_path() if Path(each).parent != package])


if sys.platform == "win32":
    _ignore_unloadable_plugins()


def open_netcdf(path: str | os.PathLike[str], mode: Any = "r") -> netCDF4.Dataset:
    path = Path(path).absolute()
    if sys.platform != "win32" or str(path).isascii():
        return netCDF4.Dataset(path, mode)
    if mode == "w":
        path.write_bytes(b"")  # only a file that exists can have a second name
    if (short := _short_name(path)).isascii():
        return _Aliased(short, mode, path)
    if _is_in_the_code_page(path):
        return _Aliased(str(path), mode, path)
    link = _ascii_link(path)
    try:
        return _Aliased(str(link), mode, path, link)
    except BaseException:
        link.unlink()
        raise


class _Aliased(netCDF4.Dataset):
    """A file that was opened under another name. It reports its true one, and removes a link when closed."""

    def __init__(self, alias: str, mode: Any, path: Path, link: Path | None = None) -> None:
        super().__init__(alias, mode, encoding="mbcs")
        # Plain assignment would write a NetCDF attribute.
        vars(self)["_names"] = (path, link)

    def filepath(self, encoding: str | None = None) -> str:
        return str(self._names[0])

    def close(self) -> Any:
        try:
            return super().close()
        finally:
            if link := self._names[1]:
                _spent_links.add(link)
            _remove_spent_links()


@atexit.register
def _remove_spent_links() -> None:
    """A link may have to wait while its file is open under another name."""
    for link in list(_spent_links):
        with suppress(OSError):
            link.unlink(missing_ok=True)
            _spent_links.discard(link)


def _short_name(path: Path) -> str:
    """The name in the style of DOS, or the long one on a disk that keeps none."""
    import ctypes

    buffer = ctypes.create_unicode_buffer(_LONGEST_PATH)
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
    return buffer.value if kernel.GetShortPathNameW(str(path), buffer, len(buffer)) else str(path)


def _is_in_the_code_page(path: Path) -> bool:
    try:
        str(path).encode("mbcs")
    except UnicodeError:
        return False
    return True


def _ascii_link(path: Path) -> Path:
    """A hard link, which has to be on the same disk."""
    path.stat()
    for folder in (Path(tempfile.gettempdir()), *path.parents):
        link = Path(_short_name(folder), f".episweep-{uuid.uuid4().hex}.nc")
        if str(link).isascii():
            with suppress(OSError):
                os.link(path, link)
                return link
    raise Place(str(path)).error(
        "the NetCDF library cannot read the letters of this path, and this disk allows no second name for "
        "it. Use a path of plain Latin letters, or another disk."
    )

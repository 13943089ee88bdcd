"""The files that this process reads lazily, so that it can let go of one before replacing it.

Windows cannot replace a file that is open. But xarray reopens a closed file by its name, and a dataset of the
old result would then show the new one's numbers. So those that still exist are moved to the old content.
"""

import os
import shutil
import tempfile
import uuid
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from sweep._netcdf_file import open_netcdf

_MOST_BYTES_COPIED = 256 << 20

_handles: "weakref.WeakSet[_Handle]" = weakref.WeakSet()


class _Handle:
    """Opens a file for xarray. It lives as long as any dataset or array that reads from it."""

    def __init__(self, path: Path) -> None:
        self.path, self._name = path, uuid.uuid4().hex

    def __call__(self, mode: Any) -> netCDF4.Dataset:
        return open_netcdf(self.path, mode)

    def __deepcopy__(self, memo: object) -> "_Handle":
        return self

    def manager(self) -> xr.backends.CachingFileManager:
        """All of them share one open file."""
        return xr.backends.CachingFileManager(self, mode="r", manager_id=self._name)


def open_lazily(path: Path, **decoding: Any) -> xr.Dataset:
    handle = _Handle(path.resolve())
    _handles.add(handle)
    with NETCDF4_PYTHON_LOCK:
        store = xr.backends.NetCDF4DataStore(handle.manager(), mode="r", lock=NETCDF4_PYTHON_LOCK)
    try:
        dataset = xr.open_dataset(store, engine="store", **decoding)
    except BaseException:
        store.close()
        raise
    dataset.encoding["source"] = str(handle.path)
    return dataset


def let_go_of(path: Path) -> None:
    for handle in list(_handles):
        if handle.path == path:
            with NETCDF4_PYTHON_LOCK:
                handle.manager().close()
                # If the old content cannot be kept, a later read fails, and gives no wrong number.
                handle.path = path.with_name(f"{path.name} (replaced)")
            with suppress(OSError):
                handle.path = _kept_for(handle, path)


def _kept_for(handle: _Handle, path: Path) -> Path:
    """A large file stays on its own disk, where a second name for it costs nothing."""
    where = path.parent if path.stat().st_size > _MOST_BYTES_COPIED else None
    folder = tempfile.mkdtemp(prefix=".episweep-replaced-", dir=where)
    weakref.finalize(handle, shutil.rmtree, folder, ignore_errors=True)
    kept = Path(folder, path.name)
    try:
        os.link(path, kept)
    except OSError:
        shutil.copyfile(path, kept)
    return kept

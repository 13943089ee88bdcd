import pytest

from sweep.tables._keys import is_frame
from tests.building import plain_path


@pytest.fixture
def saved(tmp_path):
    """What `file` takes, for text, bytes, a data frame or something that xarray saves."""

    def save(content):
        if is_frame(content):
            return content
        path = tmp_path / "table.csv"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            with plain_path(path) as plain:
                content.to_netcdf(plain, engine="netcdf4")
        return path

    return save

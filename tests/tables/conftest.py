import pytest

from sweep.tables._keys import is_frame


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
            content.to_netcdf(path, engine="netcdf4")
        return path

    return save

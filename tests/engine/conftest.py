import pytest

import sweep
from tests.engine.studies import SLOW, write


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """The result of SLOW on threads."""
    return sweep.run(write(SLOW, tmp_path_factory.mktemp("slow") / "study.toml"))

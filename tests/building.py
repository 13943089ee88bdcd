"""Small models, written as the text of a model file."""

import json
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from sweep.model._model import model_from_text


def model_text(equations, initial, infected=(), **tables):
    lines = ['name = "test"', f"infected = {json.dumps(list(infected))}"]
    for title, table in {"equations": equations, "initial": initial, **tables}.items():
        lines += [f"[{title}]", *(f"{json.dumps(key)} = {json.dumps(value)}" for key, value in table.items())]
    return "\n".join(lines)


def make_model(equations, initial, infected=(), **tables):
    return model_from_text(model_text(equations, initial, infected, **tables), "test.toml")


@contextmanager
def plain_path(path):
    """A path that netCDF4 itself can write on Windows. The file is then moved to `path`."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "plain.nc")
        shutil.move(Path(folder, "plain.nc"), path)

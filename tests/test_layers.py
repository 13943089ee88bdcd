"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "kernels",
    "sweep/model",
    "sweep/study",
    "sweep/analysis",
    "sweep/engine",
    "sweep/policy",
    "sweep/report",
    "sweep/cli",
]


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("index", range(len(LAYERS) - 1), ids=LAYERS.__getitem__)
def test_no_layer_imports_a_later_one(index):
    forbidden = [layer.replace("/", ".") for layer in LAYERS[index + 1 :]]
    if LAYERS[index] == "kernels":
        forbidden += ["sweep", "xarray", "dask", "distributed", "SALib"]
    imports = list(imported(LAYERS[index]))
    assert imports
    assert [(file, name) for file, name in imports if name.startswith(tuple(forbidden))] == []

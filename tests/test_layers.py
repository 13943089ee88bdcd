"""Imports run one way, and each package keeps its private names to itself."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = "tables language model study store analysis dynamics engine fitting policy report cli"
LAYERS = ["kernels", *(f"sweep/{name}" for name in PACKAGES.split())]
MOST_MODULES = 18


def nodes_in(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path, node


def imported(folder):
    for path, node in nodes_in(ROOT / folder):
        if isinstance(node, ast.Import):
            yield from ((path.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def foreign_private_names(folder, package):
    """Private attributes that the package reads but never defines, and private names that it imports."""
    defined, used = set(), set()
    for path, node in nodes_in(folder):
        match node:
            case (
                ast.FunctionDef(name=name)
                | ast.ClassDef(name=name)
                | ast.Name(id=name, ctx=ast.Store())
                | ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store())
            ):
                defined.add(name)
            case ast.Attribute(
                value=ast.Name(id="self" | "cls" | "os") | ast.Call(func=ast.Name(id="super"))
            ):
                pass
            case (
                ast.Attribute(attr=name)
                | ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(value=name), *_])
            ):
                used.add((path.name, name))
            case ast.ImportFrom(module=module, names=names) if not module.startswith(package):
                source = ROOT.joinpath(*module.split("."))
                if source.with_suffix(".py").is_file():
                    used.update((path.name, alias.name) for alias in names)
    return sorted((file, name) for file, name in used if is_private(name) and name not in defined)


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("sweep/*/__init__.py")} == set(PACKAGES.split())


@pytest.mark.parametrize("index", range(len(LAYERS) - 1), ids=LAYERS.__getitem__)
def test_no_layer_imports_a_later_one(index):
    forbidden = [layer.replace("/", ".") for layer in LAYERS[index + 1 :]]
    if LAYERS[index] == "kernels":
        forbidden += ["sweep", "xarray", "dask", "distributed", "SALib"]
    imports = list(imported(LAYERS[index]))
    assert imports
    assert [(file, name) for file, name in imports if name.startswith(tuple(forbidden))] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_no_package_reads_the_private_names_of_another(layer):
    assert foreign_private_names(ROOT / layer, layer.replace("/", ".")) == []


def test_a_read_of_a_private_name_is_found(tmp_path):
    source = "from sweep.model._model import _flags\nstudy._plan\ngetattr(model, '_definition')\n"
    (tmp_path / "prying.py").write_text(source)
    found = foreign_private_names(tmp_path, "sweep.report")
    assert [name for _, name in found] == ["_definition", "_flags", "_plan"]


def test_no_folder_is_crowded():
    modules = (path for top in ("sweep", "kernels", "tests") for path in (ROOT / top).rglob("*.py"))
    sizes = Counter(path.parent for path in modules if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def source_nodes():
    return (each for top in ("sweep", "kernels") for each in nodes_in(ROOT / top))


def test_no_modules_import_each_other_in_a_circle():
    needs = {}
    for path, node in source_nodes():
        if isinstance(node, ast.ImportFrom) and path.name != "__init__.py":
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            needs.setdefault(module, set()).update(
                [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            )
    assert len(list(TopologicalSorter(needs).static_order())) > len(needs)


def test_no_two_shared_classes_have_one_name():
    names = Counter(node.name for _, node in source_nodes() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not is_private(name)] == []

"""Adds to the built manual what lives outside docs/: the README, the experiments and the docstrings."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import sweep

ROOT = Path(__file__).parents[1]
_COPIED = re.compile(r"\]\(\.\./(experiments/[^)]+\.(toml|csv))\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("(docs/", "(").replace('"docs/', '"')
    names = [name for name in sweep.__all__ if name != "__version__"]
    names += [f"plot.{name}" for name in sweep.plot.__all__]
    docstrings = "\n\n".join(["# Every function and class", *(f"::: sweep.{name}" for name in names)])
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "docstrings.md", content=docstrings))
    for path in (ROOT / "experiments").rglob("*"):
        if path.suffix in (".toml", ".csv"):
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = markdown.replace("](../README.md", "](index.md")
    # Other links out of docs/ lead to files of the repository that the site does not hold.
    return re.sub(r"\[([^]]+)\]\(\.\./[^)]+\)", r"\1", _COPIED.sub(r"](\1)", markdown))

"""Recompute the comparison with the five papers, and write docs/papers.md with its figure."""

from pathlib import Path

from experiments.papers.page import page
from experiments.papers.reruns import draw

DOCS = Path(__file__).parents[2] / "docs"

if __name__ == "__main__":
    text = page()
    draw(DOCS / "figures" / "papers.png")
    (DOCS / "papers.md").write_text(text, encoding="utf-8")
    print(text)

"""The published simulations, rerun from their studies and drawn side by side."""

from pathlib import Path

import matplotlib.pyplot as plt

import sweep

_STUDIES = Path(__file__).parents[1]
_PANELS = {
    "Sanusi et al., Table 2": ("sanusi", {"theta_h": 0.575}),
    "Utomo and Azizah, A_v = 25000": ("utomo", {"A_v": 25000, "time": range(31)}),
    "Utomo and Azizah, A_v = 50000": ("utomo", {"A_v": 50000}),
    "Side et al., Table 2": ("side", {"table": 2}),
    "Side et al., Table 3": ("side", {"table": 3}),
    "Side et al., Table 4": ("side", {"table": 4}),
}


def draw(path: Path) -> None:
    results = {paper: sweep.run(_STUDIES / f"paper_{paper}.toml") for paper in ("sanusi", "utomo", "side")}
    figure, axes = plt.subplots(2, 3, figsize=(10, 5.2), layout="constrained")
    for ax, (title, (paper, cell)) in zip(axes.flat, _PANELS.items(), strict=True):
        series = results[paper]["infectious"].sel(cell).squeeze("sample")
        ax.plot(series["time"], series, color="#0072B2")
        ax.set(title=title, xlabel=f"time ({series['time'].attrs['units']}s)", ylabel="infectious people")
        ax.set_ylim(bottom=0)
        ax.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    plt.close(figure)

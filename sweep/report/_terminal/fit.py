"""A fit as text."""

import json

import numpy as np
import xarray as xr

from sweep.fitting._coverage import coverage, series_names
from sweep.report._terminal.result import print_field
from sweep.report._terminal.text import counted, number, print_line, print_table
from sweep.store._stored import stored_study

_MOST_ROWS = 40


def print_fit(result: xr.Dataset, with_cautions: bool = True) -> None:
    study = stored_study(result)
    if study.description:
        print_line(study.description, "bold")
    print_field("model", study.model.file.name)
    verdict = "NOT CONVERGED" if result["fit_status"] else "converged"
    draws = f"{counted(result.sizes['sample'], 'draw')} from {counted(int(result.attrs['runs']), 'run')}"
    print_field("fit", f"{verdict}: {draws}, seed {study.seed}")
    evidence, error = float(result["log_evidence"]), float(result["log_evidence_error"])
    print_field("", f"log evidence {evidence:.2f} ± {error:.2f}")
    for name in series_names(result):
        for held_out, kind in ((False, "fitted"), (True, "held out")):
            if (found := coverage(result, name, held_out)).values:
                print_field("data", f"{name}, {kind}: {found}")
    rows = [row for name in result.data_vars for row in _rows(result, str(name))]
    print_line()
    print_table(["", "mean", "sd", "2.5%", "50%", "97.5%", "most likely", "effective"], rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        print_line(f"These are {_MOST_ROWS} of {len(rows):,} rows. `sweep export` writes them all.")
    for caution in json.loads(result.attrs["cautions"]) if with_cautions else ():
        print_line(f"warning: {caution}")


def _rows(result: xr.Dataset, name: str) -> list[list[str]]:
    """One for each element. A series has none."""
    draws = result[name]
    if "sample" not in draws.dims or "time" in draws.dims or name == "log_likelihood":
        return []
    rows = []
    for index in np.ndindex(draws.shape[1:]):
        labels = ", ".join(str(result[d].values[at]) for d, at in zip(draws.dims[1:], index, strict=True))
        mean, sd, best, ess = (
            float(result[f"{name}_{s}"].values[index]) for s in ("mean", "sd", "best", "ess")
        )
        quantiles = np.quantile(draws.values[:, *index], [0.025, 0.5, 0.975], method="nearest")
        cells = map(number, [mean, sd, *quantiles, best, np.round(ess)])
        rows.append([f"{name}[{labels}]" if labels else name, *cells])
    return rows

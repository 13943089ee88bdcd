"""A fit as text."""

import json

import numpy as np
import xarray as xr

from sweep._words import counted, number
from sweep.fitting._coverage import coverage, series_names
from sweep.report._fit.quantities import Scalar, scalars
from sweep.report._terminal.result import print_field
from sweep.report._terminal.text import print_line, print_table
from sweep.store._stored import stored_study

HEADINGS = ("name", "mean", "sd", "2.5%", "50%", "97.5%", "most likely", "effective")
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
    rows = [cells_of(each) for each in scalars(result)]
    print_line()
    print_table(HEADINGS, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        print_line(f"These are {_MOST_ROWS} of {len(rows):,} rows. `sweep export` writes them all.")
    for caution in json.loads(result.attrs["cautions"]) if with_cautions else ():
        print_line(f"warning: {caution}")


def cells_of(each: Scalar) -> list[str]:
    return [each.name, *map(number, [each.mean, each.sd, *each.interval, each.best, np.round(each.ess)])]

"""A fit as text."""

import xarray as xr

from sweep._words import counted
from sweep.fitting._coverage import coverage, series_names, stored
from sweep.fitting._result import LOG_LIKELIHOOD
from sweep.report._fit.quantities import estimates_table, has_draws, score_text
from sweep.report._terminal.result import print_field
from sweep.report._terminal.text import print_line, show_table
from sweep.store._provenance import cautions_of
from sweep.store._stored import stored_study

_MOST_ROWS = 40


def print_fit(result: xr.Dataset, with_cautions: bool = True) -> None:
    study = stored_study(result)
    if study.description:
        print_line(study.description, "bold")
    print_field("model", study.model.file.name)
    verdict = "NOT CONVERGED" if result["fit_status"] else "converged"
    found = counted(result.sizes["sample"], "draw") if has_draws(result) else "the best values"
    print_field(
        "fit", f"{verdict}: {found} from {counted(int(result.attrs['runs']), 'run')}, seed {study.seed}"
    )
    if not has_draws(result):
        height = float(stored(result, LOG_LIKELIHOOD, "best"))
        print_field("", f"log-likelihood {height:.2f}, AIC {float(result['aic']):.2f}")
    elif result["log_evidence"].notnull():
        evidence, error = float(result["log_evidence"]), float(result["log_evidence_error"])
        print_field("", f"log evidence {evidence:.2f} ± {error:.2f}")
    for observed in study.observed:
        print_field("rows", f"{observed.name}: {observed.first_row}")
    for name in series_names(result):
        for held_out, kind in ((False, "fitted"), (True, "held out")):
            if (covered := coverage(result, name, held_out)).values:
                print_field("data", f"{name}, {kind}: {covered}")
        if scores := score_text(result, name):
            print_field("score", f"{name}: {scores}")
    print_line()
    table = estimates_table(result, study).first(_MOST_ROWS, "`sweep export` writes them all")
    show_table(table, with_caption=not has_draws(result))
    for caution in cautions_of(result) if with_cautions else ():
        print_line(f"warning: {caution}")

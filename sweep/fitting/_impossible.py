"""Why next to nothing in a prior can give the data."""

import numpy as np

from sweep._errors import InputError, Place
from sweep.fitting._likelihood import Likelihood
from sweep.fitting._prior import Prior
from sweep.model._batch import FLAGS
from sweep.study._plan import StudyPlan

_DRAWS = 512


def why_impossible(study: StudyPlan, prior: Prior) -> InputError:
    with np.errstate(all="ignore"):
        values = prior.values(prior.draw(_DRAWS, np.random.default_rng(study.seed)))
    terms, status = Likelihood(study).terms(values, _DRAWS)
    if np.count_nonzero(status) > 0.9 * _DRAWS:
        meaning = FLAGS["status"][int(np.bincount(status[status > 0]).argmax())]
        return Place(study.label, "uncertain").error(
            f"nearly every run from this prior fails, mostly with the status {meaning}. "
            "Narrow it, or examine one run with `Model.simulate`."
        )
    shares = [(~np.isfinite(each[..., status == 0])).mean(axis=2).max(axis=0) for each in terms]
    worst = int(np.argmax([each.max() for each in shares]))
    observed, row = study.observed[worst], shares[worst].argmax()
    spread = f", and that {observed.table.spread_key} is in its range" if observed.table.spread_key else ""
    kind = "a chance from 0 to 1" if observed.table.dist == "binomial" else "above 0"
    return observed.place.error(
        f"next to no draw from the prior can give these data, least of all the row at "
        f"t = {observed.fitted.times[row]:g}. Check that `expected` is {kind} there{spread}."
    )

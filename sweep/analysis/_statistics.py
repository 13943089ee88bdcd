"""From the measures of complete cells to their summaries, indices and verdicts.

The cost of this lies in the number of NumPy calls, so it is done for many cells at once.
"""

import numpy as np

from sweep.analysis._measures import obstacles_of
from sweep.analysis._method import IndexMethod, index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments
from sweep.analysis._summaries import summaries
from sweep.analysis._verdict import Estimate, Verdict, judge
from sweep.store._chunks import Arrays, from_section

Statistics = dict[str, np.ndarray]
"""Arrays by suffix. The first axis is the columns, or the series for an index over all times."""

# Of the largest sd of a series. In its tails a few runs carry the little variance that there is.
_MINOR_SPREAD = 0.05


# Columns without indices pass through the same arithmetic, and their verdicts explain them.
@np.errstate(all="ignore")
def statistics_of(measures: Arrays, output: Quantity, plan: Plan) -> Statistics:
    moments = Moments(measures["moments"])
    found = summaries(moments, measures, plan) | {"first_rows": moments.first_rows}
    spread = moments.spread.reshape(-1, plan.length(output))
    found["is_minor"] = (spread < _MINOR_SPREAD * spread.max(axis=1, keepdims=True)).ravel()
    for name in plan.methods(output):
        method, own = index_methods()[name], from_section(name, measures)
        obstacle = obstacles_of(method, moments, output, plan, Moments(own["used"]) if method.sums else None)
        estimate = _estimate(method, own, obstacle, output, plan)
        verdicts = judge(estimate, obstacle, plan.goal(name), found["is_minor"])
        found |= estimate.values | {plan.prefix(name) + key: each for key, each in verdicts.items()}
        for variable in method.variables:
            if variable.suffix in estimate.values and not variable.spans_times:
                values = found[variable.suffix] = np.array(found[variable.suffix], float)
                values[obstacle != Verdict.CONVERGED] = np.nan
                if variable.flags:
                    values[np.isnan(values)] = 1
    return found


def offending_inputs(found: Statistics, column: int, kind: int, plan: Plan) -> dict[str, float]:
    """The inputs of a column's first failed run (kind 0) or its first infinite one (kind 1)."""
    row = int(found["first_rows"][column, kind])
    return {name: values[0] for name, values in plan.design.rows(row, row + 1).items()}


def _estimate(
    method: IndexMethod, own: Arrays, obstacle: np.ndarray, output: Quantity, plan: Plan
) -> Estimate:
    if method.measure:
        return method.estimate(own, obstacle, output, plan)
    values = {variable.suffix: own[variable.suffix] for variable in method.variables}
    most_growth = np.where(np.isnan(own["most_growth"]), np.inf, own["most_growth"])
    return Estimate(values, own["width"], np.nan_to_num(own["least_n"]), most_growth)

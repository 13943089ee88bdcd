"""Plots of results, drawn with matplotlib.

Each function takes a result, as a dataset or a path, and returns the axes that it drew on, or an array of
them for facets. `fan`, `response`, `epidemic` and `distribution` also take what `Model.simulate` gives. These
arguments are common:

- `output`: by default the first that has what the plot needs.
- `at`: values of grid keys or of "time", such as `{"u1": 0.3}`; each picks the nearest that was run. Other
  keys that the plot has no room for take their first value. The plot says which cell it shows.
- `ax`: axes to draw on. By default a new pyplot figure is made.
"""

from sweep.report._course.curve import epidemic
from sweep.report._course.diagram import flows
from sweep.report._decision.plots import acceptability, gain, information, plane
from sweep.report._fit.plots import pairs, posterior, profile, reproduction_number
from sweep.report._fit.series_plots import forecast, predictive
from sweep.report._plots.bars import elasticities, indices, prcc
from sweep.report._plots.branches import bifurcation
from sweep.report._plots.curves import fan, response
from sweep.report._plots.maps import exceedance, grid_map
from sweep.report._plots.options import options, pareto
from sweep.report._plots.runs import distribution, scatter
from sweep.report._plots.sensitivity import convergence, indices_along, interactions, morris
from sweep.report._search.plots import compartments, optima, schedule

__all__ = [
    "acceptability",
    "bifurcation",
    "compartments",
    "convergence",
    "distribution",
    "elasticities",
    "epidemic",
    "exceedance",
    "fan",
    "flows",
    "forecast",
    "gain",
    "grid_map",
    "indices",
    "indices_along",
    "information",
    "interactions",
    "morris",
    "optima",
    "options",
    "pairs",
    "pareto",
    "plane",
    "posterior",
    "prcc",
    "predictive",
    "profile",
    "reproduction_number",
    "response",
    "scatter",
    "schedule",
]

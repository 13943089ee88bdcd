"""The declaration of a sensitivity method. Planning, warnings and reports know methods only through it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any, Literal

import numpy as np

from sweep.analysis._verdict import Estimate, verdict_variables
from sweep.store._variables import SUMMARIES, Statistic
from sweep.study._index_methods import INDEX_METHODS

RANDOM_DESIGNS = ("sobol", "lhs", "table")
"""The designs in which every row is a draw from the inputs' distribution."""
FEWEST_KEPT_ROWS = 2**15


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexMethod:
    name: str
    variables: tuple[Statistic, ...]
    estimate: Callable[..., Estimate]
    """Takes the inputs as a `Sample`, the (columns, rows) values, the `Quantity` and the `Plan`."""

    # A method that must be fast splits its work in two, and needs no more than `estimate` otherwise.
    measure: Callable[..., dict[str, np.ndarray]] | None = None
    """Takes the arguments above on a worker, and gives a few numbers for each column.

    `estimate` then takes those of many cells, with each column's obstacle, the `Quantity` and the `Plan`.
    """
    sums: Callable[..., Any] | None = None
    """Reduces a page of rows to sums that can be merged. `measure` then takes these in place of rows."""
    sums_size: Callable[..., int] = lambda plan: 0
    """How many numbers those are for each column."""

    # What it accepts.
    designs: tuple[str, ...] | None = None
    """The designs whose rows it can read. None stands for all."""
    default_for: tuple[str, ...] = ()
    """The designs that get it without asking."""
    takes_series: bool = True
    needs_levels: bool = False
    """It gives an index for each threshold, and comes without asking and without warnings."""
    on_ranks: bool = False
    """It reads only the order of the values, so infinite ones do not stop it."""
    fewest_rows: Callable[[int], int] = lambda parameters: 0
    most_rows: int | None = None
    """It reads no more rows than this, however many are kept for other methods."""
    drops: Literal["rows", "blocks", "nothing"] = "rows"
    """What `drop_failed` leaves out for a failed run."""

    # Its words.
    label: str
    """As in "Sobol indices not converged"."""
    title: str
    index: str
    """What the variable `ranked_by` is called."""
    caption: str
    """How to read a bar chart of it."""
    width_words: str = "the widest interval is ±{:.2g}"
    advice: Callable[..., str] = lambda *_: ""
    """Takes the widest width, the suggested n or 0, the `Quantity` and the `Plan`, and adds to a warning."""
    findings: Callable[..., Iterable[str]] = lambda *_: ()
    """Takes an output's statistics, its `Quantity` and the `Plan`, and gives warnings of its own."""
    comments: Mapping[str, str] = field(default_factory=dict)
    """By the suffix of the variable that carries each."""

    # How it is shown. Each of these is the suffix of a variable.
    ranked_by: str
    columns: tuple[str, ...]
    alone: str | None = None
    """The part of `ranked_by` that a factor causes without the others."""
    overall: str | None = None
    """The ending of the indices of a series over all times."""
    monotone: str | None = None
    is_share: bool = False
    """Its indices are shares of the output's variance."""
    is_signed: bool = False
    """Factors are ranked by the size of the index, whatever its sign."""

    salib_options: Callable[..., dict[str, Any]] = lambda design: {}
    """The keywords with which SALib's own analyser reads a design."""

    @property
    def in_output_units(self) -> bool:
        return next(each.in_output_units for each in self.variables if each.suffix == self.ranked_by)

    @property
    def leading_indices(self) -> list[str]:
        """The index by which factors are ranked, and that of a series over all times if there is one."""
        return [self.ranked_by, *([self.ranked_by + self.overall] if self.overall else [])]

    def dummy_test(self, index: str) -> Statistic:
        """The flag that says whether one of `leading_indices` can be told from the dummy's."""
        meaning = f"whether the {self.index} for {{}} is clearly above the dummy's"
        return Statistic(f"{index}_above_dummy", meaning, dtype="int8", flags=("like_dummy", "above_dummy"))

    @property
    def has_own_design(self) -> bool:
        return self.designs == (self.name,)

    @property
    def remedy(self) -> str:
        """How to get these indices for a result that lacks them."""
        if self.has_own_design:
            return f'Run the study with [design] method = "{self.name}".'
        if self.needs_levels:
            return "Give the study [thresholds]."
        return f'Add them with sweep.analyze(result, "{self.name}").'


@cache
def index_methods() -> dict[str, IndexMethod]:
    return {name: import_module(f"sweep.analysis._methods.{name}").METHOD for name in INDEX_METHODS}


def every_suffix() -> set[str]:
    """The endings of all the variables that an analysis can add for an output."""
    variables = list(SUMMARIES)
    for name, method in index_methods().items():
        variables += [*method.variables, *verdict_variables(name, ""), *verdict_variables(name, f"{name}_")]
        variables += map(method.dummy_test, method.leading_indices)
    return {variable.suffix for variable in variables}

"""What to compute for a study, and the sizes that fix the order of the arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from sweep._errors import Place
from sweep.analysis._method import FEWEST_KEPT_ROWS, RANDOM_DESIGNS, IndexMethod, index_methods
from sweep.analysis._verdict import Goal, verdict_variables
from sweep.store._variables import SUMMARIES, Statistic
from sweep.study import _limits as limits
from sweep.study._analysis_table import AnalysisTable
from sweep.study._names import ResultNames
from sweep.study._sampling.designs import Design

if TYPE_CHECKING:
    from sweep.study._plan import StudyPlan

_MOST_KEPT_ROWS, _MOST_PAGE_ROWS = 2**20, 2**19
_VALUES_IN_A_BLOCK = 2**21


@dataclass(frozen=True)
class Quantity:
    """An output, as the analysis sees it."""

    name: str
    unit: str = ""
    is_series: bool = False
    may_be_infinite: bool = False
    levels: tuple[float, ...] = ()
    is_certain: bool = False
    """Plain arithmetic on the grid, such as a cost, so that nobody need be told that it is constant."""
    sets: Mapping[str, tuple] = field(default_factory=dict)
    """The labels along each of its own dimensions, other than time."""
    infinity_means: str = ""

    @cached_property
    def elements(self) -> int:
        return prod(map(len, self.sets.values()))

    @cached_property
    def level_array(self) -> np.ndarray:
        return np.array(self.levels, dtype=float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    design: Design
    outputs: tuple[Quantity, ...]
    grid: Mapping[str, np.ndarray] = field(default_factory=dict)
    times: tuple[float, ...] = ()
    options: AnalysisTable = field(default_factory=AnalysisTable)
    precision: float | None = None
    is_final: bool = False
    """Whether n has stopped doubling towards `precision`."""
    label: str = "study"

    def __post_init__(self) -> None:
        for method in self.options.methods:
            self._check_design_suits(index_methods()[method])
        self._check_sample_size()
        self._check_names()

    @cached_property
    def cells(self) -> int:
        return prod(len(values) for values in self.grid.values())

    @property
    def may_grow(self) -> bool:
        return self.precision is not None and not self.is_final

    @property
    def is_random(self) -> bool:
        """Whether each row is a draw from the inputs' distribution, and the blocks count as independent."""
        return self.design.is_random

    @cached_property
    def own_method(self) -> str | None:
        """The method that comes with the design, unless the study turns it off."""
        for name, method in index_methods().items():
            if self.design.method in method.default_for:
                return name if self.options.indices or name in self.options.methods else None
        return None

    def methods(self, output: Quantity) -> list[str]:
        """The names of the methods that are applied to this output."""
        return self._methods[output.name]

    @cached_property
    def _methods(self) -> dict[str, list[str]]:
        return {output.name: self._choose_methods(output) for output in self.outputs}

    def _choose_methods(self, output: Quantity) -> list[str]:
        unasked = self.is_random and self.options.indices
        return [
            name
            for name, method in index_methods().items()
            if (name in (self.own_method, *self.options.methods) or (method.needs_levels and unasked))
            and (method.takes_series or not output.is_series)
            and (output.levels or not method.needs_levels)
        ]

    def keeps_rows(self, output: Quantity) -> bool:
        """Whether a method needs this output's values in the kept rows, all at once."""
        return any(index_methods()[name].sums is None for name in self.methods(output))

    def variables(self, output: Quantity, method: str | None = None) -> list[Statistic]:
        """The variables of one method, or else all that are stored for this output."""
        if method is None:
            declared = [
                *SUMMARIES,
                *(v for each in self.methods(output) for v in self.variables(output, each)),
            ]
        else:
            declared = [*index_methods()[method].variables, *verdict_variables(method, self.prefix(method))]
        present = {
            "": True,
            "thresholds": bool(output.levels),
            "second_order": self.design.second_order,
            "series": output.is_series,
            "scalar": not output.is_series,
        }
        return [variable for variable in declared if present[variable.only_with]]

    def tolerance(self, method: str) -> float:
        return self.precision if self.precision and method == self.own_method else self.options.tolerance

    def goal(self, method: str) -> Goal:
        design = self.design
        rows_each = design.size // design.n
        largest = min(limits.MAX_N, limits.MAX_RUNS // (self.cells * rows_each))
        if not design.chunkwise:
            largest = min(largest, limits.MAX_HELD_VALUES // (rows_each * len(design.names)))
        if design.method == "morris":
            largest = min(largest, limits.MAX_MORRIS_N)
        declared = index_methods()[method]
        if declared.sums is None and (self.is_random or declared.most_rows):
            most = declared.most_rows or self._most_kept
            largest = min(largest, most // (2 if design.method == "sobol" else rows_each))
        if design.method == "sobol":  # whose points are balanced only at powers of 2
            largest = 1 << largest.bit_length() >> 1
        return Goal(design.n, self.tolerance(method), largest)

    def prefix(self, method: str) -> str:
        """What the names of a method's verdict and suggested n start with."""
        return "" if method == self.own_method else f"{method}_"

    def axis(self, name: str, output: Quantity) -> np.ndarray:
        """The labels along one of a variable's axes."""
        if name == "history_n":
            doubled = 16 << np.arange(((self.design.n - 1) // 16).bit_length())
            return np.append(doubled, self.design.n)
        labels: dict[str, tuple] = {
            "factor": self.design.factors,
            "factor2": self.design.factors,
            "parameter": self.design.names,
            "quantile": self.quantiles,
            "level": output.levels,
        }
        return np.array(labels[name])

    @cached_property
    def quantiles(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.options.quantiles)))

    def dimension(self, axis: str, output: Quantity) -> str:
        if axis == "level":
            return f"{output.name}_level"
        return "factor" if axis == "parameter" and not self.design.groups else axis

    def width(self, output: Quantity) -> int:
        """How many columns of values an output has in each cell."""
        return output.elements * self.length(output)

    def length(self, output: Quantity) -> int:
        """How many consecutive columns belong to one element."""
        return len(self.times) if output.is_series else 1

    @cached_property
    def columns(self) -> int:
        return sum(self.width(output) for output in self.outputs)

    @cached_property
    def page_rows(self) -> int:
        """Rows are reduced in pages of this size, a power of two of blocks, however they arrive."""
        return self._whole_blocks(min(self.exact_rows, _MOST_PAGE_ROWS))

    @cached_property
    def strip_rows(self) -> int:
        """The design is built at most this many rows at a time, which is a page or an even part of one."""
        return min(self._whole_blocks(_VALUES_IN_A_BLOCK // max(len(self.design.names), 1)), self.page_rows)

    @cached_property
    def is_one_page(self) -> bool:
        """Whether each cell is reduced all at once, with no sums to hold or merge."""
        return self.design.size <= self.page_rows and not self.may_grow

    @cached_property
    def sums_size(self) -> int:
        """How many sums the methods hold for one column."""
        names = {name for output in self.outputs for name in self.methods(output)}
        return sum(index_methods()[name].sums_size(self) for name in names)

    @cached_property
    def block_columns(self) -> int:
        """Columns are reduced this many at a time, so a long series needs little more than its values."""
        rows = self.page_rows if self.precision else min(self.page_rows, self.design.size)
        return max(_VALUES_IN_A_BLOCK // (rows + self.sums_size + 4 * len(self.quantiles)), 1)

    def _whole_blocks(self, rows: int) -> int:
        blocks = rows // self.design.block
        return max(1 << blocks.bit_length() >> 1, 64) * self.design.block

    @cached_property
    def exact_rows(self) -> int:
        """Quantiles are exact up to this many rows in a cell."""
        return max(self._rows_within(2**22), 2**12)

    @cached_property
    def sketch_capacity(self) -> int:
        return min(max(self._rows_within(2**20), 2**11), 2**14)

    @cached_property
    def kept_rows(self) -> np.ndarray:
        """The rows that are held for the methods that need a whole sample at once."""
        design, limit = self.design, self._most_kept
        if not any(map(self.keeps_rows, self.outputs)):
            return np.arange(0)
        if not self.is_random:
            return np.arange(design.size)
        if design.method != "sobol":
            return subsample(design.size, limit, design.seed)
        # A and B are independent of each other; the rows between them reuse their values.
        firsts = np.arange(min(design.n, limit // 2)) * design.block
        return np.column_stack([firsts, firsts + design.block - 1]).ravel()

    @cached_property
    def _most_kept(self) -> int:
        methods = [index_methods()[name] for output in self.outputs for name in self.methods(output)]
        if all(each.sums or each.most_rows or each.needs_levels for each in methods):
            return FEWEST_KEPT_ROWS
        return min(max(2**24 // (self.columns + len(self.design.names)), FEWEST_KEPT_ROWS), _MOST_KEPT_ROWS)

    def rows_used(self, method: str) -> int:
        """How many of the kept rows a method reads."""
        return min(len(self.kept_rows), index_methods()[method].most_rows or len(self.kept_rows))

    def in_cells(self, by_column: np.ndarray) -> str:
        """Words for how many cells have a column that is marked, or none for a study without a grid."""
        count = by_column.reshape(self.cells, -1).any(axis=1).sum()
        return f" in {count:,} of {self.cells:,} cells" if self.grid else ""

    def _rows_within(self, values: int) -> int:
        # While n can grow, every cell stays open, so they share a larger budget.
        return min(values, 8 * values // self.cells if self.precision else values) // max(self.columns, 1)

    def _check_design_suits(self, method: IndexMethod) -> None:
        place, design, name = Place(self.label, "analysis", "methods"), self.design.method, method.name
        if design == "none":
            raise place.error(f'"{name}" needs a sample. Add [uncertain] and [design] to the study.')
        if method.has_own_design and design != name:
            others = " or ".join(f'"{key}"' for key, each in index_methods().items() if each.designs is None)
            raise place.error(
                f'"{name}" indices need the rows of a {name} design, and this is a {design} design. '
                f'Run the study with [design] method = "{name}", or use {others} on these rows.'
            )
        if method.designs and design not in method.designs:
            needed = "a random sample" if method.designs == RANDOM_DESIGNS else " or ".join(method.designs)
            other = "lhs" if "lhs" in method.designs else method.designs[0]
            raise place.error(
                f'"{name}" needs {needed}, which a {design} design is not. '
                f'Run the study with [design] method = "{other}".'
            )
        if not method.takes_series and all(output.is_series for output in self.outputs):
            raise place.error(f'"{name}" skips series. Add an output such as at(e, time) or peak(e).')
        if not any(name in self.methods(each) for each in self.outputs):
            raise place.error(f'"{name}" needs [thresholds] for an output that is not a series.')

    def _check_sample_size(self) -> None:
        design = self.design
        rows = 2 * design.n if design.method == "sobol" else design.size
        for method in filter(None, (self.own_method, *self.options.methods)):
            fewest = index_methods()[method].fewest_rows(len(design.names))
            if rows < fewest:
                place = Place(self.label, "design", "file" if design.method == "table" else "n")
                other = "set [analysis] indices = false" if method == self.own_method else "leave it out"
                raise place.error(
                    f"{method.upper()} of {len(design.names)} parameters needs at least {fewest} rows, "
                    f"and the design has {rows}. Use more rows, or {other}."
                )

    def _check_names(self) -> None:
        names, dimensions = ResultNames(), set[str]()
        names.claim((*self.design.names, *self.grid), "a name in the study")
        names.claim({name for output in self.outputs for name in output.sets}, "a set")
        for output in self.outputs:
            names.claim([output.name], "an output", Place(self.label, "outputs", output.name))
        for output in self.outputs:
            variables, place = self.variables(output), Place(self.label, "outputs", output.name)
            own = {self.dimension(axis, output) for each in variables for axis in each.axes} - dimensions
            dimensions |= own
            derived = [*(each.name(output.name) for each in variables), *sorted(own)]
            names.claim(derived, f'part of the analysis of "{output.name}"', place)


def plan_analysis(study: "StudyPlan") -> Plan:
    outputs = tuple(
        Quantity(
            name,
            output.unit or "",
            output.is_series,
            output.may_be_infinite,
            tuple(study.thresholds.get(name, ())),
            is_certain=not output.terms and output.symbols.isdisjoint(study.design.names),
            sets=output.sets,
            infinity_means=", or ".join(
                dict.fromkeys(filter(None, (term.declaration.infinity for term in output.terms.values())))
            ),
        )
        for name, output in study.stored_outputs.items()
    )
    return Plan(
        design=study.design,
        outputs=outputs,
        grid=study.grid,
        times=tuple(study.solver.times) if study.solver else (),
        options=study.analysis,
        precision=study.precision,
        label=study.label,
    )


def subsample(count: int, limit: int, seed: int) -> np.ndarray:
    """Pick at most `limit` of `count` positions at random, as a user's table may be sorted or periodic."""
    if count <= limit:
        return np.arange(count)
    # One from each of `limit` equal stretches: a draw without replacement would allocate `count`.
    edges = np.arange(limit + 1) * count // limit
    return np.random.default_rng([seed, count]).integers(edges[:-1], edges[1:])

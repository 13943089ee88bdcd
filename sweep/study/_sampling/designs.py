"""Designs: the parameter sets that each grid cell runs. Rows and their order are SALib's."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sweep._errors import Place
from sweep.study._sampling import unit_samples
from sweep.study._sampling.distributions import Distribution
from sweep.study._sampling.sobol_sequence import SobolSequence

Rows = dict[str, np.ndarray]


def scattered_rows(size: int, most: int) -> np.ndarray:
    """Pick rows at random: a regular step can match a sequence's period and see a sliver of each range."""
    return np.sort(np.random.default_rng(0).choice(size, min(most, size), replace=False))


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The design of a study without [design], one run for each grid cell, and the base of the others."""

    method: ClassVar[str] = "none"
    title: ClassVar[str] = ""
    is_random: ClassVar[bool] = False
    """Whether each row is a draw from the inputs' distribution, so that shares of runs are probabilities."""
    caveat: ClassVar[str] = ""
    """Why summaries over its rows are no estimates, if they are not."""
    chunkwise: ClassVar[bool] = True
    """Whether a range of rows can be built without building the rest."""

    n: int = 1
    seed: int = 0
    distributions: Mapping[str, Distribution] = field(default_factory=dict)
    groups: tuple[str, ...] | None = None
    second_order: bool = False
    levels: int = 4
    correlation: np.ndarray | None = None
    """Rank correlations between the inputs that have `distributions`."""
    has_chance: bool = False
    """Whether the last of `names`, and of `factors`, is the input that names each row's random stream."""
    has_dummy: bool = False
    """Whether the input and the factor that follow the parameters are one that the model does not use."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.distributions)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names without the dummy and chance: what could be learnt."""
        return self.names[: len(self.names) - self.has_dummy - self.has_chance]

    @property
    def own_draws(self) -> slice:
        """The inputs that tell draws apart. A table's repeated row is a copy, whatever is drawn beside it."""
        return slice(len(self.names) - len(self.distributions) or None)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a reader must be told about where the rows come from."""
        return ()

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """What gets an index: the groups, in order of first appearance, or else the parameters."""
        return tuple(dict.fromkeys(self.groups or self.names))

    @property
    def correlated(self) -> bool:
        return self.correlation is not None

    @property
    def block(self) -> int:
        """How many consecutive rows belong to one base point or trajectory."""
        return 1

    @property
    def size(self) -> int:
        return self.n * self.block

    @property
    def peak_bytes(self) -> int:
        """The memory that building it takes, beyond that of the rows asked for."""
        return 0

    def rows(self, start: int, stop: int) -> Rows:
        """A contiguous column for each parameter. Columns may be shared: do not write to them."""
        if not 0 <= start <= stop <= self.size:
            raise IndexError(f"rows {start} to {stop} are outside a design of {self.size}")
        return self._rows(start, stop)

    def unit_rows(self, start: int, stop: int) -> np.ndarray:
        """The same rows in the unit cube, with shape (parameters, rows)."""
        generator = np.random.Generator(np.random.PCG64(self.seed).advance(start * len(self.distributions)))
        return generator.random((stop - start, len(self.distributions))).T

    def draws(self, count: int) -> Rows:
        """Pick at most `count` rows that share no values with each other, spread over the design."""
        chosen = scattered_rows(self.size, count)
        return {name: column[chosen] for name, column in self.rows(0, self.size).items()}

    def resized(self, n: int) -> Self:
        return replace(self, n=n)

    def with_input(self, name: str, distribution: Distribution, **changes: Any) -> Self:
        """Add a last input, which is a factor of its own and independent of the others."""
        correlation = self.correlation
        if correlation is not None:
            correlation = np.pad(correlation, (0, 1))
            correlation[-1, -1] = 1
        return replace(
            self,
            distributions={**self.distributions, name: distribution},
            groups=self.groups and (*self.groups, name),
            correlation=correlation,
            **changes,
        )

    def require_random(self, purpose: str, place: Place) -> None:
        """Refuse rows that are no random sample. `purpose` is what needs one, such as "a comparison"."""
        if self.caveat:
            raise place.error(
                f'{purpose} needs a random sample, not a {self.method} design. Use "sobol" or "lhs".'
            )

    def salib_problem(self) -> dict[str, Any]:
        """The problem for SALib's analysers. Its bounds are the range that the design can reach."""
        problem = {"num_vars": len(self.names), "names": list(self.names), "bounds": self._bounds()}
        return problem | ({"groups": list(self.groups)} if self.groups else {})

    def _bounds(self) -> list[list[float]]:
        return [each.reach for each in self.distributions.values()]

    def _rows(self, start: int, stop: int) -> Rows:
        columns = zip(self.distributions.items(), self.unit_rows(start, stop), strict=True)
        return {name: distribution.quantile(unit) for (name, distribution), unit in columns}

    @cached_property
    def _factor_of_parameter(self) -> list[int]:
        return [self.factors.index(name) for name in self.groups or self.names]


class SobolDesign(Design):
    """Saltelli's scheme. Each base point gives A, the AB of each factor, optionally each BA, and B."""

    method = "sobol"
    title = "Sobol sequence"
    is_random = True

    @property
    def block(self) -> int:
        return len(self.factors) * (2 if self.second_order else 1) + 2

    def unit_rows(self, start: int, stop: int) -> np.ndarray:
        return np.array(
            [self._cross(i, pair, start, stop) for i, pair in enumerate(self._pairs(start, stop))]
        )

    def _rows(self, start: int, stop: int) -> Rows:
        # A block holds only two distinct values of a parameter, so quantiles come before crossing.
        pairs = self._pairs(start, stop)
        return {
            name: self._cross(i, distribution.quantile(pairs[i]), start, stop)
            for i, (name, distribution) in enumerate(self.distributions.items())
        }

    def draws(self, count: int) -> Rows:
        first = self._sequence.points(0, min(count, self.n))
        return {name: each.quantile(first[i]) for i, (name, each) in enumerate(self.distributions.items())}

    @cached_property
    def _sequence(self) -> SobolSequence:
        return SobolSequence(2 * len(self.names), self.n, self.seed)

    def _pairs(self, start: int, stop: int) -> np.ndarray:
        """A and B of the blocks that hold these rows, with shape (parameters, 2, blocks)."""
        points = self._sequence.points(start // self.block, -(-stop // self.block))
        return points.reshape(2, len(self.names), points.shape[1]).swapaxes(0, 1)

    def _cross(self, parameter: int, pair: np.ndarray, start: int, stop: int) -> np.ndarray:
        own, count = self._factor_of_parameter[parameter], len(self.factors)
        is_from_b = np.zeros(self.block, np.intp)
        is_from_b[1 + own] = is_from_b[1 + count :] = 1
        if self.second_order:
            is_from_b[1 + count + own] = 0
        blocks = pair.T.take(is_from_b, axis=1)  # unlike `repeat`, this lets other threads run
        skipped = start % self.block
        return blocks.ravel()[skipped : skipped + stop - start]


class FastDesign(Design):
    """Extended FAST: a search curve of n rows for each parameter."""

    method = "fast"
    title = "eFAST search curves"
    caveat = "Over the search curves of an eFAST design, which are not a random sample."

    @property
    def size(self) -> int:
        return self.n * len(self.names)

    def unit_rows(self, start: int, stop: int) -> np.ndarray:
        return unit_samples.search_curves(len(self.names), self.n, self.seed, np.arange(start, stop))


class _WholeDesign(Design):
    """A design that has to be built at once, and is then kept."""

    chunkwise = False
    _building = threading.Lock()

    @property
    def peak_bytes(self) -> int:
        """Count the design's columns, the copies that reorder them, and four more for taking quantiles."""
        copies = 7 if self.correlated else 3 if self.method == "morris" else 1
        return 8 * self.size * (copies * len(self.names) + 4)

    def _unit(self) -> np.ndarray:
        raise NotImplementedError

    def _values(self, distribution: Distribution, unit: np.ndarray) -> np.ndarray:
        return distribution.quantile(unit)

    def unit_rows(self, start: int, stop: int) -> np.ndarray:
        return self._unit()[:, start:stop]

    @cached_property
    def _columns(self) -> Rows:
        matrix = self._unit()
        for column, distribution in zip(matrix, self.distributions.values(), strict=True):
            column[:] = self._values(distribution, column)
        matrix.flags.writeable = False
        return dict(zip(self.names, matrix, strict=True))

    def _rows(self, start: int, stop: int) -> Rows:
        with self._building:
            return {name: column[start:stop] for name, column in self._columns.items()}


class LatinDesign(_WholeDesign):
    method = "lhs"
    title = "Latin hypercube"
    is_random = True

    def _unit(self) -> np.ndarray:
        unit = unit_samples.latin_hypercube(len(self.names), self.n, self.seed)
        return unit if self.correlation is None else unit_samples.correlate(unit, self.correlation)


class MorrisDesign(_WholeDesign):
    method = "morris"
    title = "Morris trajectories"
    caveat = "Over the levels of a Morris design, which are not a sample of the inputs' distributions."

    @property
    def block(self) -> int:
        return len(self.factors) + 1

    def _unit(self) -> np.ndarray:
        return unit_samples.trajectories(self._factor_of_parameter, self.n, self.levels, self.seed)

    def _values(self, distribution: Distribution, unit: np.ndarray) -> np.ndarray:
        if distribution.bounded:
            return distribution.quantile(unit)
        # The outer levels would be infinite, so take the middles of equally likely slices.
        return distribution.quantile((unit * (self.levels - 1) + 0.5) / self.levels)


@dataclass(frozen=True, eq=False, kw_only=True)
class TableDesign(Design):
    """The user's own rows, beside a Latin hypercube of any `distributions`.

    A worker knows the names and the number of the rows, and is sent their values.
    """

    method = "table"
    title = "rows of a table"
    is_random = True
    chunkwise = False

    columns: tuple[str, ...]
    digest: str
    values: Rows | None
    fit_cautions: tuple[str, ...] = ()

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.fit_cautions

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.columns, *self.distributions)

    def _bounds(self) -> list[list[float]]:
        return [[float(column.min()), float(column.max())] for column in self.rows(0, self.size).values()]

    def _rows(self, start: int, stop: int) -> Rows:
        if self.values is None:
            raise LookupError("this copy of the study was rebuilt without the rows of its table")
        drawn = self._drawn.rows(start, stop) if self.distributions else {}
        return {name: self.values[name][start:stop] for name in self.columns} | drawn

    @cached_property
    def _drawn(self) -> LatinDesign:
        # The table may itself have been drawn with the study's seed, so that must not be used again.
        seed = int(np.random.default_rng([self.seed, int(self.digest[:15], 16)]).integers(2**63))
        return LatinDesign(
            n=self.n, seed=seed, distributions=self.distributions, correlation=self.correlation
        )

"""From [uncertain] and [design] to a design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep._element import has_indices
from sweep._errors import Place, suggest
from sweep.language._keys import Key
from sweep.language._sets import Scope
from sweep.language._specification import Specification
from sweep.model._solver import has_chance
from sweep.study import _limits as limits
from sweep.study._elements import ElementEntry, by_element
from sweep.study._sampling.designs import (
    Design,
    FastDesign,
    LatinDesign,
    MorrisDesign,
    SobolDesign,
    TableDesign,
)
from sweep.study._sampling.discrete import Choice
from sweep.study._sampling.dummy import with_dummy
from sweep.study._sampling.memory import memory_limit
from sweep.study._sampling.reading import read_distribution
from sweep.study._sampling.unit_samples import least_fast_n, normal_correlation
from sweep.study._schema import CorrelationTable, DesignTable, StudyFile
from sweep.tables._keys import FILE_KEYS

_DRAWN = {kind.method: kind for kind in (SobolDesign, LatinDesign, MorrisDesign, FastDesign)}
_METHODS_OF_KEY = {
    "n": tuple(_DRAWN),
    "second_order": ("sobol",),
    "precision": ("sobol",),
    "max_n": ("sobol",),
    "groups": ("sobol", "morris", "lhs", "table"),
    "by_element": ("sobol", "morris"),
    "levels": ("morris",),
    "correlations": ("lhs", "table"),
    **dict.fromkeys(("columns", *FILE_KEYS), ("table",)),
}
_DEFAULT_DOUBLINGS = 6
_SURELY_FREE_BYTES = 16 << 20


def check_design_table(file: StudyFile, label: str) -> None:
    """Refuse what the method would ignore, and ask for what it needs."""
    table, place = file.design, Place(label, "design")
    if table is None:
        if file.uncertain and not file.observations:
            raise Place(label, "uncertain").error(
                'needs a design to sample it. Add [design] with method = "sobol" and n = 1024.'
            )
        return
    if table.correlations and table.method not in _METHODS_OF_KEY["correlations"]:
        raise place.at("correlations").error(
            f'method = "{table.method}" cannot link parameters: Sobol, Morris and FAST indices assume that '
            'they are independent. Use method = "lhs" with Shapley effects, or a table of joint draws.'
        )
    for key in table.model_dump(exclude_defaults=True):
        if table.method not in (methods := _METHODS_OF_KEY.get(key, (table.method,))):
            raise place.at(key).error(
                f'is not used by method = "{table.method}", only by {", ".join(methods)}. Remove it.'
            )
    if table.method == "table":
        if not table.file:
            raise place.at("file").error("is missing. Name the file that holds the rows.")
    elif not file.uncertain and not has_chance(file.solver):
        raise place.error("has nothing to sample. Add [uncertain], or remove [design] to run the grid alone.")
    elif table.n is None:
        raise place.at("n").error("is missing. Add the size of the sample, such as n = 1024.")


def drawn_design(
    file: StudyFile, spec: Specification, seed: int, label: str, rows: TableDesign | None = None
) -> Design:
    """The study's design. `rows` are those of its table, beside which [uncertain] is drawn."""
    table, place = file.design, Place(label, "design")
    if table is None and file.observations:  # the prior of a fit
        table = DesignTable(method="lhs", n=file.fit.draws)
    if table is None:
        return Design(seed=seed)
    uncertain = by_element(file.uncertain, spec.scope, Place(label, "uncertain"))
    if len(uncertain) > limits.MAX_UNCERTAIN:
        raise Place(label, "uncertain").error(
            f"has {len(uncertain):,} elements, over the limit of {limits.MAX_UNCERTAIN:,}. "
            "Let several share one uncertain factor."
        )
    columns = rows.columns if rows else ()
    for name in (name for name in columns if name in uncertain):
        raise uncertain[name].place.error(
            f'"{name}" is also a column of the table. Remove it here, or list the others in [design] columns.'
        )
    design: Design = replace(
        rows or _DRAWN[table.method](n=table.n or 0, seed=seed),
        distributions={k: read_distribution(v.entry, v.place, spec.clock.time) for k, v in uncertain.items()},
        groups=_groups(table, columns, uncertain, spec.scope, place),
        second_order=table.second_order,
        levels=table.levels,
        correlation=_correlation(table.correlations, list(uncertain), spec.scope, place.at("correlations")),
    )
    design = with_dummy(design, file, (*spec.parameters, *spec.states, *spec.definitions), label)
    if design.distributions or not rows:
        _check_size(design, place.at("file" if rows else "n"))
    _check_discrete(design, Place(label, "uncertain"))
    return design


def largest_n(table: DesignTable | None, n: int, place: Place) -> int:
    """The last n that doubling towards `precision` may reach."""
    if table is None or table.precision is None:
        if table and table.max_n:
            raise place.at("max_n").error("caps the doubling of n. Add precision = 0.01, or remove it.")
        return n
    cap = table.max_n or min(n << _DEFAULT_DOUBLINGS, limits.MAX_N)
    if cap < n:
        raise place.at("max_n").error(f"is {cap}, below n = {n}. Raise it.")
    return n << ((cap // n).bit_length() - 1)


def check_memory(design: Design, place: Place) -> None:
    """Refuse a design that is too large to build here. Only a study that is about to run is checked."""
    if design.peak_bytes > _SURELY_FREE_BYTES and design.peak_bytes > (limit := memory_limit()):
        raise place.error(
            f"this {design.method} design is built whole, in about {design.peak_bytes / 1e9:.3g} GB, "
            f"and this process may use {limit / 1e9:.3g} GB. Lower n, "
            'or use method = "sobol", which is built in chunks.'
        )


def design_warnings(design: Design) -> list[str]:
    n = design.n
    if design.method == "sobol" and n & (n - 1):
        return [
            f"Sobol points are balanced only if n is a power of 2, unlike {n}. Use {1 << n.bit_length()}."
        ]
    if design.method == "fast" and n < (least := least_fast_n(len(design.names))):
        return [
            f"at n = {n} parameters share FAST frequencies, which biases the indices. Use at least {least}."
        ]
    return []


def _check_size(design: Design, place: Place) -> None:
    if design.method == "fast" and design.n < least_fast_n(1):
        raise place.error(f"is too small for FAST. Use at least {least_fast_n(len(design.names))}.")
    if design.method == "morris" and design.n > limits.MAX_MORRIS_N:
        raise place.error(f"is over Morris's limit of {limits.MAX_MORRIS_N:,} paths. Use fewer.")
    if design.correlated and design.n < (least := max(16, 2 * len(design.names))):
        raise place.error(f"is too small to give the correlations. Use at least {least}.")
    if not design.chunkwise and design.size * len(design.names) > limits.MAX_HELD_VALUES:
        raise place.error(
            f"a {design.method} design is held in memory, and this one is over the limit of "
            f'{limits.MAX_HELD_VALUES:,} values. Lower n, or use method = "sobol", which is built in chunks.'
        )


def _check_discrete(design: Design, place: Place) -> None:
    for name, each in design.distributions.items():
        if each.is_discrete and design.method == "fast":
            raise place.at(name).error(
                f"FAST underrates an input that jumps, as this {each.name} does: it counts only four "
                'harmonics. Use method = "sobol".'
            )
        if isinstance(each, Choice) and design.method == "morris":
            reached = each.quantile(np.linspace(0, 1, design.levels))
            if missed := sorted(each.possible.keys() - set(reached.tolist())):
                raise place.at(name).error(
                    f"Morris's {design.levels} levels never take the value {missed[0]:g}. "
                    'Raise [design] levels, or use method = "sobol".'
                )


def _uncertain_in(
    key: str, names: Sequence[str], scope: Scope, place: Place, source: str = "[uncertain]"
) -> list[str]:
    elements = Key(key, place, scope).elements if has_indices(key) or scope.array(key) else (key,)
    if not (found := [name for name in elements if name in names]):
        raise place.error(f'"{key}" is not in {source}. {suggest(key, names)}')
    return found


def _groups(
    table: DesignTable,
    columns: Sequence[str],
    uncertain: Mapping[str, ElementEntry],
    scope: Scope,
    design: Place,
) -> tuple[str, ...] | None:
    """The group of each input, or None without groups. An input that is in none forms its own.

    In a Sobol or Morris design, the elements that one key gives form a group under their array's name.
    """
    groups, names = table.groups, [*columns, *uncertain]
    source = "the table or [uncertain]" if columns else "[uncertain]"
    has_arrays = table.method in _METHODS_OF_KEY["by_element"] and not table.by_element
    own = {name: name for name in columns}
    own |= {name: each.array if has_arrays and each.array else name for name, each in uncertain.items()}
    if not groups:
        return None if [*own.values()] == names else tuple(own.values())
    group_of: dict[str, str] = {}
    for group, members in groups.items():
        place = design.at(f"groups.{group}")
        if not members or not group.strip():
            raise place.error("a group needs a name and at least one parameter.")
        for name in (name for key in members for name in _uncertain_in(key, names, scope, place, source)):
            if name in group_of:
                raise place.error(f'"{name}" is already in group "{group_of[name]}". List it once.')
            group_of[name] = group
    outside = {own[name] for name in names if name not in group_of}
    for group in groups:
        if group in outside:
            raise design.at(f"groups.{group}").error(
                "has the name of a parameter outside it. Rename the group."
            )
    labels = tuple(group_of.get(name, own[name]) for name in names)
    if len(set(labels)) < 2:
        raise design.at("groups").error(
            "one group holds every parameter, so it explains everything. Split it."
        )
    return labels


def _correlation(
    pairs: Sequence[CorrelationTable], names: Sequence[str], scope: Scope, place: Place
) -> np.ndarray | None:
    if not pairs:
        return None
    matrix, seen = np.eye(len(names)), set()
    for pair in pairs:
        linked = [name for key in pair.between for name in _uncertain_in(key, names, scope, place)]
        if len(linked) > 2:
            raise place.error(f'{" and ".join(pair.between)}: name single elements, such as "{linked[1]}".')
        first, second = sorted(map(names.index, linked))
        if first == second or (first, second) in seen:
            raise place.error(f"{' and '.join(pair.between)}: give each pair of different parameters once.")
        seen.add((first, second))
        matrix[first, second] = matrix[second, first] = pair.rank
    if np.linalg.eigvalsh(normal_correlation(matrix))[0] < 1e-10:
        raise place.error(
            "these cannot all hold at once. Pairs that are left out count as 0: add them, or weaken the rest."
        )
    return matrix

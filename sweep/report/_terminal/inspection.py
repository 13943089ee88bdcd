"""What `sweep inspect` prints."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from sweep._element import array_of
from sweep.dynamics._inspect.equilibrium import Equilibrium
from sweep.dynamics._inspect.inspection import Inspection
from sweep.dynamics._inspect.matrices import MatrixWithFormulas
from sweep.report._table import Column, ReportTable
from sweep.report._terminal.text import print_line, show_table

_STABILITY = {True: "stable", False: "unstable", None: "stability undecided"}
_MOST_LISTED, _LEADING = 24, 4
_MOST_STATES, _MOST_EQUILIBRIA, _MOST_TOTALS, _MOST_TERMS = 40, 8, 4, 12


def print_inspection(found: Inspection) -> None:
    print_line(found.model + (f", preset {found.preset}" if found.preset else ""), "bold")
    for note in found.notes:
        print_line(note, "yellow")
    if found.r0 is not None and found.F and found.V:
        _print_r0(found, found.r0)
        _print_matrix("F, the new infections", found.F, found.infected)
        _print_matrix("V, the transitions", found.V, found.infected)
        _print_elasticities(found.elasticities)
    _heading("Equilibria" if found.equilibria else "No isolated equilibrium was found.")
    if found.equilibria:
        _print_states(found)
    for index, equilibrium in _shown(found).items():
        _print_stability(index, equilibrium)


def precise(value: float) -> str:
    """Write seven significant digits, enough to check a figure in a paper."""
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:z.7g}"


def _heading(text: str) -> None:
    print_line()
    print_line(text, "bold")


def _print_r0(found: Inspection, r0: float) -> None:
    _heading(f"R0 = {precise(r0)}")
    if found.r0_formula:
        print_line(f"  formula  {found.r0_formula.plain}")
        print_line(f"  LaTeX    {found.r0_formula.latex}")
    else:
        print_line("  It is the spectral radius of F V^-1, for which no compact formula was found.")
    if any(not math.isclose(value, r0, rel_tol=1e-9) for value in found.r_type.values()):
        _print_types(found.r_type, r0, _types_are_linked(found))
    unit = f" per {found.time_unit}" if found.time_unit else ""
    print_line(f"  Growth rate of a small outbreak: {precise(found.growth_rate or 0)}{unit}")


def _types_are_linked(found: Inspection) -> bool:
    """Whether each kind of infection leads to every other, as separate strains do not."""
    links = np.any([np.array(matrix.values) != 0 for matrix in (found.F, found.V) if matrix], axis=0)
    _, groups = connected_components(links, connection="strong")
    return len({groups[found.infected.index(name)] for name in found.r_type}) == 1


def _print_types(r_type: Mapping[str, float], r0: float, linked: bool) -> None:
    host, value = next(iter(r_type.items()))
    print_line("  Host to host: " + ", ".join(f"R_type({name}) = {precise(x)}" for name, x in r_type.items()))
    squared = ", so here it is R0^2" if math.isclose(value, r0**2, rel_tol=1e-9) else ""
    print_line(f"    R0 is per step of transmission; R_type is per return to the same state{squared}.")
    if math.isinf(value):
        print_line(f"    The other states sustain infection alone, so no control of {host} can end it.")
    elif linked and value > 1:
        print_line(f"    Both cross 1 together. To get there, prevent {1 - 1 / value:.1%} of new {host}.")


def _print_matrix(title: str, matrix: MatrixWithFormulas, names: Sequence[str]) -> None:
    entries = [(i, j) for i, row in enumerate(matrix.values) for j, value in enumerate(row) if value]
    if len(entries) > _MOST_LISTED:
        _heading(f"{title}: {len(entries):,} entries are not 0; --json lists them")
        return
    _heading(title)
    if matrix.plain:
        entries = [(i, j) for i, row in enumerate(matrix.plain) for j, text in enumerate(row) if text != "0"]
    columns = [
        Column("row", [names[i] for i, _ in entries]),
        Column("column", [names[j] for _, j in entries]),
        Column("value", [matrix.values[i][j] for i, j in entries], precise),
        *([Column("formula", [matrix.plain[i][j] for i, j in entries])] if matrix.plain else []),
    ]
    show_table(ReportTable("", columns))


def _print_elasticities(elasticities: Mapping[str, float]) -> None:
    active = {name: value for name, value in elasticities.items() if abs(value) > 1e-13}
    if not active:
        return
    _heading("Elasticities: the % change in R0 for a 1% rise")
    values, largest = list(active.values()), max(map(abs, active.values()))
    columns = [Column("parameter", list(active)), Column("elasticity", values, "{:+.7f}".format)]
    table = ReportTable("", columns, bars=[value / largest for value in values])
    show_table(table.first(_MOST_LISTED, "--json lists the smaller ones"))
    if idle := [name for name in elasticities if name not in active]:
        print_line(f"  Zero (no effect, or a value of 0): {_named(idle)}")


def _shown(found: Inspection) -> dict[int, Equilibrium]:
    """Number the equilibria. Of many, keep the first, the stable ones, and those with most infection."""
    numbered = list(enumerate(found.equilibria, 1))
    ranked = sorted(numbered, key=lambda pair: (pair[0] > 1, not pair[1].stable, -pair[0]))
    return dict(sorted(ranked[:_MOST_EQUILIBRIA]))


def _by_array(names: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(array_of(name), []).append(name)
    return groups


def _named(names: Sequence[str]) -> str:
    if len(names) <= _MOST_TERMS:
        return ", ".join(names)
    groups = _by_array(names).items()
    parts = [members[0] if len(members) == 1 else f"{len(members)} of {array}" for array, members in groups]
    rest = f" and {len(parts) - _MOST_LISTED} more" if len(parts) > _MOST_LISTED else ""
    return ", ".join(parts[:_MOST_LISTED]) + rest


def _print_states(found: Inspection) -> None:
    shown, names = _shown(found), list(found.equilibria[0].state)
    groups = {name: [name] for name in names}
    if len(names) > _MOST_STATES:
        groups = {(f"sum({k})" if len(v) > 1 else v[0]): v for k, v in _by_array(names).items()}
    rows = dict(list(groups.items())[:_MOST_STATES])
    columns = [
        Column(
            f"{index}. {rest.kind}",
            [math.fsum(map(rest.state.__getitem__, row)) for row in rows.values()],
            precise,
        )
        for index, rest in shown.items()
    ]
    show_table(ReportTable("", [Column("state", list(rows)), *columns]))
    omissions = {
        f"{len(shown)} of {len(found.equilibria)} equilibria": len(shown) < len(found.equilibria),
        f"{len(names):,} states summed over their sets": len(groups) < len(names),
        f"the first {len(rows)} of {len(groups):,} rows": len(rows) < len(groups),
    }
    if said := [text for text, applies in omissions.items() if applies]:
        print_line(f"  This shows {' and '.join(said)}; --json lists every value.")
    _print_totals(found.conserved)
    if found.counters:
        print_line(f"  Left out, since no equation uses them: {_named(found.counters)}")


def _print_totals(totals: Sequence[Mapping[str, float]]) -> None:
    def written(weights: Mapping[str, float]) -> str:
        if len(weights) > _MOST_TERMS:
            return f"A total of {_named(list(weights))}"
        return _sum([(weight, name) for name, weight in weights.items()])

    if len(totals) > _MOST_TOTALS:
        others = f"and {len(totals) - 1:,} other totals are conserved"
        print_line(f"  {written(totals[0])} {others}; their zero eigenvalues are left out.")
        return
    for weights in totals:
        print_line(f"  {written(weights)} is conserved; its zero eigenvalue is left out.")


def _print_stability(index: int, rest: Equilibrium) -> None:
    _heading(f"{index}. {rest.kind}: {rest.type}, {_STABILITY[rest.stable]}")
    values = [_eigenvalue(value) for value in rest.eigenvalues if value.imag >= 0]
    if len(values) > _MOST_LISTED:
        values = [*values[:_LEADING], f"the leading ones of {len(rest.eigenvalues):,}"]
    if values:
        print_line(f"  eigenvalues    {', '.join(values)}")
    if len(rest.polynomial) > 1:
        powers = ["", "s", *(f"s^{k}" for k in range(2, len(rest.polynomial)))][::-1]
        print_line(f"  polynomial     {_sum(list(zip(rest.polynomial, powers, strict=True)))}")
        signs = " ".join("+" if entry > 0 else "-" if entry < 0 else "0" for entry in rest.routh_column)
        print_line(f"  Routh-Hurwitz  {rest.routh_hurwitz}; the first column has signs {signs}")


def _eigenvalue(value: complex) -> str:
    return precise(value.real) + (f" ± {precise(value.imag)}i" if value.imag else "")


def _sum(terms: Sequence[tuple[float, str]]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {name if name and abs(weight) == 1 else f'{abs(weight):.7g} {name}'}"
        for weight, name in terms
        if weight
    ]
    return " ".join(parts).removeprefix("+ ").rstrip()

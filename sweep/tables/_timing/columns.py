"""Which columns of a table hold its times."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from sweep.tables._cells import Cells, quoted
from sweep.tables._columns import find, plain
from sweep.tables._date_spellings import month_number
from sweep.tables._timing.headings import says_end, says_start, unit_named
from sweep.tables._timing.labels import is_date, is_year
from sweep.tables._timing.weeks import week_number
from sweep.tables._units import period_named, split_unit

_PARTS = {
    "year": re.compile(r"y|yr|yy|yyyy|(epi|iso|mmwr)?_?year|a[nñ]o(_epi\w*)?|anio|ann[ée]e|jahr|tahun"),
    "quarter": re.compile(r"qtr|quarter|trimestre|quartal"),
    "month": re.compile(r"m|mo|mm|mon|month|m[eê]s|mois|monat|bulan"),
    "week": re.compile(
        r"wk|ww|woy|se|ew|(epi|iso|mmwr)?_?week_?(of_?year|num(ber)?|no|nr)?|semana(_epi\w*)?|semaine|woche|minggu"
    ),
    "day": re.compile(r"d|dy|dd|day|d[ií]a|jour|tag|hari|tanggal"),
    "day of the year": re.compile(r"doy|yday|day_of_year|dayofyear|julian(_day)?"),
}
_FORMS = (
    ("year", "month", "day"),
    ("year", "day of the year"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
)
_DATE = re.compile(r"(?<![a-z])(date|datetime|fecha|datum|tanggal)(?![a-z])|^data$|дата|日期|날짜")
_ACROSS: dict[str, Callable[[str], object]] = {
    "(dates)": is_date,
    "month": month_number,
    "week": week_number,
    "year": is_year,
}
VALUES = "(values)"


def says_date(heading: str) -> bool:
    return bool(_DATE.search(plain(heading)))


def _says_time(heading: str) -> bool:
    """A capital T is a temperature, unless it has a unit of time."""
    stem, unit = split_unit(heading)
    if stem == "T":
        return period_named(unit) is not None
    return plain(stem) in ("t", "time") or period_named(plain(stem)) is not None or says_date(stem)


def _parts(cells: Cells, columns: Sequence[int]) -> dict[str, int]:
    names = {at: plain(split_unit(cells.headings[at])[0]) for at in columns}
    # "se" is as often a standard error, so any other heading for weeks wins.
    ordered = sorted(columns, key=lambda at: names[at] != "se")
    parts = {part: at for part, pattern in _PARTS.items() for at in ordered if pattern.fullmatch(names[at])}
    if "week" in parts and cells.headings[parts["week"]] == "se" and len(columns) > 2:
        del parts["week"]
    return parts


def time_columns(cells: Cells, time: str | Sequence[str] | None, taken: Collection[str | None]) -> list[int]:
    """Find the columns that `time` names, or else those that must be meant. `taken` are other headings."""
    if time:
        return [find(cells, heading) for heading in ([time] if isinstance(time, str) else time)]
    others = [at for at, heading in enumerate(cells.headings) if heading not in taken]
    dated = [at for at in others if any(map(is_date, cells.columns[at][:3]))]
    dated = [at for at in dated if len(set(cells.columns[at])) > 1] or dated  # not a date of publication
    parts = _parts(cells, others)
    if not dated and (form := next((form for form in _FORMS if parts.keys() >= set(form)), None)):
        return [parts[part] for part in form]
    timed = [at for at in others if _says_time(cells.headings[at])]
    found = dated or timed
    if not found and len(cells.headings) - len(cells.picked) == 2:
        found = [at for at in others if cells.headings[at] not in cells.picked][:1]
    if not found:
        found = [at for at in others if says_start(cells.headings[at])]
    if len(found) != 1:
        headings = [cells.headings[at] for at in found or others]
        first, last = (next(filter(says, headings), None) for says in (says_start, says_end))
        both = f' For periods, set time = "{first}" and last_day = "{last}".' if first and last else ""
        raise cells.place.error(f"say which column holds the times: time = one of {quoted(headings)}.{both}")
    return found


def date_parts(cells: Cells, columns: Sequence[int], are_weeks: bool) -> dict[str, int]:
    """Tell which part of a date each column is: by the headings, or else by their order."""
    parts = _parts(cells, columns)
    form = next((form for form in _FORMS if set(form) == parts.keys() and len(form) == len(columns)), None)
    if form and (not are_weeks or form[-1] not in ("month", "quarter")):
        return {part: parts[part] for part in form}
    if are_weeks and len(columns) == 2:
        return dict(zip(("year", "week"), columns, strict=True))
    usual = dict(zip(_FORMS[0], columns, strict=False))
    units = {unit_named(cells.headings[at]) for at in columns}
    if len(columns) == 3 and parts.items() <= usual.items() and not units & {"week", "hour"}:
        return usual
    raise cells.place.error(
        f"the columns {quoted(cells.headings[at] for at in columns)} do not make a date. Give time "
        'one column, or ["year", "month", "day"], ["year", "month"], ["year", "doy"], or a year and a '
        'week with weeks = "iso" or "epi".'
    )


def with_times_down(cells: Cells, labels: Collection[str]) -> Cells | None:
    """Return the long form of a table whose headings are dates, months, weeks or years, if it is one.

    `labels` are those of the sets, which may look like months or years.
    """
    parts = _parts(cells, range(len(cells.headings)))
    for name, is_time in _ACROSS.items():
        across = [at for at, heading in enumerate(cells.headings) if is_time(heading)]
        # A first row such as 1990,1500 is data. Years across have something beside them.
        is_whole = {"(dates)": True, "year": len(across) < len(cells.headings)}.get(name, "year" in parts)
        is_of_set = name != "(dates)" and any(cells.headings[at] in labels for at in across)
        if len(across) > 1 and is_whole and not is_of_set and name not in parts:
            break
    else:
        return None
    kept = [at for at in range(len(cells.headings)) if at not in across]
    columns = [list(cells.columns[at]) * len(across) for at in kept]
    columns.append([cells.headings[at] for at in across for _ in cells.lines])
    columns.append([cell for at in across for cell in cells.columns[at]])
    headings = [*(cells.headings[at] for at in kept), name, VALUES]
    return replace(cells, headings=headings, columns=columns, lines=list(cells.lines) * len(across))

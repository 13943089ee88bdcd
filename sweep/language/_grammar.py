"""The expression grammar. Text becomes a graph here, and never reaches eval or generated source."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Protocol

from kernels.expr import substitute
from sweep._errors import Place
from sweep.language._expressions.expansion import Template
from sweep.language._expressions.formula import DATE_MARK, Call, Formula, Mention
from sweep.language._expressions.syntax import READS_DATES, Parser
from sweep.language._sets import Axis, Scope
from sweep.tables._dates import iso, looks_like_date, parse_date

__all__ = ["Call", "Formula", "Mention", "constant", "dates_as_arithmetic", "parse", "template"]


class DateReader(Protocol):
    def time_of(self, date_symbol: str, source: Mention) -> float: ...


def template(
    value: object,
    place: Place,
    terms: Collection[str],
    scope: Scope,
    indices: Mapping[str, Axis],
    repeated: Collection[str] = (),
    condition: bool = False,
) -> Template:
    if not isinstance(value, Real | str) and looks_like_date(value):
        value = iso(parse_date(value, place))
    if isinstance(value, bool) or not isinstance(value, Real | str):
        advice = ' A list goes with a key that names its set, as in "x[age]".' * isinstance(value, list)
        raise place.error(
            f'should be a number or an expression such as "1/14", but is {repr(value)[:60]}.{advice}'
        )
    if not isinstance(value, str) and str(value) in ("nan", "inf", "-inf"):
        raise place.error(f"is {value}. Give a finite number.")
    return Template(Parser(str(value), place, terms, scope.roles).whole(condition), scope, indices, repeated)


def time_text(value: object, place: Place) -> object:
    """Spell a date in ISO form. Where a time is wanted, "25/4/21" and "2021-11" are dates too."""
    is_date = isinstance(value, str) and READS_DATES.get() and looks_like_date(value, as_time=True)
    return iso(parse_date(value, place)) if is_date else value


def parse(value: object, place: Place, terms: Collection[str] = (), scope: Scope | None = None) -> Formula:
    """Parse a number or an expression. `terms` names further functions that it may call."""
    return template(value, place, terms, scope or Scope(), {})({})


def constant(value: object, place: Place, clock: DateReader | None = None) -> float:
    """Return the value of a number, or of an expression in numbers alone such as "1/30".

    A clock admits dates.
    """
    formula = parse(time_text(value, place) if clock else value, place)
    values = {"pi": math.pi}
    for name, mention in formula.names.items():
        if name.startswith(DATE_MARK) and clock:
            values[name] = clock.time_of(name, mention)
        elif name.startswith(DATE_MARK):
            raise mention.error("this is a date, but a number is needed. For arithmetic, put spaces in it.")
        elif name != "pi":
            raise mention.error(f'"{name}" is a name, but only numbers are allowed here, as in "1/30".')
    result = substitute([formula.expr], values)[0]
    if result.op != "number" or not math.isfinite(result.value):
        raise formula.source.error("is not a finite number. Correct the expression.")
    return float(result.value)


@contextmanager
def dates_as_arithmetic() -> Iterator[None]:
    """Read "2021-04-11" as 2006, as did the runs in results of the first format."""
    token = READS_DATES.set(False)
    try:
        yield
    finally:
        READS_DATES.reset(token)

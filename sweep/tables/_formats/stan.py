"""The rows of Stan's CSV files that are not draws from the posterior."""

import re
from collections.abc import Sequence

from sweep._errors import Place
from sweep.tables._cells import warn
from sweep.tables._formats.layout import Record

_SETTING = re.compile(r"#\s*(method|save_warmup|num_warmup|warmup|thin)\s*=\s*(\w{1,12})")


def without_warmup(lines: Sequence[str], header: Record, records: list[Record], place: Place) -> list[Record]:
    """Each chain in the file may start with its warm-up, or with the mean of a variational fit."""
    if not any(line[0] == "#" for line in lines):
        return records
    by_line = {record.line: record for record in records if record.cells != header.cells}
    repeats = {record.line for record in records} - by_line.keys()
    settings: dict[str, str] = {}
    kept: list[Record] = []
    chain: list[Record] = []
    has_adapted = False
    for number, line in enumerate([*lines, "# Elapsed Time"], 1):
        setting = _SETTING.match(line)
        if number in by_line:
            chain.append(by_line[number])
        elif re.match(r"#\s*Adaptation terminated", line):
            chain, has_adapted = [], True
        elif setting or number in repeats or re.match(r"#\s*Elapsed Time", line):
            kept += chain if has_adapted else chain[_leading_rows(settings) :]
            chain, has_adapted = [], False
        if setting:
            settings[setting[1]] = setting[2]
    if len(kept) == len(by_line):
        return records
    what = "the approximation's mean" if settings.get("method") == "variational" else "warm-up"
    if not kept:
        raise place.error(f"holds Stan's {what}, and no draws. Let the sampler finish.")
    warn(place, f"left out {len(by_line) - len(kept)} of {len(by_line)} rows, as they are Stan's {what}.")
    return kept


def _leading_rows(settings: dict[str, str]) -> int:
    if settings.get("method") == "variational":
        return 1
    count, thin = settings.get("num_warmup") or settings.get("warmup", ""), settings.get("thin", "1")
    if settings.get("save_warmup") in ("1", "true") and count.isdecimal() and thin.isdecimal():
        return -(-int(count) // max(int(thin), 1))
    return 0

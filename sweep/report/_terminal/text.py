"""Lines and tables on standard output. Users' text is never read as markup."""

import math
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweep._errors import printable
from sweep.report._table import ReportTable

_WIDTH_OF_A_FILE = 1000


def print_line(text: str = "", style: str = "") -> None:
    _console().print(_text(text, style), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """Columns are aligned to the right, but for those numbered in `left`."""
    table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
    for index, title in enumerate(header):
        table.add_column(_text(title), justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    console = _console()
    for line in console.render_lines(table, pad=False):
        text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
        text.rstrip()
        console.print(text, soft_wrap=True)


def show_table(table: ReportTable, with_caption: bool = True) -> None:
    if with_caption and table.caption:
        print_line(f"  {table.caption}")
    if table.columns:
        header, rows, left = [each.heading for each in table.columns], table.rows(), table.text_columns()
        if len(table.bars):
            rows = [(*row, bar(share)) for row, share in zip(rows, table.bars, strict=True)]
            header, left = [*header, ""], [*left, len(header)]
        print_table(header, rows, left)
    if table.note:
        print_line(f"  ({table.note})", "dim")


def bar(share: float, width: int = 16) -> str:
    length = 0 if math.isnan(share) else round(min(abs(share), 1) * width)
    return ("█" if _console().encoding.startswith("utf") else "#") * length


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_FILE, highlight=False)


def _text(text: str, style: str = "") -> Text:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    plain = printable(text.replace("±", "+-") if encoding == "ascii" else text)
    return Text(plain.encode(encoding, "backslashreplace").decode(encoding), style)

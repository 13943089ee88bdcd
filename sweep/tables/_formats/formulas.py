"""The cells of a sheet whose formula failed or was never calculated, which the reader gives as empty or 0."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, fromstring, iterparse

Position = tuple[int, int]
"""A row and a column, both from 0."""

_MOST_REPEATS = 1000


def faulty_cells(data: bytes, sheet: str) -> dict[Position, str]:
    """Return what each such cell shows: an error such as #REF!, or its formula."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _in_xlsx(archive, sheet)
        return (
            dict(_in_ods(archive.read("content.xml"), sheet)) if "content.xml" in archive.namelist() else {}
        )


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_name(name): value for name, value in element.attrib.items()}


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> dict[Position, str]:
    book = [_attributes(each) for each in fromstring(archive.read("xl/workbook.xml")).iter()]
    link = next(each["id"] for each in book if each.get("name") == sheet and "id" in each)
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"""[<:]f[ />]| t=["']e["']""", xml):
        return {}
    faults, zeros, is_calculated = {}, {}, False
    for position, kind, formula, value in _xlsx_cells(xml):
        if kind == "e":
            faults[position] = value or "#N/A"
        elif formula is not None and not value and kind != "str":
            faults[position] = f"={formula}"
        elif formula is not None and value == "0":
            zeros[position] = f"={formula}"
        elif formula is not None:
            is_calculated = True
    # Programs that cannot calculate store 0 for every formula, and ask the spreadsheet to do it on loading.
    is_pending = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book)
    return faults | zeros if is_pending and not is_calculated else faults


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Position, str | None, str | None, str | None]]:
    """Yield each cell's position, type, formula and stored value."""
    row = -1
    for _, element in iterparse(io.BytesIO(xml)):
        if _name(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            column = (
                sum((ord(c) - 64) * 26**n for n, c in enumerate(letters[::-1])) - 1 if letters else column + 1
            )
            parts = {_name(part.tag): part.text or "" for part in cell}
            yield (row, column), cell.get("t"), parts.get("f"), parts.get("v")
        element.clear()


def _in_ods(xml: bytes, sheet: str) -> Iterator[tuple[Position, str]]:
    tables = (
        (each for each in fromstring(xml).iter() if _name(each.tag) == "table") if b":formula=" in xml else ()
    )
    for table in (each for each in tables if _attributes(each).get("name") == sheet):
        row = 0
        for line in (each for each in table.iter() if _name(each.tag) == "table-row"):
            height, column = int(_attributes(line).get("number-rows-repeated", 1)), 0
            for cell in line:
                width = int(_attributes(cell).get("number-columns-repeated", 1))
                if fault := _ods_fault(cell):
                    for down in range(min(height, _MOST_REPEATS)):
                        yield from (
                            ((row + down, column + n), fault) for n in range(min(width, _MOST_REPEATS))
                        )
                column += width
            row += height


def _ods_fault(cell: Element) -> str | None:
    attributes, shown = _attributes(cell), "".join(cell.itertext()).strip()
    if "formula" not in attributes:
        return None
    if shown.startswith(("#", "Err:")):
        return shown
    is_calculated = shown or attributes.get("value-type") == "string" or attributes.get("value", "0") != "0"
    return None if is_calculated else "=" + attributes["formula"].partition("=")[2]

"""The least that Excel and LibreOffice write, from rows of text, numbers and dates."""

import io
import zipfile
from datetime import date
from xml.sax.saxutils import escape

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
PACKAGE = "http://schemas.openxmlformats.org/package/2006/relationships"
OPEN = "urn:oasis:names:tc:opendocument:xmlns"


def zipped(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return data.getvalue()


def xlsx(extent="A1:B2", **sheets):
    def cell(value, name):
        if isinstance(value, date):
            return f'<c r="{name}" s="1"><v>{(value - date(1899, 12, 30)).days}</v></c>'
        if isinstance(value, str):
            return f'<c r="{name}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f'<c r="{name}"><v>{value}</v></c>'

    def sheet(rows):
        cells = (
            "".join(cell(v, f"{chr(65 + at)}{n}") for at, v in enumerate(row))
            for n, row in enumerate(rows, 1)
        )
        body = "".join(f'<row r="{n}">{row}</row>' for n, row in enumerate(cells, 1))
        return (
            f'<worksheet xmlns="{MAIN}"><dimension ref="{extent}"/><sheetData>{body}</sheetData></worksheet>'
        )

    def relations(kind, targets):
        listed = (
            f'<Relationship Id="r{n}" Type="{RELATIONS}/{kind}" Target="{t}"/>' for n, t in enumerate(targets)
        )
        return f'<Relationships xmlns="{PACKAGE}">{"".join(listed)}</Relationships>'

    names = "".join(f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>' for n, name in enumerate(sheets))
    formats = '<cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs>'
    pages = {f"worksheets/sheet{n}.xml": sheet(rows) for n, rows in enumerate(sheets.values())}
    return zipped(
        {
            "_rels/.rels": relations("officeDocument", ["xl/workbook.xml"]),
            "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{RELATIONS}">'
            f"<sheets>{names}</sheets></workbook>",
            "xl/_rels/workbook.xml.rels": relations("worksheet", pages),
            "xl/styles.xml": f'<styleSheet xmlns="{MAIN}">{formats}</styleSheet>',
        }
        | {f"xl/{name}": text for name, text in pages.items()}
    )


def ods(**sheets):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        if isinstance(value, date):
            kind = f'"date" office:date-value="{value}"'
        else:
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        text = f"<text:p>{escape(str(value))}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"

    def sheet(name, rows):
        body = "".join(
            f"<table:table-row>{''.join(map(cell, row or [None]))}</table:table-row>" for row in rows
        )
        return f'<table:table table:name="{name}">{body}</table:table>'

    spaces = " ".join(f'xmlns:{name}="{OPEN}:{name}:1.0"' for name in ("office", "table", "text"))
    body = f"<office:spreadsheet>{''.join(map(sheet, sheets, sheets.values()))}</office:spreadsheet>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{OPEN}:manifest:1.0"/>',
            "content.xml": f"<office:document-content {spaces}><office:body>{body}</office:body>"
            "</office:document-content>",
        }
    )

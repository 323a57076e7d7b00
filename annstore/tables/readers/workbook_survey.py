"""What must be known of a workbook's sheets before calamine reads them, or that calamine does not report."""

from __future__ import annotations

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from annstore.errors import InputError
from annstore.tables.readers import streams

# calamine allocates every cell from A1 to the last that has a value, at 32 bytes each. A sheet may span this
# many, or as many as it has bytes before compression, which any sheet that is mostly filled does.
MAX_SPAN = 2_000_000
_CELL = re.compile(rb'<(?:\w+:)?c\s(?:[^>]*\s)?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FORMULA_AS_ZERO = re.compile(rb'r="([A-Z]+\d+)"[^>]*><f[^<]*</f><v>0</v>')
# An .xlsx file with a password is wrapped in the container of .xls, under this name.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
# The records of an .xls file that precede a sheet's name, and that give the end of its rows and columns.
_XLS_NAME = re.compile(rb"\x85\x00(.)\x00....[\x00-\x02][\x00-\x06](.)([\x00\x01])", re.S)
_XLS_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00..\x00\x00(..[\x00\x01]\x00).\x00(.[\x00\x01])\x00\x00", re.S)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Sheet:
    name: str
    size: int  # in bytes
    rows: int = 0
    columns: int = 0
    # The first cell whose formula was never computed, and was saved with the value 0.
    uncomputed: str | None = None
    # Of each cell of an .ods sheet that is merged downwards: its first and last row and its column, from 0.
    merged: list[tuple[int, int, int]] = field(default_factory=list)

    def refusal(self, path: str) -> InputError | None:
        if self.rows * self.columns <= max(MAX_SPAN, self.size):
            return None
        return InputError(
            f"{path}, sheet {self.name!r}: it spans {self.rows:,} rows and {self.columns:,} columns, "
            f"but is nearly empty, and such a sheet may span at most {MAX_SPAN:,} cells; "
            "clear the cells beyond the table"
        )


def survey(path: str) -> dict[str, Sheet]:
    """calamine loads all the sheets of an .xls or .ods file at once, so any one of them can fail it."""
    try:
        if not zipfile.is_zipfile(path):
            sheets = list(_of_xls(path))
        else:
            with streams.decompressing(path), zipfile.ZipFile(path) as archive:
                if "content.xml" not in archive.namelist():
                    return {sheet.name: sheet for sheet in _of_xlsx(archive)}
                sheets = list(_of_ods(archive))
    except (KeyError, ElementTree.ParseError):  # calamine will say what is wrong.
        return {}
    for refusal in filter(None, (sheet.refusal(path) for sheet in sheets)):
        raise refusal
    return {sheet.name: sheet for sheet in sheets}


def _of_xls(path: str) -> Iterator[Sheet]:
    content = Path(path).read_bytes()
    if _ENCRYPTED in content:
        raise InputError(f"{path}: the workbook has a password; save a copy without one")
    names = [
        content[entry.end() : entry.end() + entry[1][0] - 8].decode(
            "utf-16-le" if entry[3][0] else "latin-1", "replace"
        )
        for entry in _XLS_NAME.finditer(content)
        if entry[1][0] == 8 + entry[2][0] * (1 + entry[3][0])
    ]
    for name, (rows, columns) in zip(names, _XLS_DIMENSIONS.findall(content), strict=False):
        yield Sheet(name, len(content), *struct.unpack("<IH", rows + columns))


def _of_xlsx(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): str(PurePosixPath("/xl", link.get("Target", "")))[1:] for link in links}
    is_uncomputed = any(settings.get("fullCalcOnLoad") == "1" for settings in book.iterfind("{*}calcPr"))
    for entry in book.iterfind("{*}sheets/{*}sheet"):
        content = archive.read(
            parts[next((value for key, value in entry.items() if key.endswith("}id")), None)]
        )
        sheet, letters = Sheet(entry.get("name", ""), len(content)), set()
        for cell in _CELL.finditer(content):
            letters.add(cell[1])
            sheet.rows = max(sheet.rows, int(cell[2]))
        for letter in max(letters, key=lambda name: (len(name), name), default=b""):
            sheet.columns = 26 * sheet.columns + letter - ord("A") + 1
        if is_uncomputed and (formula := _FORMULA_AS_ZERO.search(content)):
            sheet.uncomputed = formula[1].decode()
        yield sheet


def _of_ods(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    sheet, row = Sheet("", archive.getinfo("content.xml").file_size), 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table-row":
            column, repeats = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                if (spanned := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    sheet.merged.append((row, row + spanned - 1, column))
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if len(cell) or any(key.endswith("}value-type") for key in cell.attrib):
                    sheet.rows, sheet.columns = row + repeats, max(sheet.columns, column)
            row += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            sheet.name = element.get(f"{_TABLE}name", "")
            yield sheet
            sheet, row = Sheet("", sheet.size), 0

"""What the manual says of sheets, in each format."""

from pathlib import Path

import msoffcrypto.format.ooxml
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from cities import nearest
from odf import opendocument, table, text

import annstore
from annstore import InputError

ORIGIN = {"x": [0.0], "y": [0.0]}


def save_ods(path, *rows):
    """Each row is its attributes and its cells, and each cell its attributes and its text."""
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Shops")
    for attributes, cells in rows:
        sheet.addElement(row := table.TableRow(**attributes))
        for marks, content in cells:
            row.addElement(cell := table.TableCell(**marks, **({"valuetype": "string"} if content else {})))
            if content:
                cell.addElement(text.P(text=content))
    book.spreadsheet.addElement(sheet)
    book.save(path)


def plain_row(*cells):
    return {}, [({}, cell) for cell in cells]


def test_a_merged_cell_counts_for_each_of_its_rows():
    save_ods(
        "a.ods",
        plain_row("x", "y", "zone"),
        ({}, [({}, "1"), ({}, "0"), ({"numberrowsspanned": 2}, "N")]),
        plain_row("2", "0"),
    )
    sheet = (book := xlwt.Workbook()).add_sheet("Shops")
    for line, row in enumerate([["x", "y", "zone"], [1, 0], [2, 0]]):
        for position, cell in enumerate(row):
            sheet.write(line, position, cell)
    sheet.write_merge(1, 2, 2, 2, "N")
    book.save("a.xls")
    for path in ("a.ods", "a.xls"):
        assert annstore.join(path, ORIGIN).read_all()["zone"].to_pylist() == ["N", "N"]


def test_formulas_that_were_never_computed(notes):
    for path, value in (("zeros.xlsx", 0), ("values.xlsx", 3)):
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["x", "y"])
            sheet.write_formula(1, 0, "=1+2", value=value)
            sheet.write(1, 1, 4)
    nearest("zeros.xlsx", ORIGIN)
    assert "as in cell A2, were saved as 0 without being computed" in notes()
    assert (nearest("values.xlsx", ORIGIN), notes()) == ([(0, 5)], "")
    pd.DataFrame({"x": ["=1+2"], "y": [4]}).to_excel("blank.xlsx", index=False, engine="openpyxl")
    sheet = (book := xlwt.Workbook()).add_sheet("Shops")
    for at, cell in enumerate(["x", "y", xlwt.Formula("1+2"), 4]):
        sheet.write(*divmod(at, 2), cell)
    book.save("blank.xls")
    for path in ("blank.xlsx", "blank.xls"):
        assert nearest(path, ORIGIN) == [(None, None)]


def test_a_sheet_that_is_huge_and_nearly_empty(notes):
    book = openpyxl.Workbook()
    book.active.append(["x", "y"])
    book.active.append([3, 4])
    book.active["CQ1048576"].number_format = "0.0"  # A format without a value does not count.
    book.create_sheet("Unused")["CQ1048576"] = " "
    book.save("a.xlsx")
    assert nearest(ORIGIN, "a.xlsx") == [(0, 5)]
    assert "of its 2 sheets, 'Sheet' is read" in notes()
    with pytest.raises(
        InputError, match=r"sheet 'Unused': it spans 1,048,576 rows and 95 columns.*2,000,000 cells"
    ):
        nearest(ORIGIN, "a.xlsx", sheet="Unused")


def test_the_same_in_the_other_formats():
    gap = {"numberrowsrepeated": 1_048_000}, [({}, "")]
    save_ods("a.ods", plain_row("x"), gap, ({}, [({"numbercolumnsrepeated": 94}, ""), ({}, "a")]))
    (book := xlwt.Workbook()).add_sheet("Shops").write(65_535, 255, " ")
    book.save("a.xls")
    for path in ("a.ods", "a.xls"):
        with pytest.raises(InputError, match="sheet 'Shops': it spans"):
            nearest(ORIGIN, path)
    save_ods("b.ods", plain_row("x", "y"), plain_row("3", "4"), gap)  # as LibreOffice ends a formatted sheet
    assert nearest(ORIGIN, "b.ods") == [(0, 5)]


@pytest.mark.parametrize("path", ["locked.xlsx", "no extension"])
def test_a_workbook_with_a_password(path):
    pd.DataFrame(ORIGIN).to_excel("a.xlsx")
    with Path("a.xlsx").open("rb") as plain, Path(path).open("wb") as locked:
        msoffcrypto.format.ooxml.OOXMLFile(plain).encrypt("secret", locked)
    with pytest.raises(InputError, match="has a password"):
        nearest(ORIGIN, path)

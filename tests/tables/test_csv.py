import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_checks import read

from annstore.errors import InputError
from annstore.tables.readers.csv import text

CLEAN = "id,lon,lat,name,zip\n1,2.35,48.86,Besançon,01234\n9007199254740993,-17,1234.5,NA,\n"
ARGUMENTS = {"coords": ["lon", "lat"], "ids": "id", "keep": ["name", "zip"]}
EXPECTED = [
    {"id": 1, "lon": 2.35, "lat": 48.86, "name": "Besançon", "zip": "01234"},
    {"id": 2**53 + 1, "lon": -17, "lat": 1234.5, "name": "NA", "zip": ""},
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(data, name="sites.csv"):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr(name, data)
    return sink.getvalue()


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decimal commas": EUROPEAN,
    "grouped digits": EUROPEAN.replace("1234,5", "1.234,5"),
    "digits grouped by spaces": EUROPEAN.replace("1234,5", "1\u202f234,5"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN[:-1],
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "title": "Shops, by town\nExported,2024\n\n" + CLEAN,
    "padded title": "Shops;;;;\n" + EUROPEAN,
    "excel hint": "sep=;\n" + EUROPEAN,
    "typed header": CLEAN.replace("id,lon,lat,name", " ID ,Lon, LAT,Name\xa0"),
    "typed numbers": CLEAN.replace("-17", " \u221217 ").replace("1,2.35", "1.0,+235e-2"),
    "full-width digits": CLEAN.replace("2.35", "２．３５"),
    "gzip": gzip.compress(CLEAN[:30].encode(), mtime=0) + gzip.compress(CLEAN[30:].encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(content):
        (tmp_path / "s.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return "s.csv"

    return save


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 64)


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(saved, way):
    result = read(saved(SAVED[way]), **ARGUMENTS)
    assert result.faults == []
    assert result.restored().to_pylist() == EXPECTED
    assert read("s.csv", keep="zip").points == result.points


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["gzip"])))
    assert read("-", **ARGUMENTS).restored().to_pylist() == EXPECTED


@pytest.mark.parametrize(("delimiter", "late"), [(",", "1.5"), (";", "1,5"), (";", "1.5"), ("\t", "1,5")])
def test_a_late_decimal_and_a_late_accent(saved, small_blocks, delimiter, late, caplog):
    content = f"x{delimiter}name\n" + f"7{delimiter}a\n" * 100 + f"{late}{delimiter}é€\n"
    rows = read(saved(content.encode("cp1252")), keep="name").restored().to_pylist()
    assert rows[-1] == {"id": 100, "x": 1.5, "name": "é€"}
    assert caplog.text.count("--encoding") == 1


@pytest.mark.parametrize(
    ("content", "flag", "options", "points"),
    [
        ('x,y\n"1,234",2\n', "--thousands", {"thousands": ","}, [[1234, 2]]),
        ("x\ty\n1,234\t2\n", "--decimal", {"decimal": ","}, [[1.234, 2]]),
        ("x;y\n1.234;2\n", "--decimal", {"decimal": "."}, [[1.234, 2]]),
        ("x;y\n1.234;2\n", "--thousands", {"decimal": ","}, [[1234, 2]]),
        ("0,1\n2,3\n", "--header-line", {"header_line": 1}, [[2, 3]]),
        ("0,1\n2,3\n", "--header-line", {"header_line": 0}, [[0, 1], [2, 3]]),
        ("x\n1,5\n2,5\n", "--delimiter", {"delimiter": ";"}, [[1.5], [2.5]]),
        ("x,y,n\n1,2,Москва\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [[1, 2]]),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(saved, content, flag, options, points):
    with pytest.raises(InputError, match=f"s.csv.*line.*{flag}"):
        read(saved(content))
    assert read("s.csv", csv=options).points == points


def test_a_number_in_the_other_style_is_never_misread(saved):
    result = read(saved("x;y\n1,5;2,5\n1.234;1\n1.5;1\n"))
    assert result.points == [[1.5, 2.5]]
    assert "--thousands '.'" in result.faults[0] and "decimal mark is ','" in result.faults[1]


def test_files_without_a_header(saved):
    points = [[1.5, -2], [3, 4e-9]]
    for arguments in ({}, {"delimiter": ","}, {"header": "x y"}, {"header": "made by a script"}):
        np.savetxt("s.csv", points, **arguments)
        assert read("s.csv").points == points


def test_lists_and_points_in_one_cell(saved):
    assert read(saved('at,n\n"[1, 2.5]",a\n[3 4],b\n')).points == [[1, 2.5], [3, 4]]
    result = read(saved("geometry\nPOINT (1 2)\nPOINT (3 4)\nPOINT (1 x)\n"))
    assert result.points == [[1, 2], [3, 4]] and "not a list of 2 numbers" in result.faults[0]


def test_bad_rows_name_file_row_line_and_column(saved, small_blocks):
    content = (
        'id,x,note\n1,1,"two\nlines"\n\n2,abc,\n3,,\n4,1\n1.2E+15,1,\n0x10,1,\n' + "9" * 19 + ",1,\n8,2,\n"
    )
    for batch_bytes in (1, 1 << 20):
        result = read(
            saved(content), batch_bytes=batch_bytes, coords="x", ids="id", csv={"types": "id:int64"}
        )
        assert result.ids.tolist() == [1, 8]
        assert [
            fault.removesuffix("; if the ids are text, build with --types id:string")
            for fault in result.faults
        ] == [
            "s.csv, row 1 (line 5), column 'x': 'abc' is not a number",
            "s.csv, row 2 (line 6), column 'x': the value is missing",
            "s.csv, row 3 (line 7): it has 2 fields, but the header has 3",
            "s.csv, row 4 (line 8), column 'id': '1.2E+15' is not an integer that fits in int64",
            "s.csv, row 5 (line 9), column 'id': '0x10' is not an integer that fits in int64",
            f"s.csv, row 6 (line 10), column 'id': '{'9' * 19}' is not an integer that fits in int64",
        ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y,n\n1,2,"open\n3,4,b\n', "line 2: a quote is opened"),
        ('x,y,n\n1,2,"open\n3,4,"b"\n', "line 2: a quote is opened"),
        ("x,y,n\n1,2,é\n".encode() + b"3,4,\xe9\n", "line 3: the text is neither"),
        ("", "it is empty"),
        (bytes(range(256)), "not a Parquet, Arrow, .npy or CSV file"),
        ('{"x": 1}', "JSON"),
        (zipped("", "[Content_Types].xml"), "workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_unreadable_files_say_why(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


@pytest.mark.parametrize(
    "options",
    [{"sep": ";"}, {"delimiter": ";;"}, {"decimal": ";"}, {"encoding": "hex"}, {"header_line": "1"}],
)
def test_bad_options_are_refused(saved, options):
    with pytest.raises(InputError, match=r"csv|CSV|--"):
        read(saved(CLEAN), csv=options)


@given(st.lists(st.text(' a,;"\n\r\t\\é#', max_size=12), min_size=1, max_size=30))
def test_kept_text_survives_any_block_boundary(notes):
    content = "x,y,note\n" + "".join(
        f'{i},0,"{note.replace(chr(34), 2 * chr(34))}"\n' for i, note in enumerate(notes)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARACTERS", 24)
        result = read(io.BytesIO(content.encode()), coords=["x", "y"], keep="note")
    assert result.restored()["note"].to_pylist() == notes

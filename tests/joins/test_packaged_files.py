"""Workbooks and GIS files, as people save them."""

import datetime
import shutil
import zipfile
from pathlib import Path

import geopandas
import openpyxl
import pandas as pd
import pytest
import shapely
import xlwt
from cities import LATITUDE, LATITUDES, LONGITUDE, LONGITUDES, TO_PARIS

import annstore
from annstore import InputError
from annstore.cli import main

COLOGNE = {"lon": [LONGITUDE], "lat": [LATITUDE]}
STORES = [
    ["Stores in 2026"],
    [],
    [None, "Store", "Latitude", "Longitude", "Zip", "Staff", "Mixed"],
    [None, "Paris", "48,86", 2.35, "01234", 12, 1],
    [],
    [None, "London", 51.51, " -0,13", "N1", None, "two"],
]
NOTES = [["Read me"], ["Figures are provisional."]]


def save(path, **sheets):
    if path.endswith(".xls"):
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for line, row in enumerate(rows):
                for position, cell in enumerate(row):
                    sheet.write(line, position, cell)
        book.save(path)
    else:
        with pd.ExcelWriter(path) as book:
            for name, rows in sheets.items():
                pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object).to_excel(
                    book, sheet_name=name, header=False, index=False
                )
    return path


def nearest(sites, queries=COLOGNE, **options):
    row = annstore.join(queries, sites, **options).read_all().to_pylist()[0]
    return row["id"], row["distance"]


@pytest.mark.parametrize("path", ["a.xlsx", "a.xls", "a.ods"])
def test_a_sheet_with_a_title_and_numbers_as_text(path, notes):
    shutil.move(save(path, Notes=NOTES, Stores=STORES, Empty=[]), "no extension")
    table = annstore.join(COLOGNE, "no extension", 2).read_all()
    assert (table["id"][0].as_py(), table["distance"][0].as_py()) == TO_PARIS
    assert table.select(range(4, 10)).to_pydict() == {
        **{"Store": ["Paris", "London"], "Latitude": [48.86, 51.51], "Longitude": [2.35, -0.13]},
        **{"Zip": ["01234", "N1"], "Staff": [12, None], "Mixed": ["1", "two"]},
    }
    assert "of its 2 sheets, 'Stores' is read" in notes()
    assert annstore.join("no extension", COLOGNE).read_all()["Store"].to_pylist() == ["Paris", None, "London"]


def test_a_sheet_is_chosen(capfd):
    save("a.xlsx", Old=[["lon", "lat"], [0, 0]], Stores=STORES, Homes=[list(COLOGNE), [LONGITUDE, LATITUDE]])
    with pytest.raises(InputError, match="the sheets 'Old', 'Stores', 'Homes'; choose one with sheet"):
        nearest("a.xlsx")
    with pytest.raises(InputError, match="no sheet 'Shops'; the sheets are 'Old'"):
        nearest("a.xlsx", sheet="Shops")
    assert nearest("a.xlsx", sheet="stores") == nearest("a.xlsx", "a.xlsx", sheet=2, site_sheet=1) == TO_PARIS
    assert main(["build", "a.xlsx", "-o", "a.ann", "--sheet", "Stores", "--distance", "geographic"]) == 0
    assert main(["query", "a.ann", "a.xlsx", "--sheet", "Homes"]) == 0
    assert "403.0" in capfd.readouterr().out


def test_cells_keep_their_types_and_bad_ones_are_named():
    book = openpyxl.Workbook()
    day = datetime.datetime(2026, 1, 2)
    for row in (
        ["id", "x", "at", "open"],
        [2**40, 0.1 + 0.2, day, True],
        ["7", "n/a", day.replace(hour=3), False],
    ):
        book.active.append(row)
    book.save("a.xlsx")
    with pytest.raises(
        InputError, match=r"sheet 'Sheet', row 1 \(line 3\), column 'x': 'n/a' is not a number"
    ):
        annstore.build(None, "a.xlsx", coords="x", ids="id")
    with annstore.build(None, "a.xlsx", coords="x", ids="id", keep="*", skip_bad_rows=True) as index:
        assert index.to_arrow().read_all().to_pylist() == [
            {"id": 2**40, "x": pytest.approx(0.3), "at": day, "open": True}
        ]


def cities(crs=4326):
    frame = geopandas.GeoDataFrame(
        {"name": ["Párizs", "London", "Berlin"]},
        geometry=geopandas.points_from_xy(LONGITUDES, LATITUDES),
        crs=4326,
    )
    return frame.to_crs(crs)


def zipped(*paths):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for path in paths:
            archive.write(path, f"data/{path}")
            archive.writestr(f"__MACOSX/data/._{path}", "")
    return "a.zip"


@pytest.mark.parametrize("is_zipped", [False, True])
@pytest.mark.parametrize("path", ["a.geojson", "a.gpkg", "a.shp"])
def test_a_layer_of_points(path, is_zipped):
    cities().to_file(path)
    source = zipped(*Path().glob("a.*")) if is_zipped else path
    table = annstore.join(COLOGNE, source).read_all()
    assert table.column_names[4:] == ["name", "geometry", "lon", "lat"]
    assert (table["name"][0].as_py(), table["distance"][0].as_py()) == ("Párizs", TO_PARIS[1])
    assert geopandas.GeoDataFrame.from_arrow(table).crs == 4326


def test_a_projected_shapefile_with_and_without_its_prj(notes):
    Path("data").mkdir()
    cities(25832).to_file("data/a.shp")
    assert nearest("data") == (0, pytest.approx(403_000, rel=0.01))
    cities().to_file("a.shp")
    Path("a.prj").unlink()
    assert nearest("a.shp") == TO_PARIS
    assert "unknown, as it has no .prj file" in notes()


def test_a_layer_is_chosen_and_points_come_first(notes):
    roads = geopandas.GeoDataFrame(geometry=[shapely.LineString([(0, 0), (1, 1)])], crs=4326)
    roads.to_file("a.gpkg", layer="roads")
    assert annstore.build(None, "a.gpkg").info()["shapes"]
    cities().assign(shop=[70, 80, 90]).to_file("a.gpkg", layer="cities", FID="shop")
    assert nearest("a.gpkg", ids="shop") == (70, TO_PARIS[1])
    assert "'cities' is read, as it alone holds points" in notes()
    cities()[1:].to_file("a.gpkg", layer="others")
    with pytest.raises(InputError, match=r"'others \(Point\)'.*choose one with layer"):
        nearest("a.gpkg")
    assert nearest("a.gpkg", layer="cities") == TO_PARIS
    pd.concat([cities(), roads]).to_file("mixed.geojson")
    assert nearest("mixed.geojson") == TO_PARIS


@pytest.mark.parametrize("path", ["a.xlsx", "a.xls", "a.ods", "a.geojson", "a.gpkg", "a.shp", "a.dbf"])
def test_a_file_that_is_cut_short_is_refused(path):
    source = path.replace("dbf", "shp")
    if path[2] in "xo":
        save(path, Stores=STORES)
    else:
        pd.concat([cities()] * 300).to_file(source)
    Path(path).write_bytes(Path(path).read_bytes()[: Path(path).stat().st_size // 2])
    with pytest.raises(InputError, match=source):
        nearest(source)


def test_a_missing_extra_is_named(without):
    save("a.xlsx", Stores=STORES)
    cities().to_file("a.gpkg")
    without("python_calamine")
    without("pyogrio")
    for path, extra in (("a.xlsx", "excel"), ("a.gpkg", "geo")):
        with pytest.raises(InputError, match=rf"\[{extra}\] extra"):
            nearest(path)


@pytest.mark.parametrize("key", ["", '"id": 101,'])
@pytest.mark.parametrize("own", ["", '"id": 5,'])
def test_a_geojson_file_keeps_its_text_and_its_ids(key, own):
    point = '"geometry": {"type": "Point", "coordinates": [2.35, 48.86]}'
    feature = f'{{"type": "Feature", {key} "properties": {{{own} "code": "10-11-12"}}, {point}}}'
    Path("a.geojson").write_text(f'{{"type": "FeatureCollection", "features": [{feature}]}}')
    row = annstore.join(COLOGNE, "a.geojson", csv={"encoding": "cp1250"}).read_all().to_pylist()[0]
    assert (row["code"], row.get("site_id")) == ("10-11-12", 5 if own else 101 if key else None)


def test_merged_cells_years_and_a_hidden_sheet():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Zone", "Position", None, "Sales"],
        [None, "lon", "lat", 2024],
        ["N", 1, 0, 5],
        [None, 2, 0, 6],
    ):
        sheet.append(row)
    for cells in ("A1:A2", "B1:C1", "A3:A4"):
        sheet.merge_cells(cells)
    sheet.sheet_state = "hidden"
    book.save("a.xlsx")
    table = annstore.join("a.xlsx", COLOGNE).read_all()
    assert table.select(["Zone", "2024"]).to_pydict() == {"Zone": ["N", "N"], "2024": [5, 6]}

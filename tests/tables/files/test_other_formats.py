"""GIS formats, Stata, files with no header, and what Excel shows."""

import io
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose
from pyogrio import raw

from jaxland import InputError
from jaxland.tables import Reading, limits, read_table
from jaxland.tables.files import exports

LOTS = [shapely.box(-83 + n / 100, 42, -82.999 + n / 100, 42.001 + n / 1000) for n in range(3)]
FRAME = pd.DataFrame(
    {"parcel_id": ["007", "Größe", "9"], "neighborhood": "a", "price": [1.0, 2, 3]}
)
GEODESIC = [abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(lot)[0]) for lot in LOTS]


def write_layer(path, crs="EPSG:4326", frame=FRAME, **options):
    move = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    shapes = shapely.to_wkb(shapely.transform(LOTS, move, interleaved=False))
    columns = [column.to_numpy() for _, column in frame.items()]
    driver = {"driver": "OpenFileGDB"} if path.suffix == ".gdb" else {}
    raw.write(
        path, shapes, columns, list(frame), geometry_type="Polygon", crs=crs, **driver, **options
    )
    return path


def read_metric(path, **options):
    return read_table(path, required=["price"], reading=Reading(units="metric", **options)).frame


@pytest.mark.filterwarnings("ignore:Normalized")
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:2253"])
@pytest.mark.parametrize("form", ["shp", "shp.zip", "gpkg", "gdb", "gdb.zip"])
def test_a_layer_gives_its_columns_places_and_true_lot_sizes(tmp_path, form, crs):
    (folder := tmp_path / "export").mkdir()
    path = write_layer(folder / f"lots.{form.removesuffix('.zip')}", crs)
    frame = read_metric(shutil.make_archive(folder, "zip", folder) if "zip" in form else path)
    pd.testing.assert_frame_equal(frame[list(FRAME)], FRAME)
    assert_allclose(frame["latitude"], [lot.centroid.y for lot in LOTS], atol=1e-6)
    assert_allclose(frame["lot_size"], GEODESIC, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Normalized")
def test_a_dbf_alone_with_no_code_page_and_a_shapefile_without_its_parts(tmp_path):
    path = write_layer(tmp_path / "lots.shp")
    path.with_suffix(".cpg").unlink()
    pd.testing.assert_frame_equal(read_metric(path.with_suffix(".dbf")), FRAME)
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"Shapefile without its \.shx"):
        read_metric(path)


def test_a_layer_is_chosen_by_its_headers_or_by_name(tmp_path, monkeypatch):
    path = write_layer(tmp_path / "a.gpkg", layer="old")
    write_layer(path, frame=pd.DataFrame({"name": list("xyz")}), layer="roads")
    assert len(read_metric(path)) == 3
    write_layer(path, frame=FRAME.assign(price=7.0), layer="new")
    with pytest.raises(InputError, match="layer 'old' or 'new'"):
        read_metric(path)
    assert read_metric(path, sheet="new")["price"].tolist() == [7] * 3
    for limit in "MAX_LAYERS", "MAX_ROWS":
        with monkeypatch.context() as patch, pytest.raises(InputError, match=r"over 2|limit is 2"):
            patch.setattr(limits, limit, 2)
            read_metric(path, sheet="new")


@pytest.mark.filterwarnings("ignore:Normalized")
@pytest.mark.parametrize(
    "part", ["a.shp", "a.dbf", "a.shx", "a.gpkg", "a.gdb/a00000009.gdbtable", "a.dta"]
)
@pytest.mark.parametrize("kept", [0.3, 0.9])
def test_a_file_cut_short_is_refused(tmp_path, part, kept):
    path = tmp_path / {"a.dbf": "a.shp", "a.shx": "a.shp"}.get(part, part.split("/")[0])
    FRAME.to_stata(path, version=118) if part == "a.dta" else write_layer(path)
    content = (tmp_path / part).read_bytes()
    (tmp_path / part).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match="damaged"):
        read_metric(path)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.dbf", "a.vrt"])
def test_a_file_that_points_to_another_is_not_followed(tmp_path, name):
    other = write_layer(tmp_path / "other.gpkg")
    (tmp_path / name).write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(InputError, match=r"XML|damaged|without its"):
        read_metric(tmp_path / name)


def test_a_view_in_a_geopackage_is_not_run(tmp_path):
    with closing(sqlite3.connect(path := write_layer(tmp_path / "a.gpkg"))) as database:
        database.executescript("DROP TABLE a; CREATE VIEW a AS SELECT 1 AS price;")
    with pytest.raises(InputError, match="no stored layer"):
        read_metric(path)


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_labels_and_dates(read, version):
    frame = pd.DataFrame({"price": [1, 2], "vacant": [0, 1], "use": [3, 4]})
    frame["date"] = pd.to_datetime(["2020-03-25", None])
    labels = {"vacant": {0: "built on", 1: "empty"}, "use": {3: "house", 4: "shop"}}
    options = {"value_labels": labels, "convert_dates": {"date": "td"}, "write_index": False}
    frame.to_stata(file := io.BytesIO(), version=version, **options)
    found = read(file.getvalue()).frame
    assert found.loc[0].tolist() == [1, 0, "house", pd.Timestamp(2020, 3, 25)]


def workbook(rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for letter, code in zip("ABC", formats, strict=False):
        for cell in book.active[letter]:
            cell.number_format = code
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_file_with_no_header_is_refused_until_its_columns_are_named(read, form):
    rows = [
        ["a", 100, "2020-01-05", None],
        ["b", 200, "2020-01-06", "vacant"],
        ["c", 300, "2020-02-07", None],
    ]
    content = (
        workbook(rows) if form == "xlsx" else pd.DataFrame(rows).to_csv(header=False, index=False)
    )
    with pytest.raises(InputError, match=r"no header row.*--header"):
        read(content)
    table = read(content, headers="parcel_id,price,date")
    assert table.frame["price"].tolist() == [100, 200, 300] and table.row_numbers[0] == 1
    assert read("price\n5\n", headers="parcel_id,price,date").frame["price"].tolist() == [5]


def test_identifiers_are_read_as_excel_shows_them(read):
    rows = [["parcel_id", "tract", "price"], [1234, 5001, 7], [56789012, None, 8]]
    frame = read(workbook(rows, ["000000", r"00\-000", "0.00"])).frame.fillna("")
    assert frame.to_numpy().tolist() == [["001234", "05-001", 7], ["56789012", "", 8]]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"\0\1\0\0Standard ACE DB\0", "Access.*mdb-export"),
        (b"$FL2@(#) IBM", "SPSS"),
        (b"SQLite format 3\0" + bytes(90), "SQLite"),
        (b'<?xml version="1.0"?>\n<kml>', "KML.*ogr2ogr"),
        (b'[{"price": 1}]', "read_json"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, named):
    with pytest.raises(InputError, match=named):
        read(content)


@pytest.mark.parametrize("kind", ["xlsx", "gpkg"])
def test_identifiers_and_accents_survive_an_export(tmp_path, kind):
    frame = FRAME.assign(
        note=["=1+1", None, "é"], longitude=[1.5, np.nan, 3], latitude=[2, np.nan, 4.5]
    )
    exports.WRITERS[kind](frame, path := tmp_path / "scratch")
    pd.testing.assert_frame_equal(read_metric(path), frame)
    if kind == "xlsx":
        cells = openpyxl.load_workbook(io.BytesIO(path.read_bytes())).active[2]
        assert [cell.data_type for cell in cells[:4]] == list("ssns")

"""A roll's polygons reach the GIS files of a run, however they came."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet
import pyproj
import pytest
import shapely
from pyogrio import raw

from jaxland import jobs
from jaxland.tables import read_table

LOTS = shapely.from_wkt(
    [
        "POLYGON ((0 0, 0 8, 8 8, 8 0, 0 0), (1 1, 3 1, 3 3, 1 3, 1 1))",
        "MULTIPOLYGON (((10 0, 11 0, 11 1, 10 0)), ((15 5, 15 9, 19 9, 19 5, 15 5)))",
        "POLYGON ((20 0, 29 0, 29 1, 21 1, 21 9, 20 9, 20 0))",
    ]
)
LOTS = shapely.transform(LOTS, lambda xy: xy / 1e4 + [-73.9, 40.7])
_TO_FEET = pyproj.Transformer.from_crs(4326, 2263, always_xy=True)
IN_FEET = shapely.transform(LOTS, lambda xy: np.column_stack(_TO_FEET.transform(*xy.T)))
ROLL = pd.DataFrame(
    {"parcel_id": ["a", "b", "c"], "land_value": 1e4, "total_value": 5e4, "exempt": [0, 1, 0]}
)


def layer(path, frame=ROLL):
    fields = {"field_data": [each.to_numpy() for _, each in frame.items()], "fields": list(frame)}
    shapes = shapely.to_wkb(IN_FEET)
    raw.write(path, shapes, **fields, geometry_type="MultiPolygon", crs="EPSG:2263")
    return path


def written(path, cells):
    ROLL.assign(outline=cells).to_csv(path, index=False)
    return path


def shapes_in(path):
    if path.suffix == ".parquet":
        return shapely.from_wkb(pyarrow.parquet.read_table(path)["geometry"].to_pylist())
    return shapely.from_wkb(raw.read(path)[2])


def assert_same(found, expected):
    assert (shapely.hausdorff_distance(found, expected) < 1e-9).all()
    np.testing.assert_allclose(shapely.area(found), shapely.area(expected), rtol=1e-5)


def exported(folder, roll, **options):
    run = jobs.shift(roll, rate=0.01, ratio=4, **options)
    run.save(folder / "out", formats=["parquet"])
    return shapes_in(folder / "out/parcels.parquet"), " ".join(run.summary["notes"])


FORMS = {
    "geojson": lambda at: (layer(at / "roll.geojson"), {}),
    "gpkg": lambda at: (layer(at / "roll.gpkg"), {}),
    "shapefile": lambda at: (layer(at / "roll.shp"), {}),
    "wkt": lambda at: (written(at / "roll.csv", shapely.to_wkt(LOTS, -1)), {}),
    "wkt in feet": lambda at: (
        written(at / "r.csv", shapely.to_wkt(IN_FEET)),
        {"crs": "EPSG:2263"},
    ),
    "wkt with its system": lambda at: (ROLL.assign(g=[f"SRID=2263;{x}" for x in IN_FEET]), {}),
    "hexadecimal wkb": lambda at: (
        written(at / "r.csv", shapely.to_wkb(shapely.set_srid(IN_FEET, 2263), True, 2, 1, True)),
        {},
    ),
    "binary wkb": lambda at: (pyarrow.table(ROLL.assign(g=shapely.to_wkb(LOTS, byte_order=0))), {}),
    "shapely": lambda at: (ROLL.assign(g=LOTS), {}),
    "joined": lambda at: (ROLL, {"joins": [str(layer(at / "lots.gpkg", ROLL[["parcel_id"]]))]}),
    "two files": lambda at: ([ROLL.assign(g=LOTS)[:1], ROLL.assign(g=LOTS)[1:]], {}),
}


@pytest.mark.filterwarnings("ignore:Normalized")  # A Shapefile cuts long names.
@pytest.mark.parametrize("form", FORMS)
def test_shapes_are_kept_in_degrees_even_for_exempt_parcels(tmp_path, form):
    roll, options = FORMS[form](tmp_path)
    assert_same(exported(tmp_path, roll, **options)[0], LOTS)


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_stored_run_writes_them_in_each_format(tmp_path, is_whole):
    centres = shapely.centroid(LOTS)
    roll = ROLL.assign(longitude=shapely.get_x(centres), latitude=shapely.get_y(centres))
    roll = roll.assign(g=[*LOTS[:2], LOTS[2] if is_whole else "POLYGON ((1 2, cut short"])
    jobs.shift(roll, rate=0.01, ratio=4).save(tmp_path / "run")
    run = jobs.load(tmp_path / "run")
    run.save(tmp_path / "out", formats=["parquet", "geojson", "gpkg", "xlsx"])
    for kind in "parquet", "geojson", "gpkg":
        found = shapes_in(tmp_path / f"out/parcels.{kind}")
        assert_same(found, LOTS if is_whole else [*LOTS[:2], centres[2]])
    assert is_whole or any("1 of its cells hold none" in note for note in run.summary["notes"])
    first = json.loads((tmp_path / "out/parcels.geojson").read_text())["features"][0]
    assert shapely.geometry.shape(first["geometry"]).exterior.is_ccw


def test_shapes_that_cannot_be_placed_leave_points_and_a_note(tmp_path):
    placed = ROLL.assign(longitude=-73.9, latitude=40.7, exempt=0)
    swapped = shapely.transform(LOTS, lambda xy: xy[:, ::-1])
    for shapes, cause in (IN_FEET, "not in degrees"), (swapped, "far from"):
        found, notes = exported(tmp_path, placed.assign(g=shapes))
        assert (shapely.get_type_id(found) == 0).all() and cause in notes


def test_a_tracts_shape_is_not_a_parcels(tmp_path):
    tracts = layer(tmp_path / "tracts.gpkg", pd.DataFrame({"tract": ["1", "2", "3"]}))
    found, _ = exported(tmp_path, ROLL.assign(tract="1", exempt=0), joins=[f"{tracts} on tract"])
    assert (shapely.get_type_id(found) == 0).all()


def test_points_as_text_are_coordinates_under_title_rows(tmp_path):
    text = "Sales of 2020\n\nprice,location\n5,POINT (-73.9 40.7)\n6,POINT(-73.8 40.6)\n"
    (path := tmp_path / "sales.csv").write_text(text)
    frame = read_table(path, required=["price", "longitude", "latitude"]).frame
    assert frame[["longitude", "latitude"]].to_numpy().tolist() == [[-73.9, 40.7], [-73.8, 40.6]]

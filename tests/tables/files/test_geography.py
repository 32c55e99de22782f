"""Shapes and projections. Every encoding must give the centroid of the shape that was written."""

import contextlib
import io
import json
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxland import InputError
from jaxland.tables.files import exports
from jaxland.tables.files.shapes import measure

PLACED = ["price", "longitude", "latitude"]
SHAPES = shapely.from_wkt(
    [
        "POINT (-78.5 38)",
        "MULTIPOINT (1 1, 2 5, 3 0)",
        "POLYGON ((0 0, 9 0, 9 1, 1 1, 1 9, 0 9, 0 0))",
        "POLYGON ((0 0, 0 8, 8 8, 8 0, 0 0), (1 1, 1 3, 3 3, 3 1, 1 1))",
        "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 5 9, 9 9, 9 5, 5 5)))",
        "GEOMETRYCOLLECTION (POINT (50 50), POLYGON ((0 0, 3 0, 0 3, 0 0)))",
        "POLYGON ((-78.5 38, -78.49999 38, -78.5 38.00001, -78.5 38))",
        "LINESTRING (0 0, 2 4)",
    ]
)
CENTRES = shapely.get_coordinates(shapely.centroid(SHAPES))
# The origin of New York's Long Island zone, by its definition: 984,250 feet east of the false one.
ORIGIN_FEET, ORIGIN_DEGREES = [984_250, 0], [-74, 40 + 10 / 60]


def centres(*arguments):
    return measure(*arguments).centres


def features(shapes):
    return [
        {
            "type": "Feature",
            "properties": {"price": 1},
            "geometry": getattr(each, "__geo_interface__", None),
        }
        for each in shapes
    ]


def geojson(shapes, **members):
    return json.dumps({"type": "FeatureCollection", **members, "features": features(shapes)})


def geoparquet(shapes, **about):
    table = pa.table({"price": np.ones(len(shapes)), "outline": shapes})
    geo = {"primary_column": "outline", "columns": {"outline": {"encoding": "WKB"} | about}}
    content = io.BytesIO()
    pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), content)
    return content.getvalue()


RAISED = shapely.set_srid(shapely.force_3d(SHAPES, 7), 4326)
FORMS = {
    "geojson": geojson(SHAPES),
    "geojson with heights": geojson(RAISED),
    "geojson by lines": "\n".join(map(json.dumps, features(SHAPES))),
    "wkb": geoparquet(shapely.to_wkb(SHAPES)),
    "wkb big-endian": geoparquet(shapely.to_wkb(SHAPES, byte_order=0)),
    "wkb iso": geoparquet(shapely.to_wkb(RAISED, flavor="iso")),
    "wkb postgis": geoparquet(shapely.to_wkb(RAISED, include_srid=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_parcel_lies_at_the_centre_of_its_shape(read, form):
    frame = read(FORMS[form], PLACED).frame
    assert list(frame) == [*PLACED, "lot_size"]
    assert_allclose(frame[PLACED[1:]], CENTRES, rtol=0, atol=1e-12)


def test_geoarrow_shapes(read):
    ring = [{"x": x, "y": y} for x, y in [(0.0, 0.0), (3.0, 0.0), (0.0, 6.0), (0.0, 0.0)]]
    assert read(geoparquet([[ring]], encoding="polygon")).frame.loc[0, PLACED].tolist() == [1, 1, 2]


@given(st.lists(st.tuples(*[st.integers(0, 500)] * 2), min_size=3, max_size=9), st.booleans())
def test_centres_agree_with_shapely_far_from_the_origin(corners, reverse):
    hull = shapely.MultiPoint(np.array(corners) / 10 + 5e6).convex_hull.buffer(1, 2)
    shape = hull.reverse() if reverse else hull
    for source, encoding in (shape.wkb, "wkb"), (shape.__geo_interface__, "geojson"):
        found = centres("", [source], encoding)
        assert_allclose(found, shapely.get_coordinates(shape.centroid), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "coordinates", "centre"),
    [
        ("Polygon", [[[0, 0], [3, 0], [0, 6]]], [1, 2]),  # The ring is not closed.
        ("Polygon", [[[0, 0], [2, 4], [0, 0]]], [1, 2]),  # It has no area.
        ("Polygon", [[[1, 2]]], [1, 2]),
        ("MultiPoint", [[0, 0, 9, 9], [2, 4]], [1, 2]),
        ("LineString", [[0, 0], [0, 1], [0, 8]], [0, 4]),
    ],
)
def test_untidy_shapes_still_have_a_centre(kind, coordinates, centre):
    assert_allclose(centres("", [{"type": kind, "coordinates": coordinates}], "geojson"), [centre])


@pytest.mark.parametrize(
    ("shape", "encoding"),
    [
        (struct.pack("<BII6d", 1, 8, 3, 0, 0, 1, 1, 2, 0), "wkb"),  # An arc.
        pytest.param(struct.pack("<BII", 1, 7, 1) * 200_000 + SHAPES[0].wkb, "wkb", id="endless"),
        ("POINT (1 2)", "wkb"),
        ({"type": "Circle", "coordinates": [0, 0]}, "geojson"),
        ({"type": "Polygon", "coordinates": [[0, 0]]}, "geojson"),
    ],
)
def test_a_damaged_or_curved_shape_is_named(shape, encoding):
    with pytest.raises(InputError, match="feature 2 is damaged"):
        centres("", [None, shape], encoding)


def test_a_feature_without_a_shape_is_listed(read):
    shapes = [SHAPES[0], None, shapely.Polygon()]
    for content in geojson(shapes), geoparquet(shapely.to_wkb(shapes)):
        assert read(content, PLACED).excluded["rule"].tolist() == ["missing_longitude"] * 2


def test_a_files_own_coordinates_come_before_its_shapes(read):
    content = geojson(SHAPES[:1]).replace('"price": 1', '"price": 1, "lon": 5, "lat": 6')
    assert read(content).frame.loc[0].to_dict() == {"price": 1, "longitude": 5, "latitude": 6}


POINT = shapely.Point(ORIGIN_FEET)
NAMED = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2263"}}


@pytest.mark.parametrize(
    ("content", "crs"),
    [
        ('price,X Coord,Y Coord\n1,"984,250",0\n', "EPSG:2263"),
        ("price,lon,lat\n1,984250,0\n", "2263"),
        (geojson([POINT]), "EPSG:2263"),
        (geojson([POINT], crs=NAMED), None),
        (geojson([POINT], crs=NAMED), "EPSG:32618"),
        (geoparquet([POINT.wkb], crs=pyproj.CRS(2263).to_json_dict()), None),
        (geoparquet([POINT.wkb], crs=pyproj.CRS(4326).to_json_dict()), "EPSG:2263"),
    ],
    ids=range(7),
)
def test_projected_coordinates_become_degrees(read, content, crs):
    table = read(content, PLACED, crs=crs)
    assert list(table.frame) == PLACED and "Long Island" in table.notes[-1]
    assert_allclose(table.frame.loc[0, PLACED[1:]], ORIGIN_DEGREES, atol=2e-5)


def test_degrees_and_the_origin_are_left_alone(read):
    assert read("price,lon,lat\n1,-74,40\n", crs="EPSG:2263").frame.loc[0].tolist() == [1, -74, 40]
    frame = read("price,x,y\n1,0,0\n2,0,0\n3,984250,9\n", crs="EPSG:2263").frame
    assert frame.loc[0].tolist() == [1, 0, 0] and frame["longitude"][2] == pytest.approx(-74)


def test_the_wrong_unit_is_pointed_out(read):
    assert "check --crs" in read("price,x,y\n1,984250,200000\n", crs="EPSG:32118").notes[-1]


@pytest.mark.parametrize(
    ("content", "crs", "message"),
    [
        ("price,x,y\n1,984250,0\n", None, "--crs"),
        ("price,lon,lat\n1,984250,0\n", None, "not in degrees.*--crs"),
        (geojson([POINT]), None, "not in degrees.*--crs"),
        (geojson([POINT]), "EPSG:1", "unknown"),
        ("price,x,easting,y\n1,984250,984250,0\n", "2263", "x or easting"),
        ('{"a": [1]}', None, "not a GeoJSON collection"),
        (geojson(SHAPES)[:-9], None, "not valid GeoJSON"),
        (geoparquet([POINT.wkb, POINT.wkb[:-3]]), None, "feature 2 is damaged"),
        (geoparquet([POINT.wkb], encoding="other"), None, "metadata"),
    ],
    ids=range(9),
)
def test_refusals_name_the_file_and_cure(read, content, crs, message):
    with pytest.raises(InputError, match=f"sales.csv.*{message}"):
        read(content, PLACED, crs=crs)


@settings(max_examples=200)
@given(
    st.sampled_from(list(shapely.to_wkb(SHAPES))),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 255)), max_size=3),
)
def test_damaged_binary_gives_a_centre_or_our_error(shape, edits):
    content = bytearray(shape)
    for place, byte in edits:
        content[int(place**3 * (len(content) - 1))] = byte
    with contextlib.suppress(InputError):
        assert centres("", [bytes(content)], "wkb").shape == (1, 2)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xy"), inner),
    max_leaves=6,
)


@settings(max_examples=60)
@given(st.sampled_from(["Point", "Polygon", "MultiLineString", "GeometryCollection"]), JSON, JSON)
def test_odd_geojson_gives_a_table_or_our_error(read, kind, coordinates, cell):
    shape = {"type": kind, "coordinates": coordinates, "geometries": coordinates}
    properties = {"price": 1, "date": cell, "use": cell, "lot_size": cell}
    with contextlib.suppress(InputError):
        feature = {"type": "Feature", "geometry": shape, "properties": properties}
        assert read(json.dumps(feature)).rows_read == 1


@pytest.mark.parametrize("kind", ["parquet", "geojson"])
@given(
    rows=st.lists(
        st.tuples(
            st.text("=01é\"\\'a", min_size=1, max_size=3),
            st.floats(allow_infinity=False),
            st.floats(-180, 180) | st.just(np.nan),
            st.floats(-90, 90),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_results_come_back_with_their_points(read, tmp_path_factory, kind, rows):
    frame = pd.DataFrame(rows, columns=["parcel_id", "worth", "longitude", "latitude"])
    frame = frame.assign(date=pd.Timestamp("2020-01-31").as_unit("us"))
    path = tmp_path_factory.mktemp("results") / "parcels"
    exports.WRITERS[kind](frame, path)
    pd.testing.assert_frame_equal(read(path.read_bytes(), ()).frame, frame, check_exact=True)
    if kind == "geojson":
        written = json.loads(path.read_bytes(), parse_constant=pytest.fail)["features"]
        shapes = [each["geometry"] and shapely.geometry.shape(each["geometry"]) for each in written]
    else:
        shapes = shapely.from_wkb(pd.read_parquet(path).get("geometry"))
    assert_allclose(shapely.get_coordinates(shapes), frame[PLACED[1:]].dropna(), rtol=0)

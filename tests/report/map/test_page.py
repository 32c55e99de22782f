"""What the map's file holds, and how it is written. No browser is needed."""

import base64
import json
import re
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from jaxland import InputError, jobs, report
from jaxland.cli import main
from jaxland.report.map.colours import classify
from jaxland.report.map.layer import Measure


def shifted(roll, **options):
    return jobs.shift(roll, rate=0.0137, ratio=4, **options)


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def everything_in(page):
    packed = re.findall(r'"packed": "(.*?)"', page)
    return page + "".join(zlib.decompress(base64.b64decode(x)).decode("latin-1") for x in packed)


def test_the_command_names_the_map_and_the_report_links_to_it(town, tmp_path, capsys):
    town.to_csv(roll := tmp_path / "roll.csv", index=False)
    line = ["shift", str(roll), "--rate=0.0137", "--ratio=4", f"--out={tmp_path}/out"]
    assert main(line) == main([*line, "--map-column", "owner"]) == 0
    page = tmp_path / "out" / "map.html"
    assert capsys.readouterr().out.endswith(f"Map: {page}\n")
    assert 'href="map.html"' in page.with_name("report.html").read_text("utf-8")
    run = jobs.load(page.parent)
    assert report.render_map(run) == page.read_text("utf-8")
    assert "map.html" not in report.render(run)


def test_owners_are_shown_only_if_asked_for(town):
    held = everything_in(report.render_map(run := shifted(town)))
    assert "41 \\u00c9lm St" in held
    stored = b"".join(array.tobytes() for array in run.fit.values()).decode("latin-1")
    assert not re.search("Owner 7|Private Way|01027", held + stored)
    held = everything_in(report.render_map(shifted(town, map_columns=["Owner"])))
    assert "Owner 7" in held and "Private Way" not in held


def test_which_address_is_shown(town):
    def held(roll, **options):
        return everything_in(report.render_map(shifted(roll, **options)))

    assert "Private Way" not in held(town.drop(columns="Site Address"))
    assert "Private Way" not in held(town.rename(columns={"owner_address": "address"}))
    assert "Private Way" in held(town, columns={"address": "owner_address"})
    assert "lm St" not in held(town, derive={"address": "''"})


def test_a_row_whose_cells_have_slipped_shows_none_of_them(tmp_path):
    lines = ["parcel_id,owner,address,land_value,total_value", *["1,Lee,2 Elm,1,2"] * 9]
    (roll := tmp_path / "roll.csv").write_text("\n".join([*lines, "2,Smith,Joanna,4 Elm,1,3"]))
    assert "Joanna" not in everything_in(report.render_map(shifted(roll)))


def test_rows_that_a_filter_leaves_out_are_not_on_the_map(town):
    page = report.render_map(shifted(town, filters=["land_value > 100000"]))
    assert data_of(page)["count"] == (town["land_value"] > 100_000).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"map_columns": ["onwer"]}, "--map-column: there is no column 'onwer'.*owner"),
        ({"map_columns": [3]}, "name of a column"),
        ({"base_map": "osm"}, "openstreetmap"),
        ({"base_map": "https://tiles.invalid/1.png"}, "URL of tiles"),
        ({"base_map": "https://a; script-src */{z}/{x}/{y}"}, "URL of tiles"),
    ],
)
def test_mistaken_options_are_refused(town, options, message):
    with pytest.raises(InputError, match=message):
        shifted(town, **options)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["parcels", "areas"])
def test_either_model_of_value_maps_its_roll(model):
    files = jobs.simulate("county", areas=12, vacant=80, improved=400, parcels=100).files
    roll = files["parcels.csv"]
    lots = shapely.buffer(shapely.points(roll[["longitude", "latitude"]]), 1e-4)
    roll = roll.assign(outline=shapely.to_wkt(lots), owner="Ann Lee", address="9 Elm St")
    run = jobs.value(files["sales.csv"], parcels=roll, model=model, map_columns=["owner"])
    page = report.render_map(run)
    assert data_of(page)["count"] == 100 and data_of(page)["rings"]
    assert "Ann Lee" in everything_in(page) and "9 Elm St" in everything_in(page)


def test_a_column_to_show_needs_a_roll():
    with pytest.raises(InputError, match="--parcels"):
        jobs.value("sales.csv", map_columns=["owner"])


def test_there_is_no_map_with_nothing_to_draw_or_find(town):
    assert report.render_map(shifted(town[["land_value", "total_value"]])) is None


def test_a_page_that_would_be_too_large_gives_up_detail_in_steps(town, monkeypatch):
    centres = shapely.centroid(shapely.from_wkt(town["the_geom"]))
    corners = shapely.get_coordinates(shapely.buffer(centres, 2e-4, quad_segs=64)).reshape(
        len(town), -1, 2
    )
    rough = corners[:, :-1] + np.random.default_rng(0).normal(0, 1.5e-6, corners[:, :-1].shape)
    run, said = shifted(town.assign(the_geom=shapely.to_wkt(shapely.polygons(rough), 8))), []
    for _ in range(5):
        said += (data := data_of(report.render_map(run)))["notices"]
        if data["noun"] == "area":
            break
        monkeypatch.setattr("jaxland.report.map.page.MOST_BYTES", len(json.dumps(data)) - 200)
    assert "0.6 m" in said[0] and "dots" in said[-2] and "shows areas" in said[-1]


@pytest.mark.parametrize(
    "places",
    [
        {"longitude": [10.0] * 3, "latitude": [50.0] * 3},
        {"longitude": [179.999, -179.999, 179.998], "latitude": [-17.0] * 3},
        {"longitude": [10.0, 0, np.nan], "latitude": [50.0, 0, 50]},
    ],
)
def test_the_map_opens_close_to_awkward_places(places):
    roll = pd.DataFrame({"land_value": [1.0, 2, 3], "total_value": 4.0, **places})
    dots = data_of(report.render_map(shifted(roll)))["dots"]
    left, top, right, bottom = np.array(dots["home"]) / dots["world"] * 40e6
    assert 0 < right - left < 1000 and 0 < bottom - top < 1000


def test_a_table_that_was_sorted_gets_no_other_rows_addresses(town):
    run = shifted(town)
    ranked = replace(run, tables={"parcels": run.tables["parcels"].sort_values("change")})
    assert "lm St" not in everything_in(report.render_map(ranked))


@pytest.mark.parametrize("scale", ["amount", "change", "chance"])
@pytest.mark.parametrize("values", [[0.0], [0.3, 0.3], [-0.5, 0, 0.01, 1e9, np.inf, np.nan]])
def test_colours_rise_with_values(scale, values):
    classes, colours, ticks = classify(Measure("", "", np.array(values), "share", scale))
    known = classes[np.isfinite(values)]
    assert len(colours) == len(ticks) + 1 and (np.diff(known) >= 0).all()
    assert known.min() >= 1 and known.max() <= len(colours) and classes.sum() == known.sum()

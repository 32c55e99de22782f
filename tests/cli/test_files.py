"""Reading options and output formats, through the command line."""

import json
import shutil
from pathlib import Path
from unittest.mock import ANY

import pandas as pd
import pytest

from jaxland.cli import main
from jaxland.jobs._shared.options import reading_from
from jaxland.jobs._value.areas.inputs import area_inputs
from jaxland.jobs._value.inputs import read_inputs
from jaxland.runs.run import Run, load

DOCS = Path(__file__).resolve().parents[2] / "docs"
STUDY = DOCS / "examples/nyc.toml"


def test_steps_add_up_and_a_join_is_found_beside_the_study(fake):
    Path("studies").mkdir()
    Path("studies/s.toml").write_text(
        """
        filter = "a > 1"
        join = ["roll.csv: xy.csv on pin=Account"]
        skip-rule = "duplicate"
        derive = {b = "1", c = "b + 1"}
        """
    )
    options = ["--filter", "a in (2, 3)", "--derive", "b = a == 2", "--crs", "2263"]
    assert main(["value", "s.csv", "--config", "studies/s.toml", *options]) == 0
    fake.value.assert_called_once_with(
        sales=Path("s.csv"),
        crs="2263",
        joins=[f"roll.csv: {Path('studies/xy.csv')} on pin=Account"],
        derive={"b": "a == 2", "c": "b + 1"},
        filters=["a > 1", "a in (2, 3)"],
        skip_rules=["duplicate"],
        progress=ANY,
    )


def test_a_job_keeps_its_checkpoints_in_its_folder(fake):
    main(["value", "s.csv", "--out", "run"])
    assert fake.value.call_args.kwargs["progress"].checkpoints == Path("run")


def test_other_formats_are_part_of_the_run(fake):
    parcels = pd.DataFrame({"parcel_id": ["=01"], "longitude": [1.0], "latitude": [2.0]})
    tables = {"parcels": parcels, "years": pd.DataFrame({"year": [2020]})}
    fake.value.return_value = Run("value", {"converged": True, "headline": ""}, tables)
    main(["value", "s.csv", "--out", "run", "--format", "parquet", "--format", "geojson"])
    others = {path.name for path in Path("run").glob("*.[pg]*")}
    assert others == {"parcels.parquet", "years.parquet", "parcels.geojson"}
    pd.testing.assert_frame_equal(pd.read_parquet("run/parcels.parquet")[list(parcels)], parcels)
    assert main(["value", "s.csv", "--out", "run"]) == 0
    assert not list(Path("run").glob("*.[pg]*"))


def test_predictions_for_several_files_can_be_mapped(fake, capsys):
    fake.value().save("run")
    Path("a.csv").write_text("lon,lat\n1,2\n")
    Path("b.csv").write_text("acres\n1\n")
    assert main(["predict", "run", "a.csv", "b.csv", "--format", "geojson"]) == 0
    features = json.loads(Path("jaxland-predict.geojson").read_text())["features"]
    assert [each["geometry"] for each in features] == [
        {"type": "Point", "coordinates": [1, 2]},
        None,
    ]
    assert main(["predict", "run", "b.csv", "--out", "p.geojson"]) == 2
    assert "no longitude" in capsys.readouterr().err
    assert main(["predict", "run", "b.csv", "--out", "p.parquet"]) == 0
    assert pd.read_parquet("p.parquet")["land_value"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize("inputs", [["?.csv"], ["b.csv", "--join", "a.csv on zip"]])
def test_predict_spares_every_file_that_it_reads(fake, inputs):
    fake.value().save("run")
    Path("a.csv").write_text("mine")
    assert main(["predict", "run", *inputs, "--out", "a.csv"]) == 2
    assert Path("a.csv").read_text() == "mine"


def test_the_example_is_short_and_shown_in_the_manual():
    assert len(STUDY.read_text().splitlines()) < 20
    assert STUDY.read_text() in (DOCS / "input.md").read_text()


@pytest.fixture
def published(shared):
    for path in [STUDY, *(shared / "data/as_published").iterdir()]:
        shutil.copy(path, path.name)
    return ["value", "--config", STUDY.name]


def test_the_published_workbooks_give_the_sales_of_the_cleaned_file(fake, published, shared):
    main(published)
    options = dict(fake.value.call_args.kwargs)
    source, _ = options.pop("sales"), options.pop("progress")
    formulas = {role: options.pop(role, None) for role in ("land", "sale", "building")}
    sales = area_inputs(
        read_inputs("areas", source, None, formulas, None, reading_from(options))
    ).sales
    assert len(sales.frame) + len(sales.excluded) == 8269 + 7559

    clean = pd.read_csv(shared / "data/nyc_sales.csv.gz", dtype={"neighborhood": str})
    clean["parcel_id"] = clean["parcel_id"].str.replace(r"-0+", "-", regex=True)
    clean["date"] = pd.to_datetime(clean["date"])
    both = sales.frame.merge(clean, on=["parcel_id", "date", "price"], suffixes=("", "_clean"))
    assert len(both) > 0.8 * len(sales.frame) > 6000
    for name in ("lot_size", "vacant", "neighborhood", "longitude", "latitude"):
        assert (both[name] == both[f"{name}_clean"]).all()


@pytest.mark.slow
def test_the_published_workbooks_are_valued(published):
    assert main(published) == 0
    assert load("jaxland-value").summary["rows"]["read"] == 8269 + 7559

"""Each command runs from end to end, and still writes what a release wrote."""

import csv
import html
import json
import math

import pytest

from . import commands, surface
from .record import HERE, pinned

# Options that add outputs at the price of more compiling. Their jobs have quick tests elsewhere.
SLOW = ("value-areas-folds", "hedonic-compared", "metro-validated", "sorting-estimated")
UNREPORTED = ("simulate", "predict", "check")


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return commands.Outputs(tmp_path_factory.mktemp("commands"))


def summary(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def column(path, name):
    with path.open(encoding="utf-8-sig", newline="") as table:
        return [float(row[name]) for row in csv.DictReader(table)]


def typical_error(found, true):
    return sum(abs(math.log(a / b)) for a, b in zip(found, true, strict=True)) / len(true)


def test_every_command_has_a_quick_line():
    quick = [f"jaxland {line} " for name, line in commands.LINES.items() if name not in SLOW]
    for command in surface.command_line():
        assert any(line.startswith(f"{command} ") for line in quick), command


def test_every_pinned_line_is_still_run():
    assert {path.stem for path in HERE.glob("*/outputs/*.json")} <= commands.LINES.keys()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in commands.LINES]
)
def test_a_command_succeeds_and_writes_all_that_was_released(outputs, name):
    folder = outputs[name]
    for release, pins in pinned(f"outputs/{name}").items():
        faults = surface.missing(pins, commands.contents(folder))
        assert not faults, "\n".join([f"Since {release}:", *faults])
    runs = [path.parent for path in folder.rglob("summary.json")]
    is_reported = not commands.LINES[name].startswith(UNREPORTED)
    assert runs or not is_reported
    for run in runs * is_reported:
        page = html.unescape((run / "report.html").read_text("utf-8"))
        assert summary(run)["converged"] and summary(run)["headline"] in page


@pytest.mark.parametrize(
    ("name", "run"),
    [("value", "."), ("value-areas", "."), ("study", "value"), ("demo", "value")],
)
def test_the_countys_land_is_valued_near_the_truth(outputs, name, run):
    county = outputs["demo"] / "county" if name == "demo" else outputs["county"]
    true = sum(column(county / "true_land_values.csv", "land_value"))
    assert 0.6 < summary(outputs[name] / run)["parcels"]["land_value"] / true < 1.6


def test_explain_and_predict_agree_with_the_run(outputs):
    for run, predicted in ("value", "predict"), ("value-areas", "predict-areas"):
        values = column(outputs[run] / "parcels.csv", "land_value")
        again = column(outputs[predicted] / "predictions.csv", "land_value")
        assert typical_error(again, values) < 0.05
    first = column(outputs["value"] / "parcels.csv", "land_value")[0]
    assert summary(outputs["explain"])["land_value"] == pytest.approx(first, rel=0.01)


def test_hedonic_predicts_better_than_the_mean(outputs):
    sales = outputs["hedonic"] / "sales.csv"
    prices, predicted = column(sales, "price"), column(sales, "loo_price")
    mean = math.exp(sum(map(math.log, prices)) / len(prices))
    assert typical_error(predicted, prices) < typical_error([mean] * len(prices), prices)


def test_metro_finds_the_nations_total(outputs):
    true = sum(column(outputs["cities"] / "true_totals.csv", "total_value"))
    found = sum(year["total_value"] for year in summary(outputs["metro"])["nation"])
    assert 0.7 < found / true < 1.4


def test_ratios_finds_the_assessment_level(outputs):
    assert summary(outputs["ratios"])["median"] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("name", "run"), [("shift", "."), ("shift-run", "."), ("study", "shift"), ("demo", "shift")]
)
def test_a_shift_keeps_the_revenue(outputs, name, run):
    found = summary(outputs[name] / run)
    assert found["revenue_after"] == pytest.approx(found["revenue"])
    # With levies, the summary's rates are averages that weigh land and buildings apart.
    land, buildings = (
        column(outputs[name] / run / "levies.csv", rate) if "levies" in found else [found[rate]]
        for rate in ("land_rate", "building_rate")
    )
    assert land and land == pytest.approx([4 * rate for rate in buildings])
    assert found["building_rate"] < 0.013 < found["land_rate"]


def test_a_land_tax_wastes_nothing_and_the_best_tax_less_than_a_conventional_one(outputs):
    taxes, best = summary(outputs["tax"])["scenarios"], summary(outputs["optimal-tax"])
    assert abs(taxes["land value"]["deadweight_loss"]) < 1e-6 * taxes["land value"]["revenue"]
    assert taxes["conventional"]["deadweight_loss"] > 0
    assert best["revenue"] == pytest.approx(4e5)
    assert best["deadweight_loss"] < best["scenarios"]["conventional"]["deadweight_loss"]


def test_calibrate_meets_its_targets(outputs):
    assert summary(outputs["calibrate"])["largest_error"] < 1e-5


def test_sorting_protects_land_under_each_policy(outputs):
    acres = column(outputs["sorting"] / "policies.csv", "acres_protected")
    assert len(acres) == 3 and max(acres) > 0


def test_a_lost_file_column_or_key_is_named(tmp_path):
    def written(name, header, content, *others):
        (folder := tmp_path / name).mkdir()
        (folder / "parcels.csv").write_text(f"{header}\n")
        (folder / "summary.json").write_text(json.dumps(content))
        for other in others:
            (folder / other).touch()
        return commands.contents(folder)

    content = {"rows": {"read": 1}, "nation": [{"year": 1}], "scenarios": {"mine": {"cv": 1}}}
    old = written("old", "a,b", content, "report.html")
    grown = content | {"scenarios": {"yours": {"cv": 2, "new": 3}}, "checks": {}}
    assert not surface.missing(old, written("more", "a,b,c", grown, "report.html", "map.html"))
    shrunk = {"rows": {"used": 1}, "nation": [{"date": 1}], "scenarios": {"mine": {"ev": 1}}}
    assert surface.missing(old, written("fewer", "a", shrunk)) == [
        "report.html is gone",
        "parcels.csv: b is gone",
        "summary.json rows: read is gone",
        "summary.json nation[]: year is gone",
        "summary.json scenarios.NAME: cv is gone",
    ]

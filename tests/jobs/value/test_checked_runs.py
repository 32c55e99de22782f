"""Whole runs of either model are checked, and their reports draw."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxland import jobs, report
from jaxland.cli.command import Status, deliver
from jaxland.parcels import simulate


@pytest.fixture(scope="module")
def sales():
    sizes = {"parcels": 800, "vacant": 80, "improved": 400, "areas": 8, "years": 3}
    return pd.DataFrame(simulate(1, form="additive", teardowns=30, **sizes).sales)


def words(page):
    text = re.sub(r"<style>.*</style>|<[^>]+>", " ", page, flags=re.DOTALL)
    assert not re.search(r"\b(nan|None|inf)\b", text)
    return " ".join(text.split())


def test_the_default_model_is_checked_and_its_report_has_land_shares(sales):
    run = jobs.value(sales)
    checks = run.summary["checks"]
    assert list(checks) == run.tables["checks"]["check"].tolist()
    for name in ("positive", "adds_up", "vacant_is_land", "building_ignored", "rises_with_size"):
        assert checks[name]["verdict"] == "passed"
    assert checks["teardown_level"]["cases"] == run.summary["rows"]["teardown"]
    text = words(report.render(run))
    for part in ("share of a typical home", "level rests on", "Teardowns The", "All checks"):
        assert part in text


def test_a_failed_check_is_beside_the_headline_and_leaves_the_status(sales, tmp_path, capsys):
    run = jobs.value(sales.query("vacant == 0 and teardown == 0"))
    assert deliver(run, tmp_path / "run") == Status.DONE
    headline, failure = capsys.readouterr().out.splitlines()[:2]
    assert headline == run.summary["headline"]
    assert failure.startswith("Failed check (land_sales): The level of the land values rests on no")
    text = words((tmp_path / "run/report.html").read_text("utf-8"))
    order = [headline, "1 check failed", "rests on no land sale", "Sales used"]
    assert sorted(order, key=text.index) == order
    saved = pd.read_csv(tmp_path / "run/checks.csv", index_col="check")
    assert saved["verdict"]["land_sales"] == "failed"


def test_land_sales_alone_are_checked_and_reported(sales):
    run = jobs.value(sales.query("vacant == 1"))
    assert run.summary["checks"]["below_price_paid"]["verdict"] == "not applicable"
    assert "no building values" in words(report.render(run))


@pytest.mark.slow
def test_the_area_model_is_checked_on_values_like_those_of_refits(sales):
    run = jobs.value(sales.query("teardown == 0"), model="areas", sale="", folds=10)
    assert run.summary["checks"]["adds_up"]["verdict"] == "not applicable"
    assert "All checks" in words(report.render(run))
    sold = run.tables["sales"]
    left_out, refitted, seen = (
        np.std(np.log(sold["price"]) - each)
        for each in (np.log(sold["land_value"]), sold["held_out_mean"], sold["log_price_mean"])
    )
    assert abs(left_out - refitted) < left_out - seen


def test_a_run_from_before_the_checks_is_described_as_it_was():
    text = words(report.render(jobs.load(Path(__file__).parents[1] / "stored-runs/value-parcels")))
    assert "Response of improved prices" in text and "carry a share of what location" in text
    assert "All checks" not in text and "typical home" not in text

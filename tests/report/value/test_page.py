import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from jaxland.report import render

pytestmark = pytest.mark.filterwarnings("error")


def words(html):
    return " ".join(re.sub(r"<style>.*</style>|<[^>]+>", " ", html, flags=re.DOTALL).split())


def test_the_report_leads_with_the_answer_and_stands_alone(value_run):
    settings = dict(matplotlib.rcParams.copy().find_all("^(?!backend)"))
    html = render(value_run())
    text = words(html)
    order = ["is worth 2.41 billion", "Land value of each parcel", "Neighborhoods, from", "R-hat"]
    assert sorted(order, key=text.index) == order
    assert "first 25 of 40 rows; areas.csv" in text
    assert "sales.csv nominal 2" in text
    assert "differs by 3.9%" in text  # 1.1 ** 0.4 - 1
    assert "worth 1.52 times as much" in text  # 2 ** (1 - 0.4)
    assert "did not converge" not in text and "leaves out" not in text
    assert html.count("<img") == 13
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', html))
    assert dict(matplotlib.rcParams.find_all("^(?!backend)")) == settings


def test_users_text_stays_text(value_run):
    run, text = value_run(areas=5), r"<script>$\oops{{ 1 + 1 }}$"
    run.summary.update(headline=text, notes=[text])
    run.tables["areas"]["neighborhood"] = run.tables["excluded"]["reason"] = text
    run.tables["sales"]["row"] = text
    html = render(run)
    assert "<script" not in html
    assert html.count(r"&lt;script&gt;$\oops{{ 1 + 1 }}$") == 1 + 1 + 5 + 2


@pytest.mark.parametrize("areas", [1, 2])
def test_a_bare_unconverged_run_is_reported_without_nan(value_run, areas):
    run = value_run(areas=areas)
    del run.summary["parcels"], run.tables["parcels"], run.tables["years"]
    run.tables["excluded"] = run.tables["excluded"].iloc[:0]
    run.tables["areas"]["efficiency_gain"] = np.nan
    run.summary["sampling"].update(max_rhat=np.nan, min_ess=np.nan)
    run.summary["parameters"]["phi"].update(rhat=np.nan)
    absent = dict.fromkeys(["unshrunken", "median_efficiency_gain", "value_year"])
    summary = run.summary | absent | {"converged": False, "units": "metric"}
    text = words(render(replace(run, summary=summary)))
    assert text.index("did not converge") < text.index("is worth")
    assert "per m²" in text and "sq ft" not in text
    assert not re.search(r"\b(nan|None|inf)\b", text)


def test_parcels_missing_from_the_total_are_counted(value_run):
    run = value_run(areas=5, parcels=5)
    run.summary["parcels"].update(valued=0, median=None)
    run.tables["parcels"][["land_value", "land_value_lower", "land_value_upper"]] = np.nan
    assert "leaves out 5 of the 5 parcels" in words(render(run))


def test_cross_validation_is_reported(value_run):
    run = value_run(areas=5, parcels=5)
    test = {"folds": 5, "sales": 30, "rmse": 0.7, "mae": 0.5, "coverage": 0.87, "log_score": -1.0}
    run.summary["cross_validation"] = test
    run.tables["sales"] = run.tables["sales"].assign(held_out_mean=11.0, held_out_sd=0.7)
    text = words(render(run))
    assert "intervals held 87% of the prices" in text and "had not seen their sales" in text


def test_nothing_is_claimed_of_improved_sales_when_there_are_none(value_run):
    run = value_run(areas=5, parcels=5)
    run.summary["rows"]["improved"] = 0
    text = words(render(run))
    assert "vacant sales alone" in text and "Improved prices follow" not in text

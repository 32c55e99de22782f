import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, jobs, report
from jaxland.cli import main
from jaxland.jobs._shared.ratio_study import ratio_summary
from jaxland.report.common.blocks import Page, to_html
from jaxland.report.ratios import ratio_section


def sales(seed=0, tilt=0.0, size=250):
    rng = np.random.default_rng(seed)
    price = rng.lognormal(12.5, 0.6, size)
    assessed = price * (price / np.exp(12.5)) ** tilt * rng.lognormal(0, 0.1, size)
    names = rng.choice(["01", "$x^{$ <b>", None], size)
    return pd.DataFrame({"price": price, "total_value": assessed, "neighborhood": names})


def study(table, **options):
    return jobs.ratios(table, resamples=200, **options)


def test_groups_hold_every_sale_and_have_their_own_figures():
    table = sales()
    groups = study(table).tables["groups"].set_index(["by", "group"])
    assert (groups.groupby("by")["sales"].sum() == 250).all()
    ratio = table["total_value"] / table["price"]
    expected = ratio.groupby(table["neighborhood"].fillna("(blank)")).median()
    assert_allclose(groups.loc["neighborhood", "median"][expected.index], expected)
    expected = ratio.groupby(pd.qcut(table["price"], 10, labels=False)).median()
    assert_allclose(groups.loc["price_decile", "median"], expected)


def test_verdicts_follow_the_ranges():
    fair, tilted = (study(sales(tilt=tilt)).summary for tilt in (0, -0.25))
    assert {fair[f"{name}_verdict"] for name in fair["ranges"]} == {"meets"}
    assert {tilted[f"{name}_verdict"] for name in ("prd", "prb", "mki")} == {"misses"}
    assert "Cheap properties are assessed more heavily" in tilted["headline"]
    fraction = sales().eval("total_value = 0.4 * total_value")
    assert study(fraction).summary["median_verdict"] == "misses"
    assert study(fraction, assessment_level=0.4).summary["median_verdict"] == "meets"


@pytest.mark.slow
def test_intervals_cover_the_truth():
    cod = 100 * np.abs(np.random.default_rng(0).lognormal(0, 0.1, 10**6) - 1).mean()
    found = pd.DataFrame(study(sales(seed), level=0.8, seed=seed).summary for seed in range(60))
    for name, truth in ("median", 1), ("cod", cod), ("prd", 1):
        covered = (found[f"{name}_lower"] < truth) & (truth < found[f"{name}_upper"])
        assert 0.65 < covered.mean() < 0.95


def test_rows_are_listed_when_invalid_trimmed_or_screened():
    table = sales()
    table.loc[:3, "total_value"] = [0, np.nan, 9 * table["price"][2], 1]
    table.loc[3, "price"] = 1
    rules = ["invalid_assessed", "missing_total_value"]
    table = table.rename(columns={"price": "Paid"})
    assert list(study(table, price="paid").tables["excluded"]["rule"]) == rules
    run = study(table, price="Paid", trim=3, screen="default")
    assert list(run.tables["excluded"]["rule"][:3]) == [*rules, "outlier"]
    assert list(run.tables["excluded"]["row"]) == [2, 3, 4, 5]
    assert run.summary["rows"] == {"read": 250, "used": 246, "excluded": 4}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"price": "prise"}, "no column 'prise'"),
        ({"assessed": "price"}, "both name"),
        ({"assessed": "neighborhood"}, "does not hold numbers"),
        ({"assessed": "nothing"}, "fewer than two usable sales"),
        ({"trim": -1}, "--trim"),
        ({"kind": "farm"}, "--kind"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        study(sales().assign(nothing=0), **options)


def test_the_command_writes_the_contract(tmp_path):
    sales().rename(columns={"total_value": "AV 2024"}).to_csv(tmp_path / "s.csv", index=False)
    options = ["--assessed", "AV 2024", "--price", "price", "--resamples", "200"]
    assert main(["ratios", str(tmp_path / "s.csv"), *options, "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert {"median", "cod", "prd", "prb", "devices"} <= set(summary)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page
    assert report.render(jobs.load(tmp_path / "out")) == page


def test_a_models_estimates_make_a_section_of_its_report():
    table = sales(tilt=-0.25)
    found = ratio_summary(table["total_value"], table["price"], kind="vacant")
    stored = jobs.Run("value", {"converged": True, "study": found}).summary["study"]
    assert_allclose(stored["prb"], study(table).summary["prb"])
    page = to_html(Page("", "", True, [], [ratio_section(stored, "Estimates")]))
    assert "5 to 25" in page and "out of range" in page
    assert not ratio_section(ratio_summary([1, np.nan], [1, 2]), "Estimates").blocks


@pytest.mark.filterwarnings("ignore:::assesspy")
def test_easthamptons_roll_against_its_sales_agrees_with_assesspy(shared):
    assesspy = pytest.importorskip("assesspy")
    sold, roll = (
        pd.read_csv(shared / f"data/easthampton_{x}.csv.gz") for x in ("sales", "parcels")
    )
    table = sold.merge(roll[["parcel_id", "total_value"]]).query("total_value > 0")
    summary = jobs.ratios(table, resamples=0, screen="none").summary
    assessed, price = table[["total_value", "price"]].to_numpy(float).T
    for name in "cod", "prd", "prb":
        assert_allclose(summary[name], getattr(assesspy, name)(assessed, price))
    evened = table.groupby("price")["total_value"].transform("mean").to_numpy()
    assert_allclose(summary["mki"], assesspy.mki(evened, price))


def test_a_simulated_countys_sales_are_assessed_at_its_stated_level():
    sales = jobs.simulate("county", areas=4, vacant=20, improved=230, parcels=0).files["sales.csv"]
    assert jobs.ratios(sales, resamples=0).summary["median"] == pytest.approx(0.8, abs=0.03)


def test_a_cod_under_five_and_a_prb_beyond_a_tenth_are_named():
    price = np.geomspace(1e5, 1e6, 200)
    chased = jobs.ratios(pd.DataFrame({"price": price, "total_value": price + 1}), resamples=0)
    assert chased.summary["cod_suggests_chasing"] and "sales chasing" in chased.summary["headline"]
    tilted = pd.DataFrame({"price": price, "total_value": 25 * price**0.75})
    found = jobs.ratios(tilted, kind="rural", resamples=0).summary
    assert found["prb_unacceptable"] and "unacceptable" in found["headline"]
    assert found["ranges"]["cod"] == [5, 20] and not found["vertical_equity_disagrees"]

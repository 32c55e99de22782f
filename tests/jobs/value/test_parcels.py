"""`value` with the parcel model, `predict` and `explain`, on a simulated county."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxland import InputError, jobs, report
from jaxland.core.latent.posterior import condition
from jaxland.jobs._value.draws import land_draws
from jaxland.jobs._value.parcels.stored import Model
from jaxland.parcels import simulate
from jaxland.parcels.bases import subset
from jaxland.parcels.land_rows import land_rows
from jaxland.parcels.layout import under

PLANTED = [5, 50, 400, 900]


@pytest.fixture(scope="module")
def county():
    made = simulate(3, parcels=1200, vacant=200, improved=800, areas=8, years=3)
    sales, roll = pd.DataFrame(made.sales), pd.DataFrame(made.parcels)
    sales.loc[PLANTED, "price"] *= [1e-5, 100, 0.05, 10]
    roll["zoning"] = np.where(np.arange(len(roll)) % 3, "R", "<b>=C")
    sales["zoning"] = roll.set_index("parcel_id")["zoning"][sales["parcel_id"]].to_numpy()
    sales.loc[300:330, "floor_area"] = np.nan
    sales["ppsf"] = sales["price"] / sales["lot_size"]
    roll["land_value"], roll["total_value"] = made.land_value / 2, made.land_value * 9
    roll.loc[7, ["land_value", "total_value"]] /= 100
    roll.loc[8, "lot_size"] *= 500
    roll.loc[9, ["longitude", "latitude"]] = np.nan
    roll.loc[10, ["longitude", "latitude", "neighborhood"]] = np.nan
    return sales, roll, made


@pytest.fixture(scope="module")
def run(county):
    return jobs.value(county[0], parcels=county[1], folds=2, screen="none")


def test_values_follow_the_truth(county, run):
    values, truth = run.tables["parcels"], county[2].land_value
    assert run.converged
    assert run.summary["model"] == "parcels"
    assert np.log(values["land_value"] / truth).var() < np.log(truth).var() / 2
    assert (
        (values["land_value_lower"] < truth) & (truth < values["land_value_upper"])
    ).mean() > 0.8
    assert 0.84 < run.summary["cross_validation"]["coverage"] < 0.96
    assert run.summary["cross_validation"]["rmse"] > run.summary["leave_one_out"]["rmse"] - 0.02
    assert "Columns not used: ppsf" in " ".join(run.summary["notes"])
    index = run.tables["index"]
    assert index["land_index"].iloc[-1] == pytest.approx(1, abs=1e-6)
    truth = np.exp(county[2].index - county[2].index[-1])[-12:-1]
    assert ((index["lower"][-12:-1] < truth) & (truth < index["upper"][-12:-1])).mean() > 0.6


def test_no_parcel_is_lost(run):
    values = run.tables["parcels"]
    assert values["land_value"].isna().to_numpy().nonzero()[0].tolist() == [10]
    assert "neither" in values["note"][10]
    assert "no coordinates" in values["note"][9]
    assert len(run.tables["excluded"]) == 1


def test_the_lists_hold_what_was_planted(run):
    suspects = run.tables["suspect_sales"]["row"] - 2
    assert set(PLANTED) <= set(suspects[:6])
    assert len(suspects) < 20
    assert run.tables["roll_differences"]["parcel_id"][:2].tolist().count("00000007") == 1
    assert run.tables["above_total"]["parcel_id"][:2].tolist().count("00000007") == 1
    assert run.tables["unlike_sales"]["parcel_id"][0] == "00000008"
    wanted = run.tables["wanted_sales"]
    assert (wanted["sd_after"] < wanted["log_index_sd"]).all()


def test_contributions_add_up_to_the_log_value(run):
    parts = run.tables["contributions"].drop(columns=["parcel_id", "log_land_value"])
    total = parts.sum(axis=1, skipna=False)
    np.testing.assert_allclose(total, np.log(run.tables["parcels"]["land_value"]), atol=1e-12)


def test_a_stored_run_predicts_and_explains_the_same(county, run, tmp_path):
    run.save(tmp_path, report.render(run))
    assert "<b>=C" not in (tmp_path / "report.html").read_text()
    again = jobs.predict(tmp_path, county[1])
    np.testing.assert_allclose(again["land_value"], run.tables["parcels"]["land_value"], rtol=1e-9)
    page = jobs.explain(tmp_path, "00000020")
    assert sum(page.summary["contributions"].values()) == pytest.approx(
        page.summary["log_land_value"]
    )
    assert page.summary["land_value"] == pytest.approx(again["land_value"][20])
    assert "The sales that counted most" in report.render(page)


def nudged(equation, own):
    """The equation, had its sales' log prices been higher by `own`."""
    said, fitted = equation.evidence, equation.fitted
    said = replace(said, response=said.response + equation.tiling.to_tiles(own))
    found = condition(fitted.terms, equation._sources.tile, fitted.setting.amplitudes, said)[0]
    return replace(equation, evidence=said, fitted=replace(fitted, posterior=found))


def with_known_hyperparameters(equation):
    fitted = equation.fitted
    drift, absorbed = jax.tree.map(np.zeros_like, (fitted.drift, fitted.absorbed))
    return replace(equation, fitted=replace(fitted, drift=drift, absorbed=absorbed))


def test_a_sales_weight_is_the_response_to_its_price(run):
    """Through both equations and the ceiling, by differences."""
    page, model = jobs.explain(run, "00000020"), Model.restore(run).fitted
    # Row 10 of the roll has no value, so it is not stored.
    lot, built = subset(under("roll.", run.fit), [19]), model.sales["improved"]
    listed = page.tables["sales"].groupby("vacant").head(1)
    rows = pd.Index(run.fit["sold.row"]).get_indexer(listed["row"])
    np.testing.assert_allclose(listed["weight"], model.weights(lot)[rows])
    first, second = map(with_known_hyperparameters, (model.improved.equation, model.land_equation))
    model = replace(model, improved=replace(model.improved, equation=first), land_equation=second)
    for row in rows:
        nudge = 1e-3 * (np.arange(len(built)) == row)
        improved = replace(model.improved, equation=nudged(model.improved.equation, nudge[built]))
        old, new = (
            land_rows(subset(model.sales, ~built), each, model.surroundings, model.prior)
            for each in (model.improved, improved)
        )
        # Sites that rise leave the land sales less to explain.
        rise = model.slopes_at(old) * (new["house"] - new["market"] - old["house"] + old["market"])
        rise += model.market_slope * (new["market"] - old["market"])
        land = nudged(model.land_equation, nudge[~built] - rise)
        after = replace(model, improved=improved, land_equation=land).land(lot)
        found = (after.log_value - model.land(lot).log_value) / 1e-3
        assert found == pytest.approx(model.weights(lot)[row], rel=1e-2)


def test_joint_draws_agree_with_the_values_and_move_together(county, run):
    roll, values = county[1], run.tables["parcels"]
    draws = land_draws(run, roll, 1000, 0)
    logs = draws[:]
    assert draws.reasons[10] and np.isnan(logs[10]).all()
    np.testing.assert_array_equal(draws[20:30], logs[20:30])
    width = np.log(values["land_value_upper"] / values["land_value_lower"]) / 3.29
    np.testing.assert_allclose(logs.std(axis=1), width, rtol=0.1)
    place = roll[["longitude", "latitude"]].to_numpy()[11:]
    order = np.argsort(np.linalg.norm(place - place[0], axis=1))
    together = np.corrcoef(logs[11:])[0][order]
    assert together[1:6].mean() > together[-100:].mean() + 0.2


def test_a_wrong_price_counts_for_next_to_nothing(county, run):
    weights = (
        jobs.explain(run, county[0]["parcel_id"][5]).tables["sales"].set_index("row")["weight"]
    )
    assert weights.get(5 + 2, 0) < weights.max() / 10


@settings(max_examples=4)
@given(st.floats(100, 1e6), st.integers(1800, 2030))
def test_a_building_never_changes_the_land_value(county, run, floor_area, year_built):
    lots = county[1].iloc[20:30].assign(vacant=0, floor_area=floor_area, year_built=year_built)
    expected = run.tables["parcels"]["land_value"][20:30]
    np.testing.assert_allclose(jobs.predict(run, lots)["land_value"], expected, rtol=1e-9)


def test_what_is_new_gets_a_wider_interval(county, run):
    lot = county[1].iloc[[20]].assign(date="2016-06-01")
    changes = {"neighborhood": "new", "date": "2040-01-01", "zoning": "new", "longitude": -89.0}
    lots = pd.concat([lot, *(lot.assign(**{name: new}) for name, new in changes.items())])
    found = jobs.predict(run, lots)
    width = (found["land_value_upper"] / found["land_value_lower"]).to_numpy()
    assert (width[1:] > width[0]).all()


def test_an_unknown_parcel_gets_the_nearest_identifiers(run):
    with pytest.raises(InputError, match=r"nearest identifiers are .*00000123"):
        jobs.explain(run, "0000123x")
    with pytest.raises(InputError, match="no value in this run: neither"):
        jobs.explain(
            replace(run, fit=run.fit | {"names.parcel": run.fit["names.area"]}), "00000010"
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "trend"}, "trends"),
        ({"vary": ["gradients", "trend"]}, "trends"),
        ({"model": "areas", "time": "walk"}, "need --model parcels"),
        ({"land_share": 30}, "between 0 and 1"),
        ({"model": "areas", "land_share": 0.3}, "needs --model parcels"),
        ({"model": "parcels", "priors": "paper"}, "needs --model areas"),
    ],
)
def test_options_that_cannot_hold_are_refused(county, options, message):
    with pytest.raises(InputError, match=message):
        jobs.value(county[0], **options)


def test_vacant_sales_alone_with_no_neighborhood_or_identifier(county):
    sales = county[0].query("vacant == 1").drop(columns=["neighborhood", "parcel_id"])
    run = jobs.value(sales, parcels=county[1], land="zoning + log(lot_size)", time="year")
    errors = np.log(run.tables["parcels"]["land_value"] / county[2].land_value).dropna()
    assert np.median(np.abs(errors)) < 0.3
    assert run.tables["index"]["year"].tolist() == [2015, 2016, 2017]
    assert "zone 1" in report.render(run)

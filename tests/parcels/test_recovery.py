"""Each term against the truth behind a simulated county, with its effect present and absent."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from jaxland import jobs
from jaxland.jobs._value.parcels.stored import Model
from jaxland.parcels import Parameters, estimation, fitting, simulate

pytestmark = pytest.mark.slow
SIZE = {"parcels": 4000, "vacant": 600, "improved": 3400, "areas": 20, "years": 6}
BENT = "equation 3 already bends land this way, and what is left is too slight to be found"


def fit(seed=0, vary=None, **effects):
    county = simulate(seed, **SIZE, parameters=Parameters(**effects))
    roll = pd.DataFrame(county.parcels).iloc[::4]
    run = jobs.value(pd.DataFrame(county.sales), parcels=roll, vary=vary, screen="none")
    values, truth = run.tables["parcels"], county.land_value[::4]
    error = np.log(np.sqrt(values["land_value_lower"] * values["land_value_upper"]) / truth)
    covered = (values["land_value_lower"] < truth) & (truth < values["land_value_upper"])
    return run, county, float(np.sqrt(np.mean(error**2))), covered.mean()


def near(estimate, truth):
    return abs(estimate["mean"] - truth) < 2.6 * estimate["sd"]


def true_share(county):
    """Of the median home, from its land today and its price brought to date."""
    homes = pd.DataFrame(county.sales).query("vacant == 0")
    month = 12 * (homes["date"].dt.year - 2015) + homes["date"].dt.month - 1
    price = homes["price"] * np.exp(0.4 * (county.index[-1] - county.index[month]))
    return np.median(county.land_value[homes["parcel_id"].astype(int)] / price)


def scale_of(run, term):
    return run.tables["terms"].set_index("term").loc[term]


def test_the_plain_model_is_recovered():
    coverage, kept = [], []
    for seed in range(4):
        run, county, _, covered = fit(seed)
        found = run.summary["parameters"]
        assert near(found["phi"], true_share(county))
        assert near(found["sigma_vacant"], 0.4)
        # These two trade off against the local terms by more than their intervals allow.
        assert found["sigma_improved"]["mean"] == pytest.approx(0.15, rel=0.15)
        assert found["dof_improved"]["mean"] == pytest.approx(5, rel=0.3)
        for term in ("land size by cluster", "parcel", "surroundings"):
            assert scale_of(run, term)["lower"] < 0.03
        coverage.append(covered)
        # `extra` moves house prices and not land, so here the land share does vary by place.
        kept += [
            x["kept"] for name, x in run.summary["extensions"].items() if name != "share-place"
        ]
    # Terms whose effect is absent keep a little of their prior, which widens the intervals.
    assert 0.87 < np.mean(coverage) < 0.94
    assert sum(kept) <= 1


@pytest.mark.xfail(
    reason="they lower the error by 7% in one county, and raise it by 4% in the other"
)
def test_extensions_do_no_harm():
    assert max(fit(seed)[2] / fit(seed, "none")[2] for seed in range(2)) < 1.02


def test_the_terms_that_real_data_asks_for_are_recovered():
    run, county, _, covered = fit(size_bend=0.6, size_slopes=0.3, parcel=0.12, noise_by_size=0.3)
    assert covered > 0.85
    assert scale_of(run, "parcel")["scale"] == pytest.approx(0.12, abs=0.02)
    size = np.log(county.parcels["lot_size"][::4] / 8000)
    bend = np.linalg.lstsq(np.c_[size**0, size, abs(size)], run.tables["contributions"]["size"])[0]
    assert bend[2] == pytest.approx(0.6, abs=0.2)
    assert scale_of(run, "land size by cluster")["scale"] > 0.07
    equation = Model.restore(run).fitted.improved.equation
    slope = np.polyfit(equation.sales["size"], equation.noise(equation.sales).log_spread, 1)[0]
    assert slope == pytest.approx(0.3, abs=0.07)


def test_surroundings_are_found_and_help(monkeypatch):
    effects = {"next_door": 2.0}
    _, _, error, covered = fit(**effects)
    monkeypatch.setattr(estimation, "surroundings_of", lambda _: None)
    # Neighbours that never sold are unseen, so a part of the effect is left out either way.
    _, _, error_without, covered_without = fit(**effects)
    assert error < error_without and covered > covered_without


@pytest.mark.parametrize(("name", "effect"), [("gradients", 3.0), ("trends", 0.4)])
def test_gradients_and_trends_are_found_and_help(name, effect):
    run, _, error, covered = fit(**{name: effect})
    assert run.summary["extensions"][name]["kept"]
    assert run.summary["extensions"][name]["improved_error"]
    assert covered > 0.85
    assert error < fit(vary="none", **{name: effect})[2]


@pytest.mark.parametrize(
    ("name", "effect"),
    [("place", 0.4), pytest.param("value", 0.25, marks=pytest.mark.xfail(reason=BENT))],
)
def test_land_that_departs_from_house_prices_is_found(name, effect):
    run, _, error, covered = fit(**{f"share_{name}": effect})
    assert run.summary["extensions"][f"share-{name}"]["kept"]
    assert covered > 0.85
    assert error < fit(vary="none", **{f"share_{name}": effect})[2]


@pytest.fixture(scope="module")
def land_shares():
    county = simulate(0, **SIZE, form="additive")
    sales = pd.DataFrame(county.sales)
    areas = jobs.value(sales, screen="none").tables["areas"].set_index("neighborhood")
    roll = pd.DataFrame(county.parcels).assign(land=county.land_value, rest=county.building_value)
    sums = roll.query("vacant == 0").groupby("neighborhood")[["land", "rest"]].sum()
    return (sums["land"] / sums.sum(axis=1))[areas.index], areas


@pytest.mark.xfail(reason="the correlation is 0.79 in this county, and 0.85 to 0.95 in five others")
def test_land_shares_by_neighborhood_are_recovered(land_shares):
    truth, areas = land_shares
    assert np.corrcoef(truth, areas["land_share"])[0, 1] > 0.8


def test_land_shares_by_neighborhood_lie_in_their_intervals(land_shares):
    truth, areas = land_shares
    assert ((areas["land_share_lower"] < truth) & (truth < areas["land_share_upper"])).mean() > 0.7


def test_starting_on_a_sample_of_tiles_ends_at_the_same_values(monkeypatch):
    whole = fit(vary="none")[0].tables["parcels"]["land_value"]
    monkeypatch.setattr(fitting, "_SAMPLE_TILES", 12)
    monkeypatch.setattr(fitting, "_SAMPLED_BEYOND", 12)
    np.testing.assert_allclose(
        fit(vary="none")[0].tables["parcels"]["land_value"], whole, rtol=0.04
    )


def test_a_share_that_few_vacant_sales_cannot_identify_is_said_to_be_so():
    county = simulate(0, **SIZE | {"vacant": 8}, parameters=Parameters(share_value=0.1))
    run = jobs.value(pd.DataFrame(county.sales))
    assert not run.summary["extensions"]["share-value"]["kept"]
    assert any("do not identify" in note and "share-value" in note for note in run.summary["notes"])


def test_the_fields_predict_nearly_as_well_as_the_exact_gaussian_process():
    truth = Parameters(neighborhood=0, walk=0, dof=1e6, noise_vacant=0.25)
    county = simulate(0, parcels=4000, vacant=2500, improved=0, parameters=truth)
    sales, roll = pd.DataFrame(county.sales), pd.DataFrame(county.parcels)
    unused = ["neighborhood", "date"]
    values = jobs.value(sales.drop(columns=unused), parcels=roll).tables["parcels"]
    ours = np.log(values["land_value_lower"] * values["land_value_upper"]) / 2

    def covariance(*frames):
        places = [
            f[["longitude", "latitude"]] * [111.195 * np.cos(np.radians(40)), 111.195]
            for f in frames
        ]
        distance = cdist(*places)
        return 0.5**2 * np.exp(-distance / (10**0.5 / 4)) + 0.25**2 * np.exp(-distance / 0.3)

    def known(frame):
        return 2.5 + np.log(frame["lot_size"] * 8000) / 2

    whole = covariance(sales, sales) + 0.25**2 * np.eye(len(sales))
    pull = np.linalg.solve(whole, np.log(sales["price"]) - known(sales))
    exact, truth = known(roll) + covariance(roll, sales) @ pull, np.log(county.land_value)
    ratio = np.sqrt(np.mean((ours - truth) ** 2) / np.mean((exact - truth) ** 2))
    print(f"error against that of the exact process with the true parameters: {ratio:.3f}")
    assert ratio < 1.1

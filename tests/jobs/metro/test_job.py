"""`jaxland metro` on one small nation, changed in ways that keep its compiled shapes."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, jobs, metro, report
from jaxland.cli import main
from jaxland.core import great_circle
from jaxland.jobs._metro import validation
from jaxland.jobs._metro.centres import Cities
from jaxland.jobs._metro.inputs import read_inputs
from jaxland.report.common import charts
from jaxland.report.metro.charts import index
from jaxland.runs import checkpoints
from jaxland.tables import Reading

FORMULA = "log(lot_size) + log_coast"
SERIES = pd.DataFrame({"year": [2005, 2006, 2007, 2020], "residual": [4e11, 5e11, 3e11, 1.0]})


@pytest.fixture(scope="module")
def files():
    simulated = jobs.simulate("metro", seed=1, cities=28, sales=2100, years=3, unsold=1).files
    return {name.split(".")[0]: content for name, content in simulated.items()}


@pytest.fixture(scope="module")
def fit(files):
    given = {name: files[name] for name in ("sales", "cities", "tracts")}
    given |= {"formula": FORMULA, "degree": 2, "screen": "none"}
    return lambda **changes: jobs.metro(**given | changes)


@pytest.fixture(scope="module")
def run(fit):
    return fit(series=SERIES)


def test_the_truth_is_recovered(run, files):
    sigma = run.summary["parameters"]["sigma_error"]
    assert run.converged and abs(sigma["mean"] - 0.94) < 0.05 and 0.01 < sigma["sd"] < 0.02
    coefficients = run.tables["coefficients"].set_index("term")
    truth = {"log_coast": -0.052, "year 2006": 0.08, "year 2007": 0.01}
    for term, value in truth.items():
        assert abs(coefficients["mean"][term] - value) < 3 * coefficients["sd"][term]
    cities, true = run.tables["cities"], files["true_totals"]["total_value"]
    assert true.between(cities["total_value_lower"], cities["total_value_upper"]).mean() > 0.75


def test_totals_add_up_from_tracts_to_the_nation(run):
    tracts, cities, totals = (run.tables[name] for name in ("tracts", "cities", "totals"))
    latest = cities[cities["year"] == 2007].set_index("city")
    assert_allclose(tracts["total_value"], tracts["value_2007"] * tracts["urban_area"] * 5280**2)
    assert_allclose(tracts.groupby("city")["total_value"].sum(), latest["total_value"])
    beyond = tracts["distance"] > tracts["city"].map(latest["farthest_sale"]).fillna(-1)
    share = (tracts["total_value"] * beyond).groupby(tracts["city"]).sum() / latest["total_value"]
    assert_allclose(latest["extrapolated_share"], share, atol=1e-12)
    groups = totals[totals["level"] == "group"]
    assert_allclose(groups["total_value"], cities.groupby(["group", "year"])["total_value"].sum())
    nation = cities.groupby("year")["total_value"].sum()
    assert_allclose([year["index"] for year in run.summary["nation"]], 100 * nation / nation[2005])
    assert_allclose(latest["average_value"] * latest["urban_area"] * 5280**2, latest["total_value"])


def test_a_tract_whose_lots_are_known_has_the_log_normal_mean(fit, files):
    tracts = files["tracts"].assign(lot_size=9000.0)
    run = fit(tracts=tracts)
    # The paper's correction takes the shared coefficients as known.
    run.fit["covariance"] = 0 * run.fit["covariance"]

    def mean(lots):
        found = jobs.predict(run, lots)
        return np.exp(found["log_price_mean"] + found["log_price_sd"] ** 2 / 2) / 9000

    for year in (2005, 2007):
        assert_allclose(
            run.tables["tracts"][f"value_{year}"], mean(tracts.assign(date=f"{year}-07-01"))
        )
    nearest = tracts.loc[run.tables["tracts"].groupby("city")["distance"].idxmin()]
    central, outer = (mean(nearest.assign(distance=miles)) for miles in (0.5, 10))
    latest = run.tables["cities"].query("year == 2007")
    assert_allclose(latest[["central_value", "ratio"]].T, [central, central / outer])


def test_gradients_are_the_curves_that_predict(run, files):
    city, miles = "0003", np.array([0.0, 2, 7])
    sales, terms = files["sales"], run.tables["gradients"].query("city == @city").head(3)
    typical = {"lot_size": np.exp(np.log(sales["lot_size"]).mean()), "date": "2005-07-01"}
    lots = pd.DataFrame(
        {"city": city, "distance": miles, "log_coast": sales["log_coast"].mean(), **typical}
    )
    found = jobs.predict(run, lots)
    curve = np.polyval(terms["mean"][::-1], np.log1p(miles))
    assert_allclose(found["log_price_mean"] - np.log(typical["lot_size"]), curve)
    noise = run.summary["parameters"]["sigma_error"]["mean"]
    assert_allclose(found["log_price_sd"][0], np.hypot(terms["sd"].iloc[0], noise))


def test_new_cities_and_years_get_the_meta_city_and_wider_intervals(run):
    busiest = run.tables["rankings"].sort_values("sales").iloc[-1]
    lots = pd.DataFrame({"city": [busiest.city, "new", "new", busiest.city, "new"]}).assign(
        urban_area=[None, 80, None, None, 80],
        distance=[3, 3, 3, 3, None],
        date=["2005-03-01"] * 3 + ["2015-03-01"] * 2,
        lot_size=5000,
        log_coast=2.0,
    )
    found, term = jobs.predict(run, lots), run.tables["coefficients"]["mean"].to_numpy()
    powers, size = np.log1p(3) ** np.arange(3), np.log(5000)
    columns = [*powers, 0, 0, *(powers * np.log(80)), size, 2]
    assert_allclose(found["log_price_mean"][1], size + term @ columns)
    known, new, unsized, later, _ = found["log_price_sd"]
    assert known < new < unsized and known < later and np.isnan(found["log_price_sd"][4])
    words = ["", "no sale in the fit", "no urban_area", "a year with no sales", "no distance"]
    assert all(word in note for word, note in zip(words, found["note"], strict=True))


def test_a_city_of_unknown_size_is_a_mixture_of_the_listed_sizes(run):
    lot = {"city": "new", "distance": 3, "lot_size": 5000, "log_coast": 2.0, "year": 2005}
    sized = jobs.predict(run, run.tables["rankings"][["urban_area"]].assign(**lot))
    unsized = jobs.predict(run, pd.DataFrame([lot])).iloc[0]
    assert_allclose(unsized["log_price_mean"], sized["log_price_mean"].mean())
    variance = sized["log_price_mean"].var(ddof=0) + (sized["log_price_sd"] ** 2).mean()
    assert_allclose(unsized["log_price_sd"] ** 2, variance, rtol=0.02)
    dated = jobs.predict(run, pd.DataFrame([lot]).assign(year=2007, date="2005-03-01"))
    assert_allclose(dated["log_price_mean"], unsized["log_price_mean"])


def test_only_a_tracts_blank_cells_are_imputed(fit, files, run):
    tracts = files["tracts"].assign(lot_size=9000.0)
    is_blank = tracts["city"] < "0010"
    known = fit(tracts=tracts)
    mixed = fit(tracts=tracts.assign(lot_size=tracts["lot_size"].mask(is_blank)))
    expected = np.where(is_blank, run.tables["tracts"]["value"], known.tables["tracts"]["value"])
    assert_allclose(mixed.tables["tracts"]["value"], expected)
    upper = [each.tables["cities"]["total_value_upper"] for each in (mixed, run, known)]
    assert_allclose(upper[0], np.where(run.tables["cities"]["city"] < "0010", *upper[1:]))
    assert f"lot_size in {is_blank.sum():,}." in " ".join(mixed.summary["notes"])


def test_a_later_series_of_any_name_is_drawn_from_our_index(fit, monkeypatch):
    run = fit(series=pd.DataFrame({"year": [2007, 2006], "level": [3.0, 2], "name": [5.0, 4]}))
    assert list(run.tables["series"].query("series != 'jaxland'")["value"]) == [2, 3, 4, 5]
    drawn = []
    monkeypatch.setattr(charts, "image", lambda axes: drawn.extend(axes.lines) or "")
    index(run)
    assert_allclose(drawn[1].get_ydata(), run.summary["nation"][1]["index"] * np.array([1, 1.5]))


def test_an_interrupted_job_resumes_each_stage(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SHORTEST_SECONDS", 0)
    monkeypatch.setattr(validation, "SPECIFICATIONS", validation.SPECIFICATIONS[:2])
    progress, notes = jobs.Progress(checkpoints=tmp_path), []
    monkeypatch.setattr(progress, "note", notes.append)

    def attempt(seed):
        notes.clear()
        run = fit(cross_validate=True, repeats=3, seed=seed, progress=progress)
        return run.tables, sum("resumed" in note for note in notes)

    (first, none), (second, every), (_, unseeded) = attempt(0), attempt(0), attempt(1)
    assert (none, every, unseeded) == (0, 6, 2)
    for name, table in first.items():
        pd.testing.assert_frame_equal(table, second[name], check_exact=True)


def test_a_job_too_large_for_memory_is_refused(fit, monkeypatch):
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "0.02")
    with pytest.raises(InputError, match="1,000 repeats need about"):
        fit(cross_validate=True, repeats=1000)
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "0.005")
    with pytest.raises(InputError, match="29 cities need about"):
        fit()


def test_series_and_size_regressions(run):
    theirs = run.tables["series"].query("series == 'residual'")
    ours = [year["total_value"] for year in run.summary["nation"]]
    assert_allclose(theirs[["index", "ratio"]].T, [[100, 125, 75], ours / SERIES["residual"][:3]])
    moves = run.tables["volatility"].query("series == 'residual'")
    assert_allclose(moves[["coefficient_of_variation", "peak_to_trough"]], [[0.25, 0.4]])
    assert list(run.tables["excluded"]["rule"]) == ["unknown_year"]
    import statsmodels.formula.api as smf

    peer = smf.ols(
        "np.log(ratio) ~ np.log(urban_area)", run.tables["rankings"].query("sales > 0")
    ).fit()
    line = run.tables["size_regressions"].query("figure == 'ratio'").iloc[0]
    expected = peer.params.iloc[1], peer.bse.iloc[1], peer.rsquared
    assert_allclose([line.elasticity, line.standard_error, line.r_squared], expected)


def test_a_series_by_city_is_compared_across_cities(fit, files):
    run = fit(series=files["true_totals"])
    found = run.summary["series_across_cities"]["total_value"]
    assert found["cities"] == 29 and found["correlation_with_total"] > 0.9
    assert "city by city" in report.render(run)


def test_distance_is_to_the_nearest_centre_unless_given():
    centres = np.array([[-93.27, 44.98], [-93.09, 44.95], [-93.2, 44.9]])
    cities = Cities(pd.Index(["twin", "other"]), np.ones(2), centres, np.array([0, 0, 1]), "us")
    points = np.random.default_rng(0).uniform([-93.4, 44.8], [-93, 45.1], (20, 2))
    lots = pd.DataFrame(points, columns=["longitude", "latitude"]).assign(city="twin")
    found = cities.locate(lots.assign(distance=[7.0] + [np.nan] * 19))["distance"]
    assert_allclose(found, [7, *great_circle(points, centres[:2], 3958.7613).min(axis=1)[1:]])


def test_thin_cities_missing_years_and_missing_cities_are_handled(fit, files):
    sales = files["sales"].assign(distance=np.nan)
    sales = sales[~((sales["city"] == "0001") & sales["city"].duplicated())]
    sales.loc[sales["city"] == "0002", "distance"] = 4.0
    sales.loc[sales["city"] == "0003", "date"] = pd.Timestamp("2006-05-01")
    sales.loc[sales.index[-2:], "city"] = "Atlantis"
    tracts = files["tracts"].query("city != '0004'")
    run = fit(sales=sales, tracts=tracts)
    cities = run.tables["rankings"].set_index("city")
    assert run.converged and cities["sales"]["0001"] == 1
    assert list(cities.index[cities["total_value_upper"].isna()]) == ["0004"]
    assert not cities["unshrunken_identified"][["0001", "0002"]].any()
    assert np.isfinite(cities["unshrunken_central_value"][["0001", "0002", "0003"]]).all()
    assert list(run.tables["excluded"]["rule"]) == ["unknown_city"] * 2
    assert "Atlantis" in report.render(run) and run.summary["nation"][0]["cities"] == 28


def test_cities_that_do_not_differ_put_the_covariance_on_its_boundary(fit, files):
    noise = np.random.default_rng(0).lognormal(size=len(files["sales"]))
    run = fit(sales=files["sales"].assign(price=files["sales"]["lot_size"] * noise))
    assert run.converged and "boundary" in run.summary["notes"][-1]
    year = run.summary["nation"][0]
    assert year["average_value_lower"] < np.exp(0.5) < year["average_value_upper"]


def test_curves_that_explode_far_from_the_sales_give_no_headline_total(fit, files):
    near = np.random.default_rng(0).uniform(0, 0.02, len(files["sales"]))
    run = fit(sales=files["sales"].assign(distance=near))
    assert "Lower --degree" in report.render(run)
    assert run.summary["nation"][0]["extrapolated_share"] == 1


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("sales", lambda t: t[t["city"] < "0004"], "only 3 of the cities"),
        ("sales", lambda t: t.drop(columns="latitude"), "no distance column"),
        ("sales", lambda t: t.assign(city="x" + t["city"]), "city x0001 has no valid row"),
        ("sales", lambda t: t.assign(price=3 * t["lot_size"]), "explain every price"),
        ("sales", lambda t: t.drop_duplicates("city").head(8), "too few for"),
        ("sales", lambda t: t.drop_duplicates("city"), "No city has two sales"),
        ("cities", lambda t: pd.concat([t, t.head(1).assign(urban_area=1)]), "row 31.*urban_area"),
        ("cities", lambda t: t.drop(columns="urban_area"), "no column 'urban_area'"),
        ("cities", lambda t: t.assign(urban_area=0), "no valid row"),
        ("series", lambda _: pd.concat([SERIES, SERIES]), "row 6: that year came earlier"),
        ("series", lambda _: SERIES[["year"]], "a column of numbers"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(fit, files, table, change, message):
    with pytest.raises(InputError, match=message):
        fit(**{table: change(files.get(table))})


def test_the_command_with_a_single_year_no_tracts_and_hostile_names(files, tmp_path):
    name = "=<b>$x^$"
    for table in ("sales", "cities"):
        frame = files[table].replace({"city": {"0001": name}, "group": {"Region 1": name}})
        frame.assign(date="2010-06-01").to_csv(tmp_path / f"{table}.csv", index=False)
    sales, halves = pd.read_csv(tmp_path / "sales.csv", dtype=str), ["a.csv", "b.csv"]
    for start, half in enumerate(halves):
        sales[start::2].to_csv(tmp_path / half, index=False)
    options = ["--cities", f"{tmp_path}/cities.csv", "--formula", "", "--degree", "1"]
    options = [*(f"{tmp_path}/{half}" for half in halves), *options]
    assert main(["metro", *options, "--out", f"{tmp_path}/run"]) == 0
    assert "disc" in json.loads((tmp_path / "run/summary.json").read_text())["headline"]
    assert "<b>" not in (tmp_path / "run/report.html").read_text()
    run = jobs.load(tmp_path / "run")
    assert run.summary["rows"]["read"] == len(sales)
    assert set(run.tables["cities"]["year"]) == {2010} and name in set(run.tables["cities"]["city"])
    assert_allclose(run.tables["tracts"]["urban_area"].sum(), files["cities"]["urban_area"].sum())


def test_cross_validation_follows_the_paper(fit, files, monkeypatch):
    columns = validation.SPECIFICATIONS[:3]  # Each further one only compiles another shape.
    monkeypatch.setattr(validation, "SPECIFICATIONS", columns)
    run = fit(cross_validate=True, repeats=3)
    sales, by_city = files["sales"], run.tables["cross_validation_by_city"]
    counts = pd.crosstab(sales["city"], sales["date"].dt.year)
    assert set(by_city["city"]) == set(counts.index[(counts >= 50).sum(axis=1) >= 2])
    few = run.tables["cross_validation"].query("kept_per_year == 3")
    assert run.converged and few["mse"].idxmin() == 2 and "Keeping 30" in report.render(run)

    inputs = read_inputs(sales, files["cities"], None, FORMULA, Reading(screen="none"))
    split = validation.split_cities(inputs, 3, np.random.default_rng(0).spawn(2)[0])[0]
    years = sales["date"].dt.year.to_numpy()
    assert (np.bincount(years[split.rows[split.kept[0]]] - 2005) == 3).all()
    own = np.column_stack([np.ones(len(sales)), np.log1p(inputs.sold.distance), inputs.sold.year])
    dense = np.hstack(
        [*(own * (inputs.city == c)[:, None] for c in range(28)), inputs.sold.covariates]
    )
    squares = []
    for kept in split.kept[:3]:
        held = np.isin(np.arange(len(sales)), split.rows[~kept])
        slopes = np.linalg.lstsq(dense[~held], inputs.log_price[~held])[0]
        squares.append(np.mean((dense[held] @ slopes - inputs.log_price[held]) ** 2))
    assert_allclose(by_city.query("specification == 2")["mse"].iloc[0], np.mean(squares), 1e-6)
    with pytest.raises(InputError, match="needs a city with 50 sales"):
        fit(sales=sales.groupby("city").head(60), cross_validate=True)


def test_a_simulated_nation_goes_straight_into_the_job(run):
    nation = metro.simulate(1, cities=28, sales=2100, years=3, unsold=1)
    tables = {"cities": nation.cities, "tracts": nation.tracts}
    direct = jobs.metro(nation.sales, **tables, formula=FORMULA, degree=2, screen="none")
    pd.testing.assert_frame_equal(direct.tables["cities"], run.tables["cities"])

"""The metro model against lme4 on Japan, and its intervals against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxland import jobs


def test_japan_matches_lme4(shared):
    sales, cities, tracts = (
        shared / f"data/japan_{n}.csv.gz" for n in ("land", "cities", "tracts")
    )
    options = {"formula": "log(lot_size) + use", "degree": 2, "units": "metric", "screen": "none"}
    run = jobs.metro(sales, cities=cities, tracts=tracts, **options)
    expected = pd.read_csv(shared / "reference/japan_lme4_fitted.csv.gz")["log_price_mean"]
    assert run.converged and len(run.tables["tracts"]) == 17_027
    assert_allclose(run.summary["parameters"]["sigma_error"]["mean"], 0.34212159, atol=1e-6)
    assert_allclose(jobs.predict(run, sales)["log_price_mean"], expected, rtol=0, atol=1e-4)


def covered(seed, **sizes):
    """The share of totals that lie in their intervals, for each kind of place."""
    files = jobs.simulate("metro", seed=seed, **sizes).files
    run = jobs.metro(files["sales.csv"], cities=files["cities.csv"], tracts=files["tracts.csv"])
    assert run.converged
    cities = run.tables["cities"].assign(truth=files["true_totals.csv"]["total_value"])
    sums = [cities.groupby(keys, sort=False)["truth"].sum() for keys in ("year", ["group", "year"])]
    totals = run.tables["totals"].assign(truth=np.concatenate(sums))
    places = pd.concat([cities.assign(level=np.where(cities["sales"], "city", "unsold")), totals])
    inside = places["truth"].between(places["total_value_lower"], places["total_value_upper"])
    return inside.groupby(places["level"]).mean()


@pytest.mark.slow
def test_intervals_on_totals_cover_at_their_stated_rate():
    sizes = {"cities": 90, "sales": 8900, "years": 3, "unsold": 6}
    shares = pd.DataFrame([covered(seed, **sizes) for seed in range(40)])
    assert ((shares.mean() - 0.9).abs() < 0.01 + 2.5 * shares.sem()).all()

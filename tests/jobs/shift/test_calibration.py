"""The chances and intervals of a shift, against the truth behind simulated counties."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxland import jobs, parcels
from jaxland.jobs._shift.example import assessed

pytestmark = pytest.mark.slow
SIZE = {"parcels": 1000, "improved": 600}
REFORM = {"rate": 0.013, "ratio": 4}
LEVEL, COUNTIES = 0.8, 24


@cache
def fitted(simulator, vacant, model, seed):
    """A run, a roll with its buildings, and the true land values."""
    if simulator == "county":
        files = jobs.simulate("county", seed=seed, areas=30, vacant=vacant, **SIZE).files
        sales, roll = files["sales.csv"], files["parcels.csv"]
        land = files["true_land_values.csv"]["land_value"].to_numpy()
    else:
        county = parcels.simulate(seed, areas=10, years=3, vacant=vacant, **SIZE)
        sales, land, rng = (
            pd.DataFrame(county.sales),
            county.land_value,
            np.random.default_rng(seed),
        )
        roll = pd.DataFrame(county.parcels).assign(
            floor_area=rng.lognormal(7.5, 0.35, len(land)),
            age=rng.integers(70, size=len(land)),
            vacant=0,
        )
    options = {"parcels": roll, "draws": 250} if model == "areas" else {}
    return jobs.value(sales, model=model, seed=seed, **options), roll, land


def chances_and_outcomes(simulator, vacant, model, totals, seed):
    run, roll, land = fitted(simulator, vacant, model, seed)
    in_totals = jobs.predict(run, roll)["land_value"] if totals == "from the run" else land
    roll = assessed(roll, in_totals)
    if totals == "true, buildings unrecorded":
        roll = roll.drop(columns=["floor_area", "age", "vacant"])
    found = jobs.shift(roll, run=run, assessment_level=LEVEL, seed=seed, **REFORM)
    truth = jobs.shift(roll.assign(land_value=LEVEL * land), cap_land=True, **REFORM)
    bills, true = found.tables["parcels"], truth.tables["parcels"]
    ends = found.summary["land_rate_lower"], found.summary["land_rate_upper"]
    return pd.DataFrame(
        {
            "chance": bills["probability_pays_more"],
            "pays_more": true["change"] > 0,
            "bill_covered": true["bill_after"].between(
                bills["bill_after_lower"], bills["bill_after_upper"]
            ),
            "rate_covered": ends[0] <= truth.summary["land_rate"] <= ends[1],
            "totals_used": found.summary["footing"]["totals_used"],
        }
    )


def check(*case, within):
    every = pd.concat(chances_and_outcomes(*case, seed) for seed in range(COUNTIES))
    bins = pd.cut(every["chance"], [-1, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1])
    table = every.groupby(bins)[["chance", "pays_more"]].mean()
    print(case, table.T.round(3).to_numpy(), every.mean().round(3).to_dict(), sep="\n")
    assert_allclose(table["pays_more"], table["chance"], atol=within)
    assert every["bill_covered"].mean() == pytest.approx(0.9, abs=within)
    assert every["rate_covered"].mean() > 0.75  # Fewer happen to a 90% interval once in 36 tries.


def missed(*case, reason):
    return pytest.param(case, marks=pytest.mark.xfail(reason=reason))


@pytest.mark.parametrize(
    "case",
    [
        missed("county", 400, "parcels", "true", reason="one bin is too unsure, by 5.6 points"),
        ("county", 90, "parcels", "true"),
        missed("county", 90, "areas", "true", reason="vague priors let noise into lots' features"),
        ("county", 400, "areas", "true"),
        ("county", 400, "areas", "from the run"),
        ("fields", 90, "parcels", "true, buildings unrecorded"),
    ],
    ids=str,
)
def test_probabilities_are_calibrated(case):
    check(*case, within=0.05)

import json

import numpy as np
import pytest

from jaxland import jobs


@pytest.mark.slow
def test_charlottesville_matches_the_reference_posterior(shared):
    run = jobs.value(
        shared / "data/charlottesville_sales.csv.gz",
        priors="paper",
        time="none",
        land="log(lot_size)",
        building="log(floor_area)",
        screen="none",
    )
    reference = shared / "reference/charlottesville_posterior.expected.json"
    assert run.converged
    for name, expected in json.loads(reference.read_text())["parameters"].items():
        found = run.summary["parameters"][name]
        assert found["mean"] == pytest.approx(expected["mean"], abs=0.2 * expected["sd"]), name
        assert found["sd"] == pytest.approx(expected["sd"], rel=0.2), name


@pytest.mark.slow
def test_land_value_intervals_cover_the_truth():
    """A county's parcels err together, so it takes many counties to measure coverage."""
    shares = []
    for seed in range(40):
        sizes = {"areas": 16, "vacant": 120, "improved": 1000, "parcels": 300}
        county = jobs.simulate("county", seed=seed, **sizes).files
        run = jobs.value(
            county["sales.csv"], parcels=county["parcels.csv"], model="areas", seed=seed
        )
        truth, parcels = county["true_land_values.csv"].land_value, run.tables["parcels"]
        shares.append(truth.between(parcels.land_value_lower, parcels.land_value_upper).mean())
    print(f"coverage {np.mean(shares):.3f} ± {np.std(shares) / np.sqrt(len(shares)):.3f}")
    assert 0.87 < np.mean(shares) < 0.93

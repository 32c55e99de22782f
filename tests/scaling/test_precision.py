"""Float32 against float64, within the errors that docs/scaling.md states."""

import inspect
import tomllib

import numpy as np
import pandas as pd
import pytest

from jaxland import InputError, jobs

COMPUTING = set(jobs.__all__) - {"Progress", "Run", "Simulation", "check", "load", "to_arviz"}


@pytest.mark.parametrize("name", sorted(COMPUTING - {"demo", "simulate"}))
def test_every_job_has_the_shared_options(name):
    options = inspect.signature(getattr(jobs, name)).parameters
    assert options["precision"].default == 64 and options["distributed"].default is None


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("shift", {}, "to the cent"),
        ("optimal_tax", {}, "rounding of welfare"),
        ("calibrate", {}, "the check"),
        ("explain", {}, "add up"),
        ("metro", {"cities": "c.csv", "cross_validate": True}, "--cross-validate"),
        ("tax", {"precision": 16}, "32 or 64"),
    ],
)
def test_a_refusal_comes_before_any_reading_and_says_why(name, options, reason):
    with pytest.raises(InputError, match=reason):
        getattr(jobs, name)("absent", **{"precision": 32} | options)


def both(job, *inputs, **options):
    return (job(*inputs, **options, precision=bits) for bits in (32, 64))


def test_a_ratio_study_keeps_five_digits():
    rng = np.random.default_rng(0)
    price = rng.lognormal(12, 0.5, 200).round()
    sales = pd.DataFrame({"price": price, "total_value": price * rng.lognormal(0, 0.1, 200)})
    single, double = both(jobs.ratios, sales, resamples=40)
    for name in ("median", "cod", "prd"):
        assert 0 < abs(single.summary[name] / double.summary[name] - 1) < 1e-5
    assert (single.options["precision"], double.options["precision"]) == (32, 64)


@pytest.mark.slow
def test_a_market_settles_at_the_same_horizon():
    single, double = both(jobs.tax, tomllib.loads(jobs.simulate("market").files["market.toml"]))
    assert single.converged
    assert single.summary["horizon"]["years"] == double.summary["horizon"]["years"]
    for name, exact in double.summary["scenarios"].items():
        for key in ("revenue", "deadweight_loss"):
            assert (
                abs(single.summary["scenarios"][name][key] - exact[key]) <= 1e-4 * exact["revenue"]
            )


@pytest.mark.slow
def test_a_regions_estimates_keep_two_digits():
    single, double = both(jobs.sorting, jobs.simulate("region"), estimate=True)
    assert single.converged
    for name in ("price_elasticity", "income_elasticity", "demand_scale", "augmentation"):
        exact = double.summary["preferences"][name]
        assert single.summary["preferences"][name] == pytest.approx(exact, rel=0.01)

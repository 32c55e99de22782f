import numpy as np
import pandas as pd
import pytest

from jaxland.runs.run import Run

PARAMETERS = {
    "phi": 0.4,
    "sigma_vacant": 0.6,
    "sigma_improved": 0.2,
    "sigma_land": 0.9,
    "range_land": 4.0,
    "sigma_extra": 0.1,
    "range_extra": 2.0,
}


def places(rng, size):
    return {"longitude": rng.normal(-112, 0.1, size), "latitude": rng.normal(33, 0.1, size)}


def with_interval(name, values, width):
    return {name: values, f"{name}_lower": values / width, f"{name}_upper": values * width}


def area_table(rng, size):
    effect, sold = rng.normal(0, 0.9, size), np.arange(size) % 4
    return pd.DataFrame(
        {
            "neighborhood": [f"{area:02}" for area in range(size)],
            **places(rng, size),
            **with_interval("index", 12 * np.exp(effect), rng.uniform(1.1, 2, size)),
            "distance": rng.uniform(0, 20, size),
            "vacant_sales": sold,
            "improved_sales": np.arange(size) % 7 * 20,
            "sample_mean": np.where(sold, 11 * np.exp(effect), np.nan),
            "land_effect": effect,
            "land_effect_sd": 0.2,
            "improved_effect": 0.4 * effect + rng.normal(0, 0.1, size),
            "efficiency_gain": rng.uniform(0, 0.5, size),
            "unshrunken_land_effect": np.where(sold, effect + rng.normal(0, 0.4, size), np.nan),
            "unshrunken_improved_effect": 0.4 * effect,
        }
    )


@pytest.fixture
def value_run():
    """Makes a `value` run with every optional part, without fitting anything."""

    def make(areas=40, parcels=300):
        rng = np.random.default_rng(0)
        log_prices = rng.normal(11, 1, 30)
        roll = {
            **places(rng, parcels),
            **with_interval("land_value", rng.lognormal(11, 1, parcels), 1.4),
            "lot_size": 8000.0,
        }
        sales = {"row": range(2, 32), "price": np.exp(log_prices + rng.normal(0, 0.6, 30))}
        terms = {"equation": ["vacant", "improved"], "term": ["log(lot_size)", "age"]}
        years = {"year": [2020, 2021], "land_index": [0.8, 1], "lower": [0.7, 1], "upper": [0.9, 1]}
        excluded = {"file": "sales.csv", "rule": ["nominal", "duplicate", "nominal"], "reason": "r"}
        tables = {
            "areas": area_table(rng, areas),
            "parcels": pd.DataFrame(roll),
            "sales": pd.DataFrame(sales).assign(log_price_mean=log_prices, log_price_sd=0.6),
            "coefficients": pd.DataFrame(terms).assign(mean=-0.4, sd=0.1, lower=-0.6, upper=-0.2),
            "years": pd.DataFrame(years),
            "excluded": pd.DataFrame(excluded),
        }
        summary = {
            "headline": "The land is worth 2.41 billion.",
            "converged": True,
            "notes": ["Dates were read as month, day, year."],
            "rows": {"read": 1233, "used": 1230, "vacant": 30, "improved": 1200},
            "units": "us",
            "level": 0.9,
            "value_year": 2021,
            "formulas": {"land": "log(lot_size)", "sale": "", "building": "age"},
            "parameters": {
                name: {"mean": mean, "sd": 0.05, "lower": mean - 0.08, "upper": mean + 0.08}
                | {"ess": 1500, "rhat": 1.002}
                for name, mean in PARAMETERS.items()
            },
            "sampling": {"sampler": "collapsed", "chains": 4, "draws": 500, "seconds": 3.2}
            | {"max_rhat": 1.002, "min_ess": 1500},
            "unshrunken": {"phi": 0.33, "r2": 0.8},
            "median_efficiency_gain": 0.25,
            "parcels": {"read": parcels, "valued": parcels, "median": 61234.5}
            | with_interval("land_value", 2.41e9, 1.2),
        }
        fit = {f"draws.{name}": rng.normal(m, 0.05, (4, 500)) for name, m in PARAMETERS.items()}
        inputs = {"sales": {"name": "sales.csv", "sha256": "ab" * 32}}
        return Run("value", summary, tables, fit, seed=0, inputs=inputs)

    return make

"""`jaxland simulate metro`: sales, cities and tracts with a known truth."""

import json

import numpy as np
import pandas as pd

from jaxland import metro
from jaxland.jobs._shared.options import check_count
from jaxland.metro.simulator import FIRST_YEAR
from jaxland.runs.simulation import Simulation


def simulate_metro(
    seed: int, cities: int = 324, sales: int = 68_756, years: int = 6, unsold: int = 0
) -> Simulation:
    check_count("cities", cities, 4, 4000)
    check_count("sales", sales, cities, 5_000_000)
    check_count("years", years, 1, 30)
    check_count("unsold", unsold, 0, 1000)
    nation = metro.simulate(seed, cities=cities, sales=sales, years=years, unsold=unsold)
    totals = {
        "city": nation.cities["city"].repeat(years),
        "year": np.tile(FIRST_YEAR + np.arange(years), cities + unsold),
        "total_value": nation.total_value.ravel(),
    }
    truth = {
        "seed": seed,
        "parameters": {"sigma_error": nation.sigma_error},
        "coefficients": nation.coefficients,
        "year_effects": nation.year_effects.tolist(),
    }
    return Simulation(
        {
            "sales.csv": pd.DataFrame(nation.sales),
            "cities.csv": pd.DataFrame(nation.cities),
            "tracts.csv": pd.DataFrame(nation.tracts).astype({"tract": "str"}),
            "true_totals.csv": pd.DataFrame(totals),
            "truth.json": json.dumps(truth, indent=2) + "\n",
        }
    )

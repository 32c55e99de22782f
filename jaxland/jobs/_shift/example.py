"""Assessed values and a study file for a simulated county."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

REFORM = {"rate": 0.013, "ratio": 4, "phase_in": 5, "assessment_level": 0.8}
STUDY = """\
# From sales to a tax reform and the market's response: jaxland study study.toml

[value]
sales = "sales.csv"

[shift]
roll = "parcels.csv"
rate = {rate}              # today's tax on total value
# levies = "levies.csv"   # in place of rate: a county's levy, and a town's within it
ratio = {ratio}                 # land pays this many times the rate on buildings
phase_in = {phase_in}              # years
assessment_level = {assessment_level}    # the roll's values over market values

[shift.assume]
interest_rate = 0.05
""".format(**REFORM)

LEVIES = pd.DataFrame(
    [("county", "town", 0.009), ("county", "outskirts", 0.009), ("town", "town", 0.006)],
    columns=["levy", "tax_district", "rate"],
)
_COST_OF_FLOOR, _DEPRECIATION = 170, 0.007
_APPRAISAL_ERROR = 0.12


def assessed(
    parcels: pd.DataFrame, land_value: ArrayLike, building: ArrayLike | None = None
) -> pd.DataFrame:
    """The parcels with a `use`, and a `total_value` of true land plus building.

    A `building` that is not given is at its depreciated cost.
    """
    if building is None:
        cost = _COST_OF_FLOOR * parcels["floor_area"] * (1 - _DEPRECIATION) ** parcels["age"]
        building = cost.fillna(0)
    total = REFORM["assessment_level"] * (np.asarray(land_value) + np.asarray(building))
    use = np.where(parcels["vacant"] == 1, "vacant", "house")
    return parcels.assign(use=use, total_value=total.round())


def with_districts(parcels: pd.DataFrame) -> pd.DataFrame:
    """The half of the parcels nearest the county's middle are the town of `LEVIES`."""
    east, north = (parcels[name] - parcels[name].median() for name in ("longitude", "latitude"))
    distance = np.hypot(east * np.cos(np.radians(parcels["latitude"])), north)
    return parcels.assign(tax_district=np.where(distance <= distance.median(), "town", "outskirts"))


def appraised(sales: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The sales with a `total_value` that misses the assessed share of their price at random."""
    error = np.random.default_rng([seed, 1]).lognormal(0, _APPRAISAL_ERROR, len(sales))
    return sales.assign(total_value=np.ceil(REFORM["assessment_level"] * error * sales["price"]))

"""Households sorting over zones whose open space their own choices use up (Walsh, 2004)."""

from jaxland.sorting.compensation import Effects, Welfare, welfare
from jaxland.sorting.conversion import SupplyFit, fit_supply
from jaxland.sorting.distance import quartile_errors
from jaxland.sorting.first_stage import PreferenceFit, fit_preferences
from jaxland.sorting.inversion import Inversion, invert_shares
from jaxland.sorting.preferences import Preferences, UserCost
from jaxland.sorting.region import Curve, Region
from jaxland.sorting.regression import Estimate
from jaxland.sorting.second_stage import AmenityFit, fit_amenity
from jaxland.sorting.simulator import Landscape, simulate
from jaxland.sorting.solver import Equilibrium, equilibrium
from jaxland.sorting.supply import Parcels, Supply

__all__ = [
    "AmenityFit",
    "Curve",
    "Effects",
    "Equilibrium",
    "Estimate",
    "Inversion",
    "Landscape",
    "Parcels",
    "PreferenceFit",
    "Preferences",
    "Region",
    "Supply",
    "SupplyFit",
    "UserCost",
    "Welfare",
    "equilibrium",
    "fit_amenity",
    "fit_preferences",
    "fit_supply",
    "invert_shares",
    "quartile_errors",
    "simulate",
    "welfare",
]

"""Households sorting over zones whose open space their own choices use up (Walsh, 2004)."""

from jaxland.sorting.compensation import Effects, Welfare, welfare
from jaxland.sorting.inversion import Inversion, invert_shares
from jaxland.sorting.preferences import Preferences, UserCost
from jaxland.sorting.region import Curve, Region
from jaxland.sorting.simulator import Landscape, simulate
from jaxland.sorting.solver import Equilibrium, equilibrium
from jaxland.sorting.supply import Parcels, Supply

__all__ = [
    "Curve",
    "Effects",
    "Equilibrium",
    "Inversion",
    "Landscape",
    "Parcels",
    "Preferences",
    "Region",
    "Supply",
    "UserCost",
    "Welfare",
    "equilibrium",
    "invert_shares",
    "simulate",
    "welfare",
]

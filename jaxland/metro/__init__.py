"""Land value gradients across cities, shrunk toward a meta-city (Albouy, Ehrlich and Shin)."""

from jaxland.metro.data import Data, summarise
from jaxland.metro.inference import Fit, fit
from jaxland.metro.intervals import bootstrap_totals
from jaxland.metro.simulator import Nation, simulate
from jaxland.metro.terms import Lots, Terms
from jaxland.metro.totals import city_totals
from jaxland.metro.values import land_values

__all__ = [
    "Data",
    "Fit",
    "Lots",
    "Nation",
    "Terms",
    "bootstrap_totals",
    "city_totals",
    "fit",
    "land_values",
    "simulate",
    "summarise",
]

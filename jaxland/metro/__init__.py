"""Land value gradients across cities, shrunk toward a meta-city (Albouy, Ehrlich and Shin)."""

from jaxland.metro.inference import Posterior, condition, estimate
from jaxland.metro.least_squares import unshrunken
from jaxland.metro.sales import Sales, summarise
from jaxland.metro.simulator import Nation, simulate
from jaxland.metro.terms import Lots, Terms

__all__ = [
    "Lots",
    "Nation",
    "Posterior",
    "Sales",
    "Terms",
    "condition",
    "estimate",
    "simulate",
    "summarise",
    "unshrunken",
]

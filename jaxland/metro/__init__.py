"""Land value gradients across cities, shrunk toward a meta-city (Albouy, Ehrlich and Shin)."""

from jaxland.metro.data import Data, summarise
from jaxland.metro.inference import Fit, fit
from jaxland.metro.simulator import Nation, simulate
from jaxland.metro.terms import Lots, Terms

__all__ = ["Data", "Fit", "Lots", "Nation", "Terms", "fit", "simulate", "summarise"]

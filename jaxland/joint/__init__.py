"""Land values from vacant and improved sales together (Albouy and Shin, 2022)."""

from jaxland.joint.data import Data, Sales, summarise
from jaxland.joint.marginal import draw_effects, log_marginal
from jaxland.joint.parameters import Effects, Parameters, Priors
from jaxland.joint.posterior import Posterior
from jaxland.joint.samplers import collapsed, gibbs, nuts
from jaxland.joint.simulator import County, simulate
from jaxland.joint.values import Lots, Moments, land_totals, land_values, predict

__all__ = [
    "County",
    "Data",
    "Effects",
    "Lots",
    "Moments",
    "Parameters",
    "Posterior",
    "Priors",
    "Sales",
    "collapsed",
    "draw_effects",
    "gibbs",
    "land_totals",
    "land_values",
    "log_marginal",
    "nuts",
    "predict",
    "simulate",
    "summarise",
]

"""Hedonic prices with property and spatial random effects (Francke and van de Minne, 2021)."""

from jaxland.hedonic.fields import Besag, Walk
from jaxland.hedonic.inference import Fit, Moments, fit, held_out_residuals
from jaxland.hedonic.likelihood import log_likelihood
from jaxland.hedonic.model import Data, Model, summarise
from jaxland.hedonic.nearby import Neighbours
from jaxland.hedonic.prediction import Predictor, predict
from jaxland.hedonic.simulator import Town, simulate

__all__ = [
    "Besag",
    "Data",
    "Fit",
    "Model",
    "Moments",
    "Neighbours",
    "Predictor",
    "Town",
    "Walk",
    "fit",
    "held_out_residuals",
    "log_likelihood",
    "predict",
    "simulate",
    "summarise",
]

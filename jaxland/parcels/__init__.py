"""Land values parcel by parcel, from house prices and land sales. See docs/parcels.md."""

from jaxland.parcels.inputs import Parcels
from jaxland.parcels.posterior import Posterior
from jaxland.parcels.results import Fit, fit
from jaxland.parcels.simulator import County, Parameters, simulate
from jaxland.parcels.valuation import Valuation
from jaxland.parcels.values import Values

__all__ = [
    "County",
    "Fit",
    "Parameters",
    "Parcels",
    "Posterior",
    "Valuation",
    "Values",
    "fit",
    "simulate",
]

"""Land values parcel by parcel: section 6 of Albouy and Shin, as terms of `core.latent`."""

from jaxland.parcels.simulator import County, Parameters, simulate

__all__ = ["County", "Parameters", "simulate"]

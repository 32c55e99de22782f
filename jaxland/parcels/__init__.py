"""Land values parcel by parcel, from house prices and land sales. See docs/parcels.md."""

from jaxland.parcels.simulator import County, Parameters, simulate

__all__ = ["County", "Parameters", "simulate"]

"""Sales and properties padded to a few sizes, so that a similar table compiles nothing."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxland import hedonic
from jaxland.core.linalg.dissection import dissect
from jaxland.core.padding import pad_to, padded_size

MOST_IN_A_GRAPH = 10_000
"""Padding can triple a Besag model's work. Up to here, that is far less than compiling takes."""

_OF_SALES = ("fitted_residuals", "loo_residuals")
_OF_PARCELS = ("parcel_effects", "spatial_effects", "level_sd")

summarise = jax.jit(hedonic.summarise, static_argnames="parcels")


def padded_sales(
    log_price: Float[np.ndarray, " sales"],
    design: Float[np.ndarray, "sales terms"],
    parcel: Int[np.ndarray, " sales"],
    parcels: int,
) -> hedonic.Data:
    """The sales summarised, with unused ones and unsold properties added."""
    rows = padded_size(len(parcel))
    columns = (pad_to(each, rows) for each in (log_price, design, parcel))
    return summarise(*columns, parcels=padded_size(parcels), used=np.arange(rows) < len(parcel))


def padded_walk(walk: hedonic.Walk) -> hedonic.Walk:
    """The unsold properties come last on the route, where they tell nothing about the others."""
    route, steps = np.asarray(walk.route), np.asarray(walk.steps)
    added = np.arange(len(route), padded_size(len(route)), dtype=route.dtype)
    return hedonic.Walk(np.append(route, added), np.append(steps, np.ones(len(added))))


def padded_besag(besag: hedonic.Besag, points: Float[np.ndarray, "parcels 2"]) -> hedonic.Besag:
    """The unsold properties have no neighbours, and the added edges no entries."""
    edges, size = np.asarray(besag.edges), padded_size(len(points))
    levels = dissect(points, edges, padded=True)
    return hedonic.Besag(
        pad_to(edges, padded_size(len(edges), 4 * size)),
        pad_to(np.asarray(besag.degree), size),
        levels,
    )


def unpadded(fit: hedonic.Fit, sales: int, parcels: int) -> hedonic.Fit:
    sizes = dict.fromkeys(_OF_SALES, sales) | dict.fromkeys(_OF_PARCELS, parcels)
    cut = {
        name: jax.tree.map(lambda leaf, size=size: leaf[:size], getattr(fit, name))
        for name, size in sizes.items()
    }
    return replace(fit, **cut)

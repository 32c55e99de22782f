"""The places to be valued: tracts, and a point near each centre and another ten miles out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxland.core.geography import MILE
from jaxland.jobs._metro.inputs import Inputs
from jaxland.metro import Lots
from jaxland.metro.sites import CENTRAL_MILES, OUTER_MILES, RINGS, rings

LOT_UNITS = {"us": 5280**2, "metric": 1000**2}
"""Units of lot size in one unit of urban area."""


@dataclass(frozen=True)
class Sites:
    """A city's figure is the sum of its sites' values per unit of lot area, times `weight`."""

    frame: pd.DataFrame
    city: Int[np.ndarray, " sites"]
    weight: Float[np.ndarray, " sites"]
    lots: Lots
    """In the first year."""
    problems: Shaped[np.ndarray, " sites"]
    """Why the formula fails at a site, which then has the sales' mean covariates."""
    blank: Bool[np.ndarray, "sites covariates"]
    """The covariates that rest on a blank cell or an absent column."""
    unseen: Bool[np.ndarray, "sites covariates"]
    """Those that rest on a category which no sale had, and so hold the sales' mean."""

    @classmethod
    def of(cls, frame: pd.DataFrame, weight: pd.Series, inputs: Inputs) -> Self:
        city, design = inputs.cities.number(frame), inputs.design
        given = frame.drop(columns="urban_area").reindex(columns=design.variables)
        described = design.matrix(given)
        blank = given.isna().to_numpy(bool) @ inputs.uses.to_numpy(bool).T
        of_term = np.array(design.categorical_terms, str)[:, None] == np.array(design.terms, str)
        unseen = (described.unseen @ of_term > 0) & ~blank
        lots = Lots(
            frame["distance"].to_numpy(float),
            inputs.cities.urban_area[city],
            np.zeros((len(frame), inputs.sold.year.shape[1])),
            described.values,
        )
        return cls(frame, city, weight.to_numpy(float), lots, described.problems, blank, unseen)


def place_sites(inputs: Inputs) -> dict[str, Sites]:
    """The "tracts", and the "central" and "outer" points."""
    cities = inputs.cities
    tracts = inputs.tables["tracts"].frame if "tracts" in inputs.tables else _rings(inputs)
    sites = {"tracts": Sites.of(tracts, tracts["urban_area"] * LOT_UNITS[cities.units], inputs)}
    # Whatever else is known of a centre, such as how near the coast it is, is its nearest tract's.
    keys = [tracts["city"], cities.locate(tracts)["centre"]]
    centres = tracts.loc[tracts["distance"].groupby(keys).idxmin()]
    centres = pd.DataFrame({"city": cities.ids}).merge(centres, how="left")
    share = 1 / centres.groupby("city")["city"].transform("size")
    for name, miles in ("central", CENTRAL_MILES), ("outer", OUTER_MILES):
        sites[name] = Sites.of(centres.assign(distance=miles * MILE[cities.units]), share, inputs)
    return sites


def _rings(inputs: Inputs) -> pd.DataFrame:
    """With no tracts, a city's urban area is shared among equal discs about its centres."""
    cities = inputs.cities
    area, distance = rings(
        cities.urban_area, np.bincount(cities.of_centre, minlength=len(cities.ids))
    )
    return pd.DataFrame(
        {
            "city": cities.ids.repeat(RINGS),
            "tract": [f"ring {ring + 1}" for ring in range(RINGS)] * len(area),
            "urban_area": area.ravel(),
            "distance": distance.ravel(),
        }
    )

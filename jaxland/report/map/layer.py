"""What a map shows: places, the measures that colour them, and what a click tells of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

Values = Float[np.ndarray, " places"]
Kind = Literal["money", "cents", "count", "share", "chance"]
"""How a number is rounded and written."""
Scale = Literal["amount", "change", "chance"]
"""How numbers are coloured: by rank, around zero, or around even odds."""


class Measure(NamedTuple):
    """Something to colour the places by."""

    name: str
    about: str
    values: Values
    kind: Kind
    scale: Scale = "amount"


class Fact(NamedTuple):
    """A line of a place's card, with the ends of its interval if it has one."""

    name: str
    values: Values
    kind: Kind
    ends: tuple[Values, Values] | None = None


class Levies(NamedTuple):
    """An entry for each levy that a place pays, in order of place."""

    names: Sequence[str]
    place: Int[np.ndarray, " entries"]
    levy: Int[np.ndarray, " entries"]
    before: Float[np.ndarray, " entries"]
    after: Float[np.ndarray, " entries"]


class Bills(NamedTuple):
    before: Values
    after: Values
    chance: Values
    unknown: Bool[np.ndarray, " places"]
    """The taxable parcels for which the reform could not be worked out."""
    """Of paying more. NaN where land values are taken as known."""
    levies: Levies | None


class Shapes(NamedTuple):
    """Polygons in degrees as WKB. A place may have several, or none."""

    outlines: Shaped[np.ndarray, " shapes"]
    place: Int[np.ndarray, " shapes"]


@dataclass(frozen=True)
class Layer:
    """Every array and series has one entry for each place.

    Attributes:
        noun: What a place is, such as "parcel".
        points: Longitude and latitude, NaN for a place that can only be searched for.
        texts: Any of `id`, `address` and `note`.
        labels: Other text, by its heading.
        searched: The headings of the labels that a search looks in, beside `id` and `address`.
        facts: Unless there are bills, the first is the card's answer.
        notices: What a reader must know about this map.
    """

    noun: str
    points: Float[np.ndarray, "places 2"]
    measures: Sequence[Measure]
    facts: Sequence[Fact]
    texts: Mapping[str, pd.Series]
    labels: Mapping[str, pd.Series] = field(default_factory=dict)
    searched: Sequence[str] = ()
    bills: Bills | None = None
    shapes: Shapes | None = None
    notices: Sequence[str] = ()

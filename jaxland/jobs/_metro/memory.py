"""Refuse a metro job that could not fit in memory, before it starts."""

import numpy as np

from jaxland.jobs._metro.inputs import Inputs
from jaxland.jobs._metro.validation import KEPT, THREADS
from jaxland.metro.bootstrap import EACH, REFITS
from jaxland.tables import check_memory

_FLOAT = 8
_COPIES = 4  # Of a large array, alive at once while it is worked on.


def check_room(inputs: Inputs, degree: int, repeats: int) -> None:
    """`repeats` is 0 without cross-validation."""
    years, sales = len(inputs.years), len(inputs.city)
    own = degree + years
    columns = 2 * own + degree + 1 + len(inputs.design.names)
    # A city has draws of its effects, and of its central value, total and index in each year.
    a_city = REFITS * EACH * (own + (3 + _COPIES) * years) + _COPIES * own * columns
    rows = sales + (len(inputs.tables["tracts"].frame) if "tracts" in inputs.tables else 0)
    cities = len(inputs.cities.ids)
    a_city += _COPIES * columns * rows / cities
    cure = "Split them by region, or use fewer years or covariates."
    check_memory(lambda count: count * a_city * _FLOAT, cities, "cities", cure)
    if repeats:
        # Each thread holds one city's folds: the sales kept, and the errors for all its sales.
        busiest = np.sort(inputs.counts)[-THREADS:]
        a_fold = sales + _FLOAT * np.sum(_COPIES * busiest + max(KEPT) * years * columns)
        cure = "Use fewer --repeats."
        check_memory(lambda count: count * len(KEPT) * float(a_fold), repeats, "repeats", cure)

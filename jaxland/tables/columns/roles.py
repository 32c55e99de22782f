"""The standard columns: what each may hold, and the headers it goes by."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float


@dataclass(frozen=True)
class Column:
    """A standard column. `expected` completes the sentence "price is -5, not ..."."""

    kind: Literal["identifier", "number", "flag", "date"]
    synonyms: str = ""
    expected: str = "a number"
    allows: Callable[[Float[np.ndarray, " rows"]], Bool[np.ndarray, " rows"]] = np.isfinite


_POSITIVE = "a positive number", lambda values: values > 0
_NOT_NEGATIVE = "a number of zero or more", lambda values: values >= 0
_ZERO_OR_ONE = "0 or 1", lambda values: (values == 0) | (values == 1)

_UNITS = "acres acreage ac hectares ha squarefeet sqft sf ft2 squaremetres squaremeters sqm m2"
# A bare "sqft" is as likely to measure the building.
_LOT_SIZES = "lot_area land_area land_size acres acreage hectares sqft_lot " + " ".join(
    stem + unit
    for stem in ("lot", "land", "lotsize", "lotarea", "landarea")
    for unit in _UNITS.split()
)

STANDARD = {
    "parcel_id": Column("identifier", "pin apn parcel parid parcel_number parcel_no bbl"),
    "neighborhood": Column("identifier", "neighbourhood nbhd nbhd_code neighborhood_code"),
    "city": Column("identifier", "city_id city_code"),
    "tract": Column("identifier", "tract_id census_tract"),
    "price": Column("number", "sale_price sales_price sale_amount sale_amt sold_price", *_POSITIVE),
    "lot_size": Column("number", _LOT_SIZES, *_POSITIVE),
    "longitude": Column(
        "number", "lon long lng", "a number from -180 to 180", lambda x: abs(x) <= 180
    ),
    "latitude": Column("number", "lat", "a number from -90 to 90", lambda y: abs(y) <= 90),
    "vacant": Column("flag", "is_vacant vacant_land vacant_flag", *_ZERO_OR_ONE),
    "teardown": Column("flag", "is_teardown tear_down", *_ZERO_OR_ONE),
    "exempt": Column("flag", "is_exempt tax_exempt", *_ZERO_OR_ONE),
    "date": Column("date", "sale_date sales_date date_of_sale date_sold sold_date", "a date"),
    "land_value": Column("number", "land_val assessed_land assessed_land_value", *_NOT_NEGATIVE),
    "total_value": Column(
        "number", "total_val assessed_total total_assessed_value", *_NOT_NEGATIVE
    ),
    "distance": Column("number", "", *_NOT_NEGATIVE),
    "urban_area": Column("number", "", *_POSITIVE),
    "floor_area": Column("number", "living_area gross_square_feet building_area sqft_living"),
    "year_built": Column("number", "yr_built yr_blt year_blt built_year"),
}

# For columns that only some jobs ask for.
_OTHER_SYNONYMS = {
    "exemption": "exemptions exemption_amount exemption_amt exemption_value exempt_amount "
    "exempt_value total_exemption total_exemptions",
    "abatement": "abatements abatement_amount abatement_value",
    "credit": "credits credit_amount tax_credit tax_credits",
}


def plain_name(header: str) -> str:
    """A header as a formula can name it: "Sale Price" is sale_price."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).lower()).strip("_")


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """What is left of a header without its case, spaces and punctuation."""
    return plain_name(header).replace("_", "")


def synonym_keys(name: str) -> set[str]:
    """The keys of the other headers that a column goes by."""
    synonyms = STANDARD[name].synonyms if name in STANDARD else _OTHER_SYNONYMS.get(name, "")
    return {header_key(synonym) for synonym in synonyms.split()}

"""The unit that a header names, and the factor that brings it to ours."""

import re
from typing import Literal, NamedTuple

from jaxland.tables.columns.roles import header_key, plain_name, synonym_keys

_FOOT, _MILE = 0.3048, 1609.344
# Each unit has its size, and its spellings in a header whose words are joined by underscores.
_AREAS = {
    "square kilometres": (1e6, r"km_?2|sq(uare)?_?(km|kilomet(er|re)s?)"),
    "square miles": (_MILE**2, r"mi_?2|sq(uare)?_?mi(les?)?"),
    "square metres": (1.0, r"m_?2|qm|mq|sq(uare)?_?m(et(er|re)s?|trs?)?"),
    "square yards": (9 * _FOOT**2, r"yd_?2|sq(uare)?_?(yds?|yards?)"),
    "square feet": (_FOOT**2, r"ft_?2|sf|sq(uare)?_?(ft|feet|foot|footage)"),
    "hectares": (1e4, r"ha|hectares?"),
    "acres": (4046.8564224, r"ac|[a-z]*acre(s|age)?"),
}
_LENGTHS = {
    "kilometres": (1000.0, r"kms?|kilomet(er|re)s?"),
    "miles": (_MILE, r"mi|miles?"),
    "metres": (1.0, r"m|met(er|re)s?"),
    "feet": (_FOOT, r"ft|feet"),
}
_MONEY = {
    "thousands": (1e3, r"k|1?000s?|thousands?"),
    "millions": (1e6, r"millions?"),
    "whole amounts": (1.0, r"(?!)"),
}
_SMALL_AREA = _AREAS, {"us": "square feet", "metric": "square metres"}
_AMOUNT = _MONEY, {"us": "whole amounts", "metric": "whole amounts"}
_MEASURES = {
    "lot_size": _SMALL_AREA,
    "floor_area": _SMALL_AREA,
    "urban_area": (_AREAS, {"us": "square miles", "metric": "square kilometres"}),
    "distance": (_LENGTHS, {"us": "miles", "metric": "kilometres"}),
    **dict.fromkeys(("price", "land_value", "total_value"), _AMOUNT),
}

System = Literal["us", "metric"]


class Conversion(NamedTuple):
    factor: float
    theirs: str
    ours: str


def unit_of(name: str, system: System) -> str:
    """The unit in which we hold a column, if it has one."""
    if name in ("longitude", "latitude"):
        return "degrees"
    return _MEASURES[name][1][system] if _MEASURES.get(name, _AMOUNT) is not _AMOUNT else ""


def from_square_metres(system: System) -> float:
    """The factor that makes a lot size of an area."""
    return 1 / _AREAS[unit_of("lot_size", system)][0]


def conversion(name: str, header: str, system: System) -> Conversion | None:
    """None unless the header names another unit than ours."""
    if name not in _MEASURES:
        return None
    units, ours = _MEASURES[name][0], _MEASURES[name][1][system]
    words = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header))
    for theirs, (size, spellings) in units.items():
        if re.search(rf"(^|_|area|size|lot|land|dist|distance|[^ -~])({spellings})(_|$)", words):
            return None if theirs == ours else Conversion(size / units[ours][0], theirs, ours)
    return None


def was_always_converted(name: str, header: str) -> bool:
    """Runs that store no conventions were fitted with no other header's unit read."""
    key = header_key(header)
    return name == "lot_size" and (key in synonym_keys(name) or key.endswith(("acres", "acreage")))

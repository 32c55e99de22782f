"""A region's TOML file, checked. See docs/sorting.md."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxland.core.toml_fields import Fields
from jaxland.errors import InputError
from jaxland.sorting import Curve, Preferences, UserCost
from jaxland.sorting.preferences import wake_county
from jaxland.sorting.second_stage import Shape
from jaxland.sorting.simulator import CURVE, FARTHEST

MODELS = ("I", "II", "III", "IV", "V")
MOST_TERMS = 30

_TABLES = ("preferences", "amenity", "access", "rents", "supply", "estimation", "policies")
_RANGES = {
    "price_elasticity": (-1, 0),
    "income_elasticity": (0, 1),
    "demand_scale": (0, math.inf),
    "augmentation": (0, 1000),
    "var_log_income": (0, 4),
    "min_income": (0, math.inf),
    "mean_log_taste": (-30, 30),
    "var_log_taste": (0, 9),
    "correlation": (-1, 1),
}
_FORMULAS = ("controls", "instruments", "price_controls", "price_instruments")
_PROPERTY_TAX = 0.01


@dataclass(frozen=True)
class Estimation:
    formulas: dict[str, str]
    shape: Shape
    model: str | None
    anchored: bool


@dataclass(frozen=True)
class Settings:
    preferences: Preferences
    curve: Curve
    farthest: float | None
    user_cost: UserCost
    property_tax: float
    supply_slope: float | None
    supply_terms: dict[str, float]
    estimation: Estimation
    top: Fields
    borrowed: list[str]
    """The keys left out, which take the paper's values."""

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> Self:
        top = Fields.of(content, "The file", ("zones", "parcels", *_TABLES))

        def table(name: str, *keys: str) -> Fields:
            return Fields.of(top.get(name, {}), f"[{name}]", keys)

        tastes = table("preferences", *_RANGES, "households", "mean_income", "mean_log_income")
        amenity, access = table("amenity", "open_space", "knots"), table("access", "farthest")
        terms = [field.name for field in dataclasses.fields(UserCost)]
        rents = table("rents", *terms, "property_tax")
        rates = {name: between(rents, name, -1, 1) for name in terms if name in rents}
        supply = table("supply", "price_slope", "terms")
        borrowed = [key for key in _RANGES if key not in tastes]
        farthest = access.number("farthest", above=0) if "farthest" in access else None
        if farthest is None and "augmentation" in borrowed:  # λ means nothing on another scale.
            farthest, borrowed = FARTHEST, [*borrowed, "farthest"]
        return cls(
            preferences=_preferences(tastes),
            curve=_curve(amenity),
            farthest=farthest,
            user_cost=UserCost(**rates),
            property_tax=between(rents, "property_tax", -1, 1, _PROPERTY_TAX),
            supply_slope=_slope(supply),
            supply_terms=numbers_by_name(supply, "terms", MOST_TERMS),
            estimation=_estimation(
                table("estimation", *_FORMULAS, "degree", "knots", "model", "anchored")
            ),
            top=top,
            borrowed=borrowed + ["open_space"] * ("open_space" not in amenity),
        )


def between(
    table: Fields, key: str, low: float, high: float, default: float | None = None
) -> float:
    number = table.number(key, default)
    if not low < number < high:
        ceiling = f" and below {high:g}" if high < math.inf else ""
        hint = " Write 5% as 0.05." if high == 1 < number else ""
        raise InputError(
            f"In {table.place}, {key} is {number:g}; it must be above {low:g}{ceiling}.{hint}"
        )
    return number


def whole(table: Fields, key: str, default: int | None, most: int) -> int:
    number = table.number(key, default)
    if number != int(number) or not 1 <= number <= most:
        raise InputError(
            f"In {table.place}, {key} is {number:g}; it must be a whole number from 1 to {most:,}."
        )
    return int(number)


def numbers_by_name(table: Fields, key: str, most: int) -> dict[str, float]:
    entries = table.get(key, {})
    if not isinstance(entries, Mapping) or len(entries) > most:
        raise InputError(
            f"In {table.place}, {key} must be a table of at most {most:,} names and numbers, "
            "such as {name = 0.5}."
        )
    inner = Fields(entries, f"{table.place} {key}")
    return {str(name): inner.number(name) for name in entries}


def _preferences(table: Fields) -> Preferences:
    paper = wake_county(table.number("households", above=0))
    given = {
        key: between(table, key, low, high, getattr(paper, key))
        for key, (low, high) in _RANGES.items()
    }
    if ("mean_income" in table) == ("mean_log_income" in table):
        raise InputError("[preferences] needs mean_income or mean_log_income. Give just one.")
    if "mean_income" in table:
        mean = math.log(table.number("mean_income", above=0)) - given["var_log_income"] / 2
    else:
        mean = between(table, "mean_log_income", -50, 50)
    if math.log(given["min_income"]) > mean + 2 * math.sqrt(given["var_log_income"]):
        raise InputError(
            f"In [preferences], min_income is {given['min_income']:g}, above nearly every "
            "household's income. Lower it, or check the units of the mean."
        )
    return dataclasses.replace(paper, mean_log_income=mean, **given)


def _listed(table: Fields, key: str, default: list[float]) -> list[float]:
    entries = table.get(key, default)
    if not isinstance(entries, list | tuple) or len(entries) > MOST_TERMS:
        raise InputError(
            f"In {table.place}, {key} must be a list of at most {MOST_TERMS} numbers in brackets."
        )
    return [Fields({key: entry}, table.place).number(key) for entry in entries]


def _knots(table: Fields) -> tuple[float, ...]:
    knots = _listed(table, "knots", [])
    if np.any(np.diff([0, *knots, 1]) <= 0):
        raise InputError(f"In {table.place}, knots must be shares that rise, such as [0.4, 0.7].")
    return tuple(knots)


def _curve(table: Fields) -> Curve:
    coefficients, knots = _listed(table, "open_space", list(CURVE)), _knots(table)
    if knots and "open_space" not in table:
        raise InputError(
            "[amenity] has knots but not open_space, and the paper's curve has no knots. Give a "
            "coefficient for each power and knot, or to fit a spline put knots in [estimation]."
        )
    if len(coefficients) <= len(knots):
        raise InputError(
            "In [amenity], open_space needs a coefficient for each power and then for each knot. "
            "For no effect of open space, write [0]."
        )
    return Curve(np.array(coefficients), knots)  # pyright: ignore[reportArgumentType]


def _slope(table: Fields) -> float | None:
    if "price_slope" not in table:
        return None
    if not 0 <= (slope := table.number("price_slope")) <= 50:
        raise InputError(f"In [supply], price_slope is {slope:g}; it must be from 0 to 50.")
    return slope


def _estimation(table: Fields) -> Estimation:
    anchored = table.get("anchored", True)
    if not isinstance(anchored, bool):
        raise InputError(f"In [estimation], anchored must be true or false, not {anchored!r:.60}.")
    return Estimation(
        formulas={key: table.text(key) for key in _FORMULAS if key in table},
        shape=Shape(whole(table, "degree", 2, 6), _knots(table)),
        model=MODELS[table.choice("model", MODELS)] if "model" in table else None,
        anchored=anchored,
    )

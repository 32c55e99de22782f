"""From a table's columns to the model's lots, the same way for the sales and for any other."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.core.geography import COORDINATES, DEGREE, MILE, Projection, wrapped
from jaxland.core.latent.tiling import ROWS
from jaxland.parcels.bases import UNSOLD, Lots
from jaxland.parcels.inputs import DAYS_IN_A_YEAR
from jaxland.schema import Schema
from jaxland.tables import Design
from jaxland.tables.columns.covariates import is_code

_LAST_PART = r"(?s)^(.+)[-_./ ][^-_./ ]+$"
_SKEWED = 1.0
_NEVER_ZERO = ("floor_area", "year_built")
_NAMED = {"area": "neighborhood", "parcel": "parcel_id", "block": "block"}


@dataclass(frozen=True)
class Covariate:
    name: str
    role: str
    levels: list[str] | None = None
    """A category's, with the empty string for a blank."""
    logged: bool = False
    had_blanks: bool = False
    coded: bool = False
    """Whether the category was written as numbers."""
    marks: bool = False
    """Whether `levels` are only those that mark a kind of vacant lot. Any other is ordinary."""

    @property
    def label(self) -> str:
        return f"{self.name} ({', '.join(self.levels or ())})" if self.marks else self.name

    @classmethod
    def of(cls, name: str, role: str, column: pd.Series) -> Self:
        if column.dtype != float or is_code(name, column):
            return cls(
                name,
                role,
                sorted(_labels(column, column.dtype == float).unique()),
                coded=bool(column.dtype == float),
            )
        # A building of no size, or from the year 0, is one whose size or year is not known.
        known = column[column > 0] if name in _NEVER_ZERO else column.dropna()
        logged = name == "floor_area" or bool(
            (known > 0).all() and np.asarray(known.skew()) > _SKEWED
        )
        return cls(name, role, None, logged, len(known) < len(column))

    def labels(self, frame: pd.DataFrame) -> pd.Series | None:
        """None for a number."""
        column = frame.reindex(columns=[self.name])[self.name]
        return None if self.levels is None else _labels(column, self.coded)

    def columns(self, frame: pd.DataFrame) -> Lots:
        key, column = f"{self.role}.{self.name}", frame.reindex(columns=[self.name])[self.name]
        if (labels := self.labels(frame)) is not None:
            codes = _codes(labels, levels := pd.Index(self.levels or [], dtype="str"))
            return {key: 1.0 * (codes[:, None] == np.arange(len(levels))) if self.marks else codes}
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        positive = self.name in _NEVER_ZERO
        values = np.where(np.isfinite(values) & ((values > 0) | (not positive)), values, np.nan)
        blanks = {f"{key} (blank)": np.isnan(values).astype(float)} if self.had_blanks else {}
        return {key: np.log(np.maximum(values, 1e-12)) if self.logged else values} | blanks


@dataclass(frozen=True)
class Coding:
    origin: tuple[float, float]
    """The longitude and latitude from which places are measured."""
    time: str
    latest: float
    """The date of the last sale, in years. Values are for then."""
    miles: float | None
    """In one unit of the `distance` column, if there is one."""
    covariates: list[Covariate]
    designs: dict[str, Design]
    names: dict[str, pd.Index]
    """What the codes of areas, blocks and parcels stand for."""

    @classmethod
    def of(
        cls,
        sales: pd.DataFrame,
        roles: dict[str, str],
        kinds_of_lot: dict[str, list[str]],
        designs: dict[str, Design],
        time: str,
        units: str,
    ) -> Self:
        anchor = sales["longitude"].iloc[0]
        east = anchor + np.median(wrapped(sales["longitude"].to_numpy(float) - anchor))
        named = _with_block(sales)
        names = {
            key: pd.Index(named[column].dropna().unique(), dtype="str").sort_values()
            for key, column in _NAMED.items()
            if column in named and named[column].nunique() > 1
        }
        # A prefix that hundreds of sales share is a district or a class, and no block.
        if "block" in names and named.groupby("block")["block"].transform("size").median() > ROWS:
            del names["block"]
        covariates = [Covariate.of(name, role, sales[name]) for name, role in roles.items()]
        covariates += [
            replace(Covariate.of(name, "land", sales[name]), levels=levels, marks=True)
            for name, levels in kinds_of_lot.items()
        ]
        latest = 0.0 if time == "none" else float(in_years(sales["date"], time).max())
        origin = float(east), float(sales["latitude"].median())
        miles = 1 / MILE[units] if "distance" in roles else None
        return cls(origin, time, latest, miles, covariates, designs, names)

    @property
    def variables(self) -> list[str]:
        in_formulas = [name for design in self.designs.values() for name in design.variables]
        return [each.name for each in self.covariates] + in_formulas

    @property
    def text_variables(self) -> list[str]:
        in_formulas = [name for design in self.designs.values() for name in design.text_variables]
        return [each.name for each in self.covariates if each.levels is not None] + in_formulas

    @property
    def land_variables(self) -> list[str]:
        own = [each.name for each in self.covariates if each.role == "land"]
        return own + list(self.designs["land"].variables if "land" in self.designs else ())

    @property
    def building_variables(self) -> list[str]:
        own = [each.name for each in self.covariates if each.role == "building"]
        return own + list(self.designs["building"].variables if "building" in self.designs else ())

    def place(self, frame: pd.DataFrame) -> Float[np.ndarray, "rows 2"]:
        """Kilometres east and north of the origin, or NaN."""
        return self._projection.to_plane(frame.reindex(columns=COORDINATES).to_numpy(float))

    def degrees(self, place: Float[np.ndarray, "rows 2"]) -> dict[str, Float[np.ndarray, " rows"]]:
        return dict(zip(COORDINATES, self._projection.to_degrees(place).T, strict=True))

    def lots(self, frame: pd.DataFrame, improved: np.ndarray | bool, sold: bool) -> Lots:
        """A row with no date gets the latest. One with no neighborhood gets the code -1."""
        rows, named = len(frame), _with_block(frame).reindex(columns=list(_NAMED.values()))
        lots = {"place": self.place(frame), "size": np.log(frame["lot_size"].to_numpy(float))}
        lots |= {"improved": np.broadcast_to(improved, rows).copy()}
        lots["teardown"] = (frame.reindex(columns=["teardown"])["teardown"] == 1).to_numpy() & sold
        for key, names in self.names.items():
            lots[key] = _codes(named[_NAMED[key]].astype("str"), names, key == "area")
            # What a new lot has unseen must not be taken for what some sale had blank.
            lots[key] -= UNSOLD * ((lots[key] < 0) & (key != "area") & (not sold))
        if self.time != "none":
            date = in_years(frame["date"], self.time) if "date" in frame else np.full(rows, np.nan)
            lots["date"] = np.nan_to_num(date, nan=self.latest)
        lots["distance"] = np.log1p(np.hypot(*lots["place"].T))
        for each in self.covariates:
            lots |= each.columns(frame)
        if self.miles:
            distance = frame.reindex(columns=["distance"])["distance"].to_numpy(float)
            lots["distance"] = lots["land.distance"] = np.log1p(distance * self.miles)
        for role, design in self.designs.items():
            lots |= _formula_columns(role, design, frame)
        return lots

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        described = _CODING.store(self)
        del described["names"]
        described["covariates"] = list(map(_COVARIATE.store, self.covariates))
        described["designs"] = {role: design.to_dict() for role, design in self.designs.items()}
        return described, {f"names.{key}": packed(names) for key, names in self.names.items()}

    @staticmethod
    def restore(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Coding":
        parts = {
            "covariates": list(map(_COVARIATE.restore, described["covariates"])),
            "designs": {role: Design.from_dict(x) for role, x in described["designs"].items()},
            "names": {k: unpacked(arrays[f"names.{k}"]) for k in _NAMED if f"names.{k}" in arrays},
        }
        return _CODING.restore(described | parts)

    @property
    def _projection(self) -> Projection:
        return Projection(self.origin, DEGREE["metric"])


_COVARIATE = Schema(Covariate, "name role levels logged had_blanks coded marks")
_CODING = Schema(Coding, "origin time latest miles covariates designs names")


def in_years(dates: pd.Series, time: str = "walk") -> Float[np.ndarray, " rows"]:
    if time == "year":
        return dates.dt.year.to_numpy(float, na_value=np.nan)
    days = (dates - pd.Timestamp(1970, 1, 1)).dt.days
    return 1970 + days.to_numpy(float, na_value=np.nan) / DAYS_IN_A_YEAR


def as_dates(years: Float[np.ndarray, " rows"]) -> np.ndarray:
    return np.round((years - 1970) * DAYS_IN_A_YEAR).astype("int64").astype("datetime64[D]")


def packed(texts: pd.Index | pd.Series) -> np.ndarray:
    """Texts as one array of bytes, whose size one very long text cannot multiply."""
    return np.frombuffer("\0".join(texts.fillna("").str.replace("\0", "")).encode(), np.uint8)


def unpacked(array: np.ndarray) -> pd.Index:
    return pd.Index(array.tobytes().decode().split("\0"), dtype="str")


def _with_block(frame: pd.DataFrame) -> pd.DataFrame:
    """Assessors number parcels by map, block and lot, so all but the last part names the block."""
    named = frame.filter(["neighborhood", "parcel_id"])
    if "parcel_id" not in named:
        return named
    parcel = named["parcel_id"].astype("str")
    block = parcel.str.replace(_LAST_PART, r"\1", regex=True)
    return named.assign(block=block.where(block != parcel))


def _labels(column: pd.Series, numeric: bool) -> pd.Series:
    """A whole number reads the same from a file that holds it as text: 01, 1 and 1.0 are 1."""
    labels = column.astype("str").fillna("")
    return labels.str.replace(r"^0*(\d+?)(\.0)?$", r"\1", regex=True) if numeric else labels


def _codes(
    labels: pd.Series, known: pd.Index, blanks_alike: bool = True
) -> Int[np.ndarray, " rows"]:
    """An unseen label gets a negative code of its own. Blanks get -1, or one each."""
    codes = known.get_indexer(pd.Index(labels))
    unseen, blank = codes < 0, labels.isna().to_numpy()
    codes[unseen] = -2 - 2 * pd.factorize(labels[unseen])[0]
    codes[blank] = -1 if blanks_alike else -1 - 2 * np.arange(blank.sum())
    return codes


def _formula_columns(role: str, design: Design, frame: pd.DataFrame) -> Lots:
    values = design.matrix(frame, blank_if_absent=True).values
    values *= role != "sale" or any(name in frame for name in design.variables)
    terms = np.array(design.terms)
    return {f"{role}.{term}": values[:, terms == term] for term in dict.fromkeys(design.terms)}

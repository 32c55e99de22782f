"""Parcels as a user describes them, and their coding as the lots that the model reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError, suggest
from jaxland.parcels.bases import UNSOLD, Lots

DAYS_IN_A_YEAR = 365.2425
_ROLES = ("land", "building", "sale")
_LABELS = {"area": "neighborhood", "parcel": "parcel_id", "block": "block"}


@dataclass(frozen=True, eq=False)
class Parcels:
    """Parcels that sold or are to be valued, one to a row. A parcel that sold twice has two rows.

    This is for the host, and not a pytree. Any array-like will do for a field, and is checked and
    kept as a NumPy array. In `land`, `building` and `sale`, a column of text is a category. Any
    other is a number, NaN where it is blank, and is used as it is given: so take the log of a
    skewed one, such as floor area.

    Attributes:
        place: (parcels, 2) Kilometres east and north of any origin.
        lot_size: (parcels,) The area of the lot, in any unit.
        improved: (parcels,) or one value for all. Whether a building stands on the lot.
        date: (parcels,) or one value for all. Years, such as 2021.5, or NumPy datetimes. Without
            it a fit has no terms in time, and values are for the date of the last sale.
        neighborhood: (parcels,) Labels, as text or whole numbers.
        parcel_id: (parcels,) Labels that tie a parcel to its own sales.
        block: (parcels,) Labels of blocks, which are smaller than neighborhoods.
        teardown: (parcels,) or one value for all. Whether the buyer pulled the building down.
            Such a row counts as bare land, whatever `improved` says.
        land: Columns of shape (parcels,) that describe the land, by name. Slopes by neighborhood
            are in the one named "distance", or else in the distance from the middle of the sales.
        building: Columns that describe the building, the most telling first. They are read
            for improved rows only. One named "age" or "year_built" serves `share-age`.
        sale: Columns that describe the sale. They explain prices and enter no value.
    """

    place: Float[np.ndarray, "parcels 2"] | ArrayLike
    lot_size: ArrayLike
    improved: ArrayLike = False
    date: ArrayLike | None = None
    neighborhood: ArrayLike | None = None
    parcel_id: ArrayLike | None = None
    block: ArrayLike | None = None
    teardown: ArrayLike = False
    land: Mapping[str, ArrayLike] = field(default_factory=dict)
    building: Mapping[str, ArrayLike] = field(default_factory=dict)
    sale: Mapping[str, ArrayLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = {
            n: np.asarray(x) for n, x in vars(self).items() if x is not None and n not in _ROLES
        }
        shapes = {"place": "parcels 2"} | dict.fromkeys(
            ("improved", "date", "teardown"), "parcels|"
        )
        count = check_shapes(
            "Parcels", **{name: (x, shapes.get(name, "parcels")) for name, x in given.items()}
        )["parcels"]
        for name, values in given.items():
            values = values if values.ndim else np.broadcast_to(values, count)
            object.__setattr__(self, name, _checked(name, values))
        for role in _ROLES:
            if not hasattr(columns := getattr(self, role), "items"):
                raise InputError(f"Parcels: {role} must be a dictionary of columns by name.")
            own = {name: _covariate(f"{role}[{name!r}]", x, count) for name, x in columns.items()}
            object.__setattr__(self, role, own)

    def __len__(self) -> int:
        return len(np.asarray(self.lot_size))

    def subset(self, rows: ArrayLike | slice) -> Self:
        """Some of the parcels.

        Args:
            rows: A slice, row numbers of shape (some,), or a mask of shape (parcels,).

        Returns:
            Those rows, as `Parcels`.
        """
        taken = np.atleast_1d(np.arange(len(self))[rows])  # pyright: ignore[reportArgumentType, reportCallIssue]

        def of(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: column[taken] for name, column in value.items()}
            return None if value is None else value[taken]

        return type(self)(*(of(getattr(self, each.name)) for each in fields(self)))


@dataclass(frozen=True)
class Encoding:
    """What the sales settle, so that any other parcels are coded alike."""

    origin: Float[np.ndarray, " 2"]
    latest: float | None
    yearly: bool
    labels: dict[str, np.ndarray]
    """For each category, what its codes stand for."""
    had_blanks: dict[str, bool]
    """For each covariate, by its name among the lots."""

    @classmethod
    def of(cls, sales: Parcels, yearly: bool) -> Self:
        given, covariates = vars(sales), _covariates(sales)
        labels = {k: np.unique(given[n]) for k, n in _LABELS.items() if given[n] is not None}
        labels = {key: known for key, known in labels.items() if len(known) > 1}
        labels |= {key: np.unique(x) for key, x in covariates.items() if x.dtype != float}
        blanks = {
            key: key not in labels and bool(np.isnan(x).any()) for key, x in covariates.items()
        }
        latest = None if sales.date is None else float(_in_years(given["date"], yearly).max())
        return cls(np.median(given["place"], axis=0), latest, yearly, labels, blanks)

    def lots(self, parcels: Parcels, sold: bool) -> Lots:
        given, count = vars(parcels), len(parcels)
        lots = {"place": given["place"] - self.origin, "size": np.log(given["lot_size"])}
        lots["improved"] = given["improved"] & ~given["teardown"]
        lots["teardown"] = given["teardown"] & sold
        for key in (key for key in _LABELS if key in self.labels):
            labels = given[_LABELS[key]]
            if labels is None and key == "area":
                raise InputError("Parcels: the sales had a neighborhood, so these need one too.")
            codes = -1 - np.arange(count) if labels is None else _codes(labels, self.labels[key])
            lots[key] = codes - UNSOLD * ((codes < 0) & (key != "area"))
        if self.latest is not None:
            date = np.full(count, self.latest) if parcels.date is None else given["date"]
            lots["date"] = _in_years(date, self.yearly)
        lots["distance"] = np.log1p(np.hypot(*lots["place"].T))
        lots |= self._covariates(_covariates(parcels), lots["improved"])
        if "land.distance" in lots and "land.distance" not in self.labels:
            lots["distance"] = lots["land.distance"]
        return lots

    def _covariates(self, given: Lots, improved: np.ndarray) -> Lots:
        for key in sorted(given.keys() - self.had_blanks.keys()):
            hint = suggest(key, self.had_blanks) if self.had_blanks else "They had no columns."
            raise InputError(f"Parcels: the sales had no {key}. {hint}")
        lots = {}
        for key, had_blanks in self.had_blanks.items():
            is_text, role = key in self.labels, key.partition(".")[0]
            if key not in given and (role == "land" or (role == "building" and improved.any())):
                raise InputError(f"Parcels: {key} is missing. Give NaN where a number is unknown.")
            values = given.get(key, np.full(len(improved), "" if is_text else np.nan))
            if is_text == (values.dtype == float):
                kind = "text" if is_text else "numbers"
                raise InputError(f"Parcels: {key} must hold {kind}, as it did in the sales.")
            lots[key] = _codes(values, self.labels[key]) if is_text else values
            if had_blanks:
                lots[f"{key} (blank)"] = np.isnan(values).astype(float)
        return lots


def _covariates(parcels: Parcels) -> Lots:
    return {f"{role}.{name}": x for role in _ROLES for name, x in getattr(parcels, role).items()}


def _in_years(date: np.ndarray, yearly: bool) -> Float[np.ndarray, " rows"]:
    if date.dtype.kind != "M":
        return np.floor(date) if yearly else date
    if yearly:
        return 1970 + date.astype("datetime64[Y]").astype(float)
    return 1970 + (date - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") / DAYS_IN_A_YEAR


def _codes(labels: np.ndarray, known: np.ndarray) -> Int[np.ndarray, " rows"]:
    """Each unseen label gets a negative code of its own."""
    codes = np.searchsorted(known, labels).clip(max=len(known) - 1)
    unseen = known[codes] != labels
    codes[unseen] = -2 - 2 * np.unique(labels[unseen], return_inverse=True)[1]
    return codes


def _checked(name: str, values: np.ndarray) -> np.ndarray:
    if name in _LABELS.values():
        if _is_text(values) or values.dtype.kind in "iu":
            return values.astype(str)
        values = numbers(f"Parcels: {name}", values)
        if np.any((values % 1 != 0) | (np.abs(values) > 2**53)):
            raise InputError(f"Parcels: {name} must hold text or whole numbers.")
        return values.astype(np.int64).astype(str)
    if name == "date" and values.dtype.kind == "M":
        numbers("Parcels: date", _in_years(values, False))
        return values
    values = numbers(f"Parcels: {name}", values)
    if name == "lot_size" and np.any(values <= 0):
        raise InputError(f"Parcels: lot_size must be positive, and row {values.argmin()} is not.")
    if name in ("improved", "teardown"):
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"Parcels: {name} must hold only true and false, or 1 and 0.")
        return values == 1
    return values


def _covariate(name: str, column: ArrayLike, count: int) -> np.ndarray:
    values = np.asarray(column)
    check_shapes("Parcels", **{"lot_size": (np.empty(count), "parcels"), name: (values, "parcels")})
    return values.astype(str) if _is_text(values) else numbers(f"Parcels: {name}", values, True)


def _is_text(values: np.ndarray) -> bool:
    is_mixed = values.dtype == object
    return all(isinstance(x, str) for x in values) if is_mixed else values.dtype.kind in "UST"


def numbers(name: str, values: np.ndarray, may_be_blank: bool = False) -> np.ndarray:
    """As floats, which must be finite."""
    try:
        values = values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} holds something that is not a number.") from None
    if (wrong := np.isinf(values) if may_be_blank else ~np.isfinite(values)).any():
        raise InputError(f"{name} is not finite in row {np.argwhere(wrong)[0, 0]}.")
    return values

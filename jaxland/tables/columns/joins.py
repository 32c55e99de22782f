"""Columns from a second table, matched by a key. No row is added or removed."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxland.errors import InputError
from jaxland.tables.columns.coordinates import COORDINATES
from jaxland.tables.columns.roles import header_key
from jaxland.tables.columns.typed import ParsedFile

_POSTCODES = {"zip", "zipcode", "zip5", "zcta", "zcta5", "postcode", "postalcode", "plz"}
_NAME_KEYS = 'Name the keys: --join "FILE on OURS=THEIRS".'

Keys = list[tuple[str, str]]


def join(parsed: ParsedFile, other: ParsedFile, keys: Keys) -> None:
    """Add the columns that the file lacks. Of those it has, only blank coordinates are filled."""
    names = _find_keys(parsed, other, keys)
    pairs = [_comparable(parsed, other, *pair) for pair in names]
    ours, theirs = (_combined([pair[side] for pair in pairs]) for side in (0, 1))
    on = " and ".join(name for name, _ in names)
    wanted = [name for name in other.values if name not in dict(names).values()]
    new = [name for name in wanted if name not in parsed.values]
    filled = [name for name in wanted if name in COORDINATES and name not in new]
    if not new + filled:
        raise InputError(f"{other.file} has no column that this table lacks. Leave the join out.")
    at, ambiguous = _match(ours, theirs, other, new + filled)
    if not ((at >= 0).any() or ambiguous.any()):
        raise InputError(
            f"no {on} is in {other.file}: this table has such as {_example(ours)}, and that one "
            f"such as {_example(theirs)}. {_NAME_KEYS}"
        )
    count = pd.Series(np.where(ambiguous, "rows that disagree", "no row"), parsed.rows, "str")
    reasons = (f"{other.file} has " + count + f" for {on} " + ours.str.slice(0, 40)).where(at < 0)
    reasons = reasons.mask(ours.isna(), f"{on} is blank, so {other.file} cannot be joined")

    def taken(column: pd.Series) -> pd.Series:
        return pd.Series(column.array.take(at, allow_fill=True), parsed.rows)

    for name in new:
        parsed.take(name, other, at)
    # The shape of a tract or a postcode is not the parcel's.
    if parsed.shapes is None and other.shapes is not None and "parcel_id" in dict(names):
        parsed.shapes = np.append(other.shapes, np.full(1, None))[at]
    if filled:
        unplaced = pd.concat([parsed.values[name] for name in filled], axis=1).isna().any(axis=1)
        for name in filled:
            parsed.add(name, parsed.values[name].mask(unplaced, taken(other.values[name])))
    parsed.blank_reasons |= dict.fromkeys(new + filled, reasons)
    parsed.notes += other.notes
    extra = f" {ambiguous.sum():,} more match rows that disagree, and get nothing."
    parsed.note(
        f"joined {', '.join(new + [f'{name} where blank' for name in filled])} from {other.file} "
        f"on {on}; {(at >= 0).sum():,} of {len(at):,} rows match.{extra if ambiguous.any() else ''}"
    )


def _find_keys(parsed: ParsedFile, other: ParsedFile, keys: Keys) -> Keys:
    """The keys' names in each table. Unless given, they are the parcel or else the postcode."""
    if keys:
        try:
            theirs = [other.name_of(key) for _, key in keys]
        except InputError as error:
            raise InputError(f"in {other.file}, {error} {_NAME_KEYS}") from None
        return list(zip((parsed.name_of(key) for key, _ in keys), theirs, strict=True))
    if "parcel_id" in parsed.values and "parcel_id" in other.values:
        return [("parcel_id", "parcel_id")]
    match [[name for name in each.values if _is_postcode(each, name)] for each in (parsed, other)]:
        case [[ours], [theirs]]:
            return [(ours, theirs)]
    raise InputError(f"the tables share neither a parcel_id nor a single postcode. {_NAME_KEYS}")


def _is_postcode(parsed: ParsedFile, name: str) -> bool:
    return bool({header_key(name), header_key(parsed.headers.get(name, ""))} & _POSTCODES)


def _comparable(parsed: ParsedFile, other: ParsedFile, ours: str, theirs: str) -> list[pd.Series]:
    """One key of each table as text, spelled alike."""
    keys = [parsed.text(ours).str.upper(), other.text(theirs).str.upper()]
    if _is_postcode(parsed, ours) or _is_postcode(other, theirs):
        keys = [key.str.replace(" ", "") for key in keys]
        if not keys[1].str.fullmatch(r"\d{5}-\d{4}").any():
            keys[0] = keys[0].str.replace(r"^(\d{5})-\d{4}$", r"\1", regex=True)
    # If one table has no leading zero at all, a spreadsheet has probably removed them.
    if not all(key.str.match(r"0\d+$").any() for key in keys):
        keys = [key.str.replace(r"^0+(\d+)$", r"\1", regex=True) for key in keys]
    return keys


def _combined(parts: list[pd.Series]) -> pd.Series:
    whole = parts[0]
    for part in parts[1:]:
        whole = whole + " | " + part
    return whole


def _match(
    ours: pd.Series, theirs: pd.Series, other: ParsedFile, columns: list[str]
) -> tuple[Int[np.ndarray, " rows"], np.ndarray]:
    """Each row's position in the other table or -1, and whether several differing rows match."""
    codes, distinct = pd.factorize(theirs)
    rows = pd.DataFrame({at: other.values[name].array for at, name in enumerate(columns)})
    positions = np.flatnonzero((codes >= 0) & ~rows.assign(key=codes).duplicated().to_numpy())
    # The extra last entry is where the -1 of an unknown key leads.
    versions = np.bincount(codes[positions], minlength=len(distinct) + 1)
    position_of = np.full(len(distinct) + 1, -1)
    position_of[codes[positions]] = positions
    found = distinct.get_indexer(pd.Index(ours))
    ambiguous = versions[found] > 1
    return np.where(ambiguous, -1, position_of[found]), ambiguous


def _example(keys: pd.Series) -> str:
    return repr(keys.dropna().iloc[0][:40]) if keys.count() else "blanks"

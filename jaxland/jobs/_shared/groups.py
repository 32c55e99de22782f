"""Rows sorted into named groups, for tables by neighborhood, use or decile."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.errors import InputError

MAX_GROUPS = 10_000
BLANK = "(blank)"


@dataclass(frozen=True)
class Grouping:
    """Each row's group, as a position in `names`. No group is empty."""

    codes: Int[np.ndarray, " rows"]
    names: list[str]

    @property
    def sizes(self) -> Int[np.ndarray, " groups"]:
        return np.bincount(self.codes)


def by_label(frame: pd.DataFrame, columns: list[str], file: str) -> dict[str, Grouping]:
    """A grouping for each of these columns that the frame has. Blanks form a group."""
    groupings = {}
    for column in (column for column in columns if column in frame):
        codes, names = pd.factorize(frame[column].astype("str").fillna(BLANK), sort=True)
        if len(names) > MAX_GROUPS:
            raise InputError(
                f"{file}: {column} has {len(names):,} different values; the limit is "
                f"{MAX_GROUPS:,}. Name a coarser column with --column {column}=THEIRS."
            )
        groupings[column] = Grouping(codes, list(names))
    return groupings


def deciles(values: Float[np.ndarray, " rows"]) -> Grouping:
    """Tenths, from 1 for the lowest. Equal values stay together, so a tenth can be missing."""
    tenth = np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
    present, codes = np.unique(tenth, return_inverse=True)
    return Grouping(codes, [str(each + 1) for each in present])


def by_quantile(values: Float[np.ndarray, " rows"], count: int, place: str) -> Grouping:
    """`count` groups of about one size, each named by its range. Blanks form one more.

    Equal values stay together. With a `count` of 0, or no more values than that, each is a group.
    """
    known = np.sort(values[~np.isnan(values)])
    tops = np.unique(known)
    if 0 < count < len(tops):
        tops = np.unique(known[-(-np.arange(1, count + 1) * len(known) // count) - 1])
    if len(tops) > MAX_GROUPS:
        raise InputError(
            f"{place} has {len(tops):,} different values; the limit is {MAX_GROUPS:,}. Group it in "
            "quantiles."
        )
    bottoms = known[np.append(0, np.searchsorted(known, tops, "right"))[:-1]]
    names = [
        f"{low:.12g}" if low == high else f"{_amount(low)} to {_amount(high)}"
        for low, high in zip(bottoms, tops, strict=True)
    ]
    return Grouping(np.searchsorted(tops, values), names + [BLANK] * (len(known) < len(values)))


def _amount(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:.5g}"


def one_table(frames: Mapping[str, pd.DataFrame], by: str = "scenario") -> pd.DataFrame:
    """The frames end to end, with each one's name in a first column `by`."""
    return pd.concat(frames, names=[by]).reset_index(by).reset_index(drop=True)

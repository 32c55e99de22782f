"""Effects of time, written as the steps from each period with sales to the next."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float


@dataclass(frozen=True)
class Periods:
    """The periods with sales, numbered from year 0, in order. Empty when time has no effect."""

    numbers: tuple[int, ...]
    per_year: int = 1

    @staticmethod
    def found_in(frame: pd.DataFrame, per_year: int) -> "Periods":
        numbers = np.unique(Periods((0,), per_year).of(frame))
        return Periods(tuple(map(int, numbers)), per_year)

    @property
    def gaps(self) -> Float[np.ndarray, " steps"]:
        return np.diff(self.numbers).astype(float)

    @property
    def names(self) -> list[str]:
        return [f"change to {self.label(number)}" for number in self.numbers[1:]]

    def label(self, number: int) -> str:
        year, part = divmod(number, self.per_year)
        return f"{year}Q{part + 1}" if self.per_year > 1 else str(year)

    def of(self, frame: pd.DataFrame) -> Float[np.ndarray, " rows"]:
        """Each row's period, or the latest where it has no date."""
        latest = max(self.numbers, default=0)
        if not self.numbers or "date" not in frame:
            return np.full(len(frame), latest, float)
        date = frame["date"].dt
        number = date.year * self.per_year + (date.month - 1) * self.per_year // 12
        return number.fillna(latest).to_numpy(float)

    def matrix(self, period: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "rows steps"]:
        """Minus the share of each step still to come, so that the latest period is the base."""
        return -np.clip((np.array(self.numbers[1:]) - period[:, None]) / self.gaps, 0, 1)

    def wandering(self, period: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        """The variance that a random walk of unit steps adds in a period with no sales."""
        if not self.numbers:
            return np.zeros(len(period))
        known = np.array([-np.inf, *self.numbers, np.inf])
        after = np.searchsorted(known, period)
        with np.errstate(divide="ignore"):
            return 1 / (1 / (known[after] - period) + 1 / (period - known[after - 1]))


def spans_years(frame: pd.DataFrame) -> bool:
    """Whether nine rows in ten have a date, and those are not all in one year."""
    if "date" not in frame or frame["date"].notna().mean() < 0.9:
        return False
    return frame["date"].dt.year.nunique() > 1

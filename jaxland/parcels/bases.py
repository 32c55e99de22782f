"""Sparse designs made from one column of the lots, each with the prior of its coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxland.core.latent.tiling import bisect
from jaxland.parcels.numerics import numpy_for
from jaxland.schema import Schema

Lots = dict[str, np.ndarray]
"""Columns by name. Numbers are floats, NaN if blank. Categories are codes, negative if unseen."""
UNSOLD = 2**30
"""Taken from the code of a block or parcel with no sale, so that it matches no sale's blank."""


def subset(lots: Lots, rows: np.ndarray | slice) -> Lots:
    return {name: column[rows] for name, column in lots.items()}


def evenly(count: int, most: int) -> slice:
    """Up to `most` of `count` rows, from all along them."""
    return slice(None, None, max(-(-count // most), 1))


def typical(lots: Lots, *prefixes: str) -> Lots:
    """The median or the commonest code of each column whose name begins with a prefix."""

    def usual(column: np.ndarray) -> np.ndarray:
        if column.dtype != float:
            return np.asarray(np.bincount(column).argmax())
        return np.ma.filled(np.ma.median(np.ma.masked_invalid(column), axis=0), np.nan)

    return {name: usual(column) for name, column in lots.items() if name.startswith(prefixes)}


def alike(lots: Lots, values: Mapping[str, ArrayLike]) -> Lots:
    """The lots, all with these values."""
    rows = len(lots["size"])
    return lots | {name: np.broadcast_to(x, (rows, *np.shape(x))) for name, x in values.items()}


class Entries(NamedTuple):
    """A negative number stands for a coefficient that no sale touched, and keeps them apart."""

    number: Int[np.ndarray, "rows entries"]
    value: Float[np.ndarray, "rows entries"]


class Chain(NamedTuple):
    persistence: Float[np.ndarray, " size"]
    step: Float[np.ndarray, " size"]


@dataclass(frozen=True)
class Basis(ABC):
    column: str

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def entries(self, lots: Lots) -> Entries: ...

    def chain(self) -> Chain:
        return Chain(np.zeros(self.size), np.ones(self.size))

    def dense(self, lots: Lots) -> Float[np.ndarray, "rows size"]:
        index, value = self.entries(lots)
        matrix = np.zeros((len(index), self.size + 1))
        np.add.at(matrix, (np.arange(len(index))[:, None], np.maximum(index, -1)), value)
        return matrix[:, :-1]


@dataclass(frozen=True)
class Lines(Basis):
    """A slope on each of some numbers, which is flat beyond `reach`. A blank counts as typical."""

    centre: Float[np.ndarray, " size"]
    unit: Float[np.ndarray, " size"]
    reach: Float[np.ndarray, "2 size"]

    @classmethod
    def through(cls, column: str, values: Float[np.ndarray, "rows *size"], tail: float = 0) -> Self:
        values = values.reshape(len(values), -1)
        reach = np.nanquantile(values, [tail, 1 - tail], axis=0)
        values = np.clip(values, *reach)
        spread = np.nanstd(values, axis=0)
        return cls(column, np.nanmean(values, axis=0), np.where(spread > 1e-9, spread, 1), reach)

    @classmethod
    def unscaled(cls, column: str, centre: float = 0) -> Self:
        """One slope in the column's own units, with no end."""
        return cls(column, np.full(1, centre), np.ones(1), np.array([[-np.inf], [np.inf]]))

    def extended(self, times: float) -> Self:
        """With each end of `reach` moved out by this many times its length."""
        return replace(self, reach=self.reach + times * np.ptp(self.reach, axis=0) * [[-1], [1]])

    @property
    def size(self) -> int:
        return len(self.centre)

    def entries(self, lots: Lots) -> Entries:
        values = np.clip(lots[self.column].reshape(-1, self.size), *self.reach)
        return _in_order(np.nan_to_num((values - self.centre) / self.unit))


@dataclass(frozen=True)
class Levels(Basis):
    """An effect for each level of a category."""

    count: int

    @property
    def size(self) -> int:
        return int(self.count)

    def entries(self, lots: Lots) -> Entries:
        codes = lots[self.column].astype(int)[:, None]
        return Entries(codes, np.ones(codes.shape))


@dataclass(frozen=True)
class Contrasts(Basis):
    """The commonest levels of a category, each against the average of all."""

    levels: Int[np.ndarray, " size"]
    shares: Float[np.ndarray, " size"]

    @classmethod
    def among(cls, column: str, codes: Int[np.ndarray, " rows"], most: int) -> Self:
        levels, count = np.unique(codes, return_counts=True)
        common = np.argsort(-count, kind="stable")[:most]
        return cls(column, levels[common], count[common] / len(codes))

    @property
    def size(self) -> int:
        return len(self.levels)

    def entries(self, lots: Lots) -> Entries:
        codes = lots[self.column][:, None]
        return _in_order(((codes == self.levels) - self.shares) * (codes >= 0))


@dataclass(frozen=True)
class Curve(Basis):
    """A line through knots whose heights revert to zero over `memory`, or walk if it is infinite.

    Beyond its ends the process runs on.
    """

    knots: Float[np.ndarray, " size"]
    memory: float

    @property
    def size(self) -> int:
        return len(self.knots)

    def chain(self) -> Chain:
        kept, fresh = self._across(np.diff(self.knots))
        return Chain(np.append(0, kept), np.append(1, fresh))

    def entries(self, lots: Lots) -> Entries:
        known = np.isfinite(lots[self.column])
        at = np.where(known, lots[self.column], self.knots[0])
        place = np.interp(at, self.knots, np.arange(self.size))
        left = place.astype(int)
        beyond = at - np.clip(at, self.knots[0], self.knots[-1])
        kept, fresh = self._across(np.abs(beyond))
        right = np.where(beyond == 0, np.minimum(left + 1, self.size - 1), -1 - (beyond > 0))
        value = np.column_stack([(1 - place + left) * kept, place - left + fresh])
        return Entries(np.column_stack([left, right]), value * known[:, None])

    def _across(self, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept = np.exp(-gap / self.memory)
        return kept, np.sqrt(gap if np.isinf(self.memory) else 1 - kept**2)


@dataclass(frozen=True)
class Ramps(Basis):
    """A random walk along a number, which is zero at `origin` and flat beyond the last knots.

    From the first knot to the last it has unit variance.
    """

    knots: Float[np.ndarray, " size+1"]
    origin: float

    @property
    def size(self) -> int:
        return len(self.knots) - 1

    def entries(self, lots: Lots) -> Entries:
        return _in_order(ramps(lots[self.column], self.knots, self.origin))


def ramps(
    at: Float[np.ndarray, " rows"], knots: Float[np.ndarray, " size+1"], origin: float
) -> Float[np.ndarray, "rows size"]:
    """The design of `Ramps`."""
    xp, ends = numpy_for(at), (knots[:-1], knots[1:])
    rise = xp.clip(at[:, None], *ends) - xp.clip(origin, *ends)
    return xp.nan_to_num(rise) / xp.sqrt(xp.diff(knots) * xp.ptp(knots))


@dataclass(frozen=True)
class Patches(Basis):
    """A field of unit variance that blends independent effects at the nearest knots.

    Knots follow the sales, so its range is shorter where they are dense. Far from every knot it
    gives way to an unseen effect.
    """

    knots: Float[np.ndarray, "size 2"]
    blend: int

    @classmethod
    def over(
        cls,
        points: Float[np.ndarray, "rows 2"],
        weight: Float[np.ndarray, " rows"],
        count: int,
        blend: int = 4,
    ) -> Self:
        """Up to `count` knots, by a few rounds of k-means from parts of equal weight."""
        part = bisect(points, count, weight)
        for _ in range(4):
            mass = np.bincount(part, weight)
            sums = np.column_stack([np.bincount(part, weight * axis) for axis in points.T])
            knots = np.unique((sums[mass > 0] / mass[mass > 0, None]).round(6), axis=0)
            part = KDTree(knots).query(points)[1]
        return cls("place", knots, min(blend, max(len(knots) - 1, 1)))  # pyright: ignore[reportPossiblyUnboundVariable]

    @property
    def size(self) -> int:
        return len(self.knots)

    @cached_property
    def spacing(self) -> Float[np.ndarray, " size"]:
        """The distance from each knot to the next but one, or a kilometre for a lone knot."""
        if self.size == 1:
            return np.ones(1)
        return self._nearest(self.knots, min(3, self.size))[0][:, -1]

    def entries(self, lots: Lots) -> Entries:
        distance, knot = self._nearest(lots[self.column], int(self.blend) + 1)
        value = (1 - (distance[:, :-1] / distance[:, -1:]) ** 2) ** 2 + 1e-9
        kept = np.exp(-np.maximum(distance[:, :1] / self.spacing[knot[:, :1]] - 1, 0))
        return _blended(knot, value, kept)

    def _nearest(self, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        distance, knot = self._tree.query(points, count)
        return np.asarray(distance), np.asarray(knot)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.knots)


@dataclass(frozen=True)
class Spots(Patches):
    """A field around scattered knots, whose correlation is near exp(-distance / reach)."""

    reach: float

    def entries(self, lots: Lots) -> Entries:
        distance, knot = self._nearest(lots[self.column], int(self.blend) + 1)
        # Two knots are tied by twice the weight of one at the other, so weights fall off sooner.
        value = np.exp(-(distance - distance[:, :1]) / (0.6 * self.reach))
        value = value[:, :-1] - value[:, -1:] + 1e-9
        kept = np.exp(-np.maximum(distance[:, :1] / self.reach - 0.2, 0))
        return _blended(knot, value, kept)


@dataclass(frozen=True)
class Surface(Basis):
    """One column: a height at each knot, blended over the nearest."""

    knots: Float[np.ndarray, "knots 2"]
    heights: Float[np.ndarray, " knots"]

    @classmethod
    def through(cls, patches: Patches, lots: Lots, values: Float[np.ndarray, " rows"]) -> Self:
        """The local means of `values`, standardised."""
        knot, weight = (x[:, :-1] for x in patches.entries(lots))
        sums, counts = (
            np.bincount(knot.ravel(), each.ravel(), patches.size)
            for each in (weight * (values - values.mean())[:, None], weight)
        )
        heights = sums / (counts + 1)
        return cls("place", patches.knots, heights / max(heights.std(), 1e-9))

    @property
    def size(self) -> int:
        return 1

    def entries(self, lots: Lots) -> Entries:
        knot, weight = (x[:, :-1] for x in self._patches.entries(lots))
        total = np.sum(self.heights[knot] * weight, axis=1, keepdims=True)
        return _in_order(total / (weight.sum(axis=1, keepdims=True) + 1e-9))

    @cached_property
    def _patches(self) -> Patches:
        return Patches("place", self.knots, min(4, max(len(self.knots) - 1, 1)))


def _blended(knot: np.ndarray, value: np.ndarray, kept: np.ndarray) -> Entries:
    """Unit variance: the square of `kept` on the knots, and the rest on an unseen effect."""
    value = value * kept / np.linalg.norm(value, axis=1, keepdims=True)
    index = np.hstack([knot[:, :-1], -1 - knot[:, :1]])
    return Entries(index, np.hstack([value, np.sqrt(1 - kept**2)]))


def crossed(outer: Entries, inner: Entries, inner_size: int) -> Entries:
    """A copy of the inner basis for each coefficient of the outer one."""
    first, second = outer.number[:, :, None], inner.number[:, None]
    unseen = -1 - np.abs(first * 1009 + second)
    index = np.where((first >= 0) & (second >= 0), first * inner_size + second, unseen)
    value = outer.value[:, :, None] * inner.value[:, None]
    width = outer.number.shape[1] * inner.number.shape[1]
    return Entries(index.reshape(-1, width), value.reshape(-1, width))


def spread_knots(values: Float[np.ndarray, " rows"], count: int) -> Float[np.ndarray, " knots"]:
    """Halfway from quantiles to even spacing, since a tail with few sales can still be long."""
    quantiles = np.quantile(values, np.linspace(0.002, 0.998, count))
    return np.unique((quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2)


def _in_order(values: Float[np.ndarray, "rows size"]) -> Entries:
    return Entries(np.broadcast_to(np.arange(values.shape[1]), values.shape), values)


KINDS: dict[str, Schema] = {
    "Lines": Schema(Lines, "column centre unit reach"),
    "Levels": Schema(Levels, "column count"),
    "Contrasts": Schema(Contrasts, "column levels shares"),
    "Curve": Schema(Curve, "column knots memory"),
    "Ramps": Schema(Ramps, "column knots origin"),
    "Patches": Schema(Patches, "column knots blend"),
    "Surface": Schema(Surface, "column knots heights"),
    "Spots": Schema(Spots, "column knots blend reach"),
}
"""By the name under which a run stores each."""

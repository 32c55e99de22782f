"""The terms of one fitted model, and the arrays that they make from any lots.

Lots have the columns `place` (kilometres east and north), `size` (log lot size), `improved` and
`sold`, which is false where the land alone is wanted. They may have `date` (years), `area`,
`block`, `parcel`, `distance`, and covariates named `land.X`, `sale.X` or `building.X`.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from jaxtyping import Float, Int

from jaxland.core.latent.terms import Terms, Tile
from jaxland.core.latent.tiling import NO_COLUMN, Tiling, pack
from jaxland.core.padding import padded_size
from jaxland.parcels.bases import KINDS, Basis, Entries, Lots, crossed
from jaxland.parcels.surroundings import Surroundings
from jaxland.schema import Schema

Side = Literal["land", "shared", "sale", "improved"]
"""Land terms make the land value, and so do shared ones, of which improved prices carry a share.
Sale terms enter vacant prices only, and improved terms improved prices only."""

LOCATION = "location"
_DIMENSIONS = 3


@dataclass(frozen=True)
class Term:
    name: str
    group: str
    """What it counts towards in an explanation."""
    side: Side
    scale: float
    """The prior's mode for its standard deviation."""
    bases: tuple[str, ...] = ()
    """One, or two that are crossed. A local term has none."""
    kernel: str | None = None
    learned: bool = True
    extension: str | None = None
    sloping: bool = False
    """Whether this local term is a slope of land in lot size, rather than a level."""

    @property
    def feature(self) -> int:
        """The feature of a row that this term's own scale multiplies."""
        return -2 if self.sloping else {"improved": 1, "sale": -1}.get(self.side, 0)


@dataclass(frozen=True)
class Feature:
    """A basis along which the noise of one kind of sale varies, or the land share does."""

    name: str
    basis: str
    improved: bool
    centre: tuple[float, ...]


_TERM = Schema(Term, "name group side scale bases kernel learned extension sloping")
_FEATURE = Schema(Feature, "name basis improved centre")
_SURROUNDINGS = Schema(Surroundings, "places traits")


@dataclass(frozen=True)
class Layout:
    """Local terms come last."""

    bases: dict[str, Basis]
    kernels: dict[str, dict[str, float]]
    """For each, the range of the correlation in each column that it reads."""
    terms: tuple[Term, ...]
    noise: tuple[Feature, ...]
    shares: tuple[Feature, ...]
    levels: tuple[float, float]
    """The log prices per unit of area from which vacant and improved sales are measured."""
    scatter: float
    """Of vacant sales' log prices, before any term but lot size."""
    surface: dict[str, Float[np.ndarray, " size"]] = field(default_factory=dict)
    """Coefficients by basis that give a first estimate of location's log value, less its mean."""
    surroundings: Surroundings | None = None

    @cached_property
    def starts(self) -> Int[np.ndarray, " wide_terms+1"]:
        """Where each wide term's coefficients begin, and where the last one's end."""
        sizes = [math.prod(self.bases[name].size for name in term.bases) for term in self._wide]
        return np.cumsum([0, *sizes])

    @property
    def size(self) -> int:
        return padded_size(int(self.starts[-1]), 64)

    @property
    def slopes(self) -> bool:
        return any(term.sloping for term in self.terms)

    def engine_terms(self, lots: Lots) -> Terms:
        """Any lots will do: they only show how many entries each term has."""
        persistence, step = np.zeros(self.size), np.ones(self.size)
        of_column = np.zeros(self.size, int)
        for at, term in enumerate(self._wide):
            own, chain = slice(*self.starts[at : at + 2]), self.bases[term.bases[-1]].chain()
            persistence[own], step[own] = (np.resize(x, own.stop - own.start) for x in chain)
            of_column[own] = at
        widths = [entries.number.shape[1] for entries in self._entries(subset(lots, slice(1)))]
        kernels = tuple(list(self.kernels).index(t.kernel) for t in self.terms if t.kernel)
        of_entry = np.repeat(np.arange(len(widths)), widths)
        return Terms(persistence, step, of_column, of_entry, kernels)  # pyright: ignore[reportArgumentType]

    def tiles(self, lots: Lots, tiling: Tiling, narrowest: int = 1) -> Tile:
        own, taken = subset(lots, tiling.row.ravel()), tiling.taken.reshape(-1, 1)
        columns, values = [], []
        for at, (index, value) in enumerate(self._entries(own)):
            # An unseen coefficient gets a number past the last, the same whatever the other rows.
            spare = self.size + (at * 1_000_003 - index) % (NO_COLUMN // 2)
            columns.append(np.where(index >= 0, self.starts[at] + index, spare).astype(np.int32))
            values.append(value * (taken & _applies(self.terms[at].side, own)[:, None]))
        arrays = np.hstack(columns), np.hstack(values), self.features(own) * taken, self._sites(own)
        column, value, features, sites = (
            array.reshape(*tiling.row.shape, *array.shape[1:]) for array in arrays
        )
        return pack(column, value, features, sites, narrowest)

    def features(self, lots: Lots) -> Float[np.ndarray, "rows features"]:
        """Whether a row is vacant, or improved; what the land share varies with; a vacant lot's
        size, if any term slopes in it; and whether it is a vacant sale.
        """
        columns = [self._features(self.shares, lots)]
        if self.slopes:
            columns.append(self.bases["land tilt"].dense(lots) * _applies("land", lots)[:, None])
        return np.column_stack([*columns, _applies("sale", lots)])

    def noise_features(self, lots: Lots) -> Float[np.ndarray, "rows noise_features"]:
        return self._features(self.noise, lots)

    def worth(self, lots: Lots) -> Float[np.ndarray, " rows"]:
        total = np.zeros(len(lots["size"]))
        lots = lots | {"all": total.copy()}
        for name, coefficients in self.surface.items():
            index, value = self.bases[name].entries(lots)
            total += np.sum(value * coefficients[np.maximum(index, 0)] * (index >= 0), axis=1)
        return total

    def level(self, lots: Lots) -> Float[np.ndarray, " rows"]:
        """What turns the terms' sum into the log of a whole lot's price."""
        return np.where(lots["improved"], self.levels[1], self.levels[0]) + lots["size"]

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        bases, arrays = {}, {f"surface.{name}": x for name, x in self.surface.items()}
        for at, (name, basis) in enumerate(self.bases.items()):
            kind = next(kind for kind, schema in KINDS.items() if schema.kind is type(basis))
            own = KINDS[kind].store(basis)
            bases[name] = {"kind": kind, "column": own.pop("column")}
            arrays |= {f"basis.{at}.{key}": np.asarray(x) for key, x in own.items()}
        if self.surroundings:
            arrays |= _SURROUNDINGS.store(self.surroundings, "surroundings.")
        described = {"bases": bases, "kernels": self.kernels}
        described |= {"terms": tuple(map(_TERM.store, self.terms))}
        for key, features in ("noise", self.noise), ("shares", self.shares):
            described |= {key: tuple(map(_FEATURE.store, features))}
        return described | {"levels": self.levels, "scatter": self.scatter}, arrays

    @classmethod
    def restore(cls, described: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        bases = {
            name: KINDS[each["kind"]].restore(each | under(f"basis.{at}.", arrays))
            for at, (name, each) in enumerate(described["bases"].items())
        }
        terms = tuple(_TERM.restore(x | {"bases": tuple(x["bases"])}) for x in described["terms"])
        noise, shares = (tuple(map(_FEATURE.restore, described[k])) for k in ("noise", "shares"))
        kernels, levels, scatter = (described[key] for key in ("kernels", "levels", "scatter"))
        surface, around = under("surface.", arrays), under("surroundings.", arrays)
        surroundings = _SURROUNDINGS.restore(around) if around else None
        return cls(
            bases, kernels, terms, noise, shares, tuple(levels), scatter, surface, surroundings
        )

    @property
    def _wide(self) -> list[Term]:
        return [term for term in self.terms if term.bases]

    def _entries(self, lots: Lots) -> list[Entries]:
        lots = lots | {"all": np.zeros(len(lots["size"])), "bend": self.worth(lots) ** 2}
        lots |= self.surroundings.columns(lots) if self.surroundings else {}
        names = {name for term in self._wide for name in term.bases}
        own = {name: self.bases[name].entries(lots) for name in names}
        return [
            crossed(own[outer], own[inner[0]], self.bases[inner[0]].size) if inner else own[outer]
            for outer, *inner in (term.bases for term in self._wide)
        ]

    def _features(self, features: tuple[Feature, ...], lots: Lots) -> Float[np.ndarray, "rows k"]:
        columns = [~lots["improved"], lots["improved"]]
        for each in features:
            centred = self.bases[each.basis].dense(lots) - each.centre
            columns.append(centred * (lots["improved"] == each.improved)[:, None])
        return np.column_stack(columns).astype(float)

    def _sites(self, lots: Lots) -> Float[np.ndarray, "rows kernels dimensions"]:
        sites = np.zeros((len(lots["size"]), len(self.kernels), _DIMENSIONS))
        for at, ranges in enumerate(self.kernels.values()):
            scaled = np.column_stack([lots[name] / reach for name, reach in ranges.items()])
            sites[:, at, : scaled.shape[1]] = scaled
        return sites


def subset(lots: Lots, rows: np.ndarray | slice) -> Lots:
    return {name: column[rows] for name, column in lots.items()}


def under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def _applies(side: Side, lots: Lots) -> np.ndarray:
    vacant = ~lots["improved"]
    sides = {"land": vacant, "sale": vacant & lots["sold"], "improved": ~vacant}
    return sides.get(side, np.ones_like(vacant))

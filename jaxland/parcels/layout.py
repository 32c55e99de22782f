"""The terms of one equation, and the arrays that they make from any lots.

Lots have the columns `place` (kilometres east and north), `size` (log lot size), `improved` and
`teardown`. They may have `date` (years), `area`, `block`, `parcel`, `distance`, and covariates
named `land.X`, `sale.X` or `building.X`.

An equation's terms add up to a few components. Its rows are lots with three more columns: a log
price is `offset` plus `loading` times the components, plus the noise of that `kind` of sale.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from jaxland.core.latent.terms import Terms, Tile
from jaxland.core.latent.tiling import NO_COLUMN, Tiling, pack
from jaxland.core.padding import padded_size
from jaxland.parcels.bases import KINDS, Basis, Entries, Lots, crossed, subset
from jaxland.schema import Schema

BASELINE, LOCATION, SIZE, TIME, CEILING = "baseline", "location", "size", "time", "ceiling"
_DIMENSIONS = 3


@dataclass(frozen=True)
class Term:
    name: str
    group: str
    """What it counts towards in an explanation."""
    side: str
    """The component that it enters."""
    scale: float
    """The prior's mode for its standard deviation."""
    bases: tuple[str, ...] = ()
    """One, or two that are crossed. A local term has none."""
    kernel: str | None = None
    learned: bool = True
    extension: str | None = None
    pool: str | None = None
    """The scales of one pool's terms share a learned factor."""


@dataclass(frozen=True)
class SaleKind:
    """The prior of the noise of one kind of sale."""

    name: str
    noise: float
    log_noise_sd: float
    fewest_dof: float


@dataclass(frozen=True)
class NoiseTerm:
    """A basis along which the log of one kind of sale's noise varies."""

    name: str
    basis: str
    kind: int
    centre: tuple[float, ...]


_TERM = Schema(Term, "name group side scale bases kernel learned extension pool")
_KIND = Schema(SaleKind, "name noise log_noise_sd fewest_dof")
_NOISE = Schema(NoiseTerm, "name basis kind centre")


@dataclass(frozen=True)
class Layout:
    """Local terms come last."""

    components: tuple[str, ...]
    bases: dict[str, Basis]
    kernels: dict[str, dict[str, float]]
    """For each, the range of the correlation in each column that it reads."""
    terms: tuple[Term, ...]
    kinds: tuple[SaleKind, ...]
    noise: tuple[NoiseTerm, ...]

    @cached_property
    def starts(self) -> Int[np.ndarray, " wide_terms+1"]:
        """Where each wide term's coefficients begin, and where the last one's end."""
        sizes = [math.prod(self.bases[name].size for name in term.bases) for term in self._wide]
        return np.cumsum([0, *sizes])

    @property
    def size(self) -> int:
        return padded_size(int(self.starts[-1]), 64)

    def span(self, term: Term) -> slice:
        """Where a wide term's coefficients lie."""
        at = self.terms.index(term)
        return slice(*self.starts[at : at + 2])

    def component(self, term: Term) -> int:
        return self.components.index(term.side)

    def named(self, name: str) -> Term | None:
        return next((term for term in self.terms if term.name == name), None)

    def engine_terms(self, rows: Lots) -> Terms:
        """Any rows will do: they only show how many entries each term has."""
        persistence, step = np.zeros(self.size), np.ones(self.size)
        of_column = np.zeros(self.size, int)
        for at, term in enumerate(self._wide):
            own, chain = self.span(term), self.bases[term.bases[-1]].chain()
            persistence[own], step[own] = (np.resize(x, own.stop - own.start) for x in chain)
            of_column[own] = at
        widths = [each.number.shape[1] for each in self.entries(subset(rows, slice(1)), self._wide)]
        kernels = tuple(list(self.kernels).index(t.kernel) for t in self.terms if t.kernel)
        of_entry = np.repeat(np.arange(len(widths)), widths)
        return Terms(persistence, step, of_column, of_entry, kernels)  # pyright: ignore[reportArgumentType]

    def tiles(self, rows: Lots, tiling: Tiling, narrowest: int = 1) -> Tile:
        own, columns, values = subset(rows, tiling.row[tiling.taken]), [], []
        for at, (index, value) in enumerate(self.entries(own, self._wide)):
            # An unseen coefficient gets a number past the last, the same whatever the other rows.
            spare = self.size + (at * 1_000_003 - index) % (NO_COLUMN // 2)
            columns.append(np.where(index >= 0, self.starts[at] + index, spare).astype(np.int32))
            values.append(value)
        in_order = Tiling(np.where(tiling.taken, _count(tiling.taken), -1), tiling.group)
        arrays = np.hstack(columns), np.hstack(values), own["loading"], self._sites(own)
        return pack(*map(in_order.to_tiles, arrays), narrowest)  # pyright: ignore[reportCallIssue]

    def entries(self, rows: Lots, terms: Collection[Term]) -> list[Entries]:
        rows = rows | {"all": np.zeros(len(rows["size"]))}
        names = {name for term in terms for name in term.bases}
        own = {name: self.bases[name].entries(rows) for name in names}
        return [
            crossed(own[outer], own[inner[0]], self.bases[inner[0]].size) if inner else own[outer]
            for outer, *inner in (term.bases for term in terms)
        ]

    def noise_features(self, rows: Lots) -> Float[np.ndarray, "rows noise_features"]:
        columns = [rows["kind"][:, None] == np.arange(len(self.kinds))]
        for each in self.noise:
            centred = self.bases[each.basis].dense(rows) - each.centre
            columns.append(centred * (rows["kind"] == each.kind)[:, None])
        return np.hstack(columns).astype(float)

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        bases, arrays = {}, {}
        for at, (name, basis) in enumerate(self.bases.items()):
            kind = next(kind for kind, schema in KINDS.items() if schema.kind is type(basis))
            own = KINDS[kind].store(basis)
            bases[name] = {"kind": kind, "column": own.pop("column")}
            arrays |= {f"basis.{at}.{key}": np.asarray(x) for key, x in own.items()}
        described = {"components": self.components, "bases": bases, "kernels": self.kernels}
        described["terms"] = tuple(map(_TERM.store, self.terms))
        described["kinds"] = tuple(map(_KIND.store, self.kinds))
        return described | {"noise": tuple(map(_NOISE.store, self.noise))}, arrays

    @classmethod
    def restore(cls, described: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        bases = {
            name: KINDS[each["kind"]].restore(each | under(f"basis.{at}.", arrays))
            for at, (name, each) in enumerate(described["bases"].items())
        }
        return cls(
            tuple(described["components"]),
            bases,
            described["kernels"],
            tuple(_TERM.restore(x | {"bases": tuple(x["bases"])}) for x in described["terms"]),
            tuple(map(_KIND.restore, described["kinds"])),
            tuple(map(_NOISE.restore, described["noise"])),
        )

    @property
    def _wide(self) -> list[Term]:
        return [term for term in self.terms if term.bases]

    def _sites(self, rows: Lots) -> Float[np.ndarray, "rows kernels dimensions"]:
        sites = np.zeros((len(rows["size"]), len(self.kernels), _DIMENSIONS))
        for at, ranges in enumerate(self.kernels.values()):
            scaled = np.column_stack([rows[name] / reach for name, reach in ranges.items()])
            sites[:, at, : scaled.shape[1]] = scaled
        return sites


def under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def prefixed(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: x for name, x in arrays.items()}


def _count(taken: np.ndarray) -> np.ndarray:
    return taken.cumsum().reshape(taken.shape) - 1

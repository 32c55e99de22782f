"""A layout in the making."""

from dataclasses import replace

import numpy as np

from jaxland.parcels.bases import Basis, Lots, Patches
from jaxland.parcels.layout import Feature, Side, Term

# The paper's terms are expected to matter, and ours to be small until the sales say otherwise.
MAJOR, MINOR, SLIGHT, FREE = 0.25, 0.08, 0.04, 1.0
_PLACES_FOR_KNOTS = 125_000


class LayoutBuilder:
    def __init__(self, lots: Lots) -> None:
        self.lots, self.improved = lots, lots["improved"]
        self.areas = int(lots["area"].max()) + 1 if "area" in lots else 0
        self.bases: dict[str, Basis] = {}
        self.kernels: dict[str, dict[str, float]] = {}
        self.terms: list[Term] = []
        self.noise: list[Feature] = []
        self.shares: list[Feature] = []
        # Vacant sales are the scarce ones, so they count for more where knots are placed.
        scarcity = np.clip(self.improved.sum() / max((~self.improved).sum(), 1), 1, 4)
        self.weight = np.where(self.improved, 1, scarcity)

    def basis(self, name: str, basis: Basis) -> str:
        self.bases[name] = basis
        return name

    def rows(self, side: Side) -> np.ndarray:
        return self.improved if side == "improved" else ~self.improved

    def add(self, term: Term) -> None:
        if self.improved.any():
            self.terms.append(term)
        elif term.side != "improved":
            self.terms.append(replace(term, side="land") if term.side == "shared" else term)

    def pair(self, term: Term) -> None:
        """A shared term, and its like for what improved prices vary by beyond their land."""
        self.add(term)
        self.add(replace(term, name=f"extra {term.name}", side="improved", scale=term.scale / 3))

    def quirk(self, kernel: str) -> None:
        """What vacant sales share that leaves no trace in improved prices, such as a developer's
        terms. By the paper's restriction (5c) it is no part of the land's value.
        """
        if self.improved.any():
            self.add(Term(f"vacant {kernel}", "sale", "sale", MINOR, kernel=kernel))

    def feature(self, name: str, basis: str, improved: bool) -> Feature:
        rows = np.flatnonzero(self.improved == improved)
        own = self.bases[basis]
        centre = own.dense({own.column: self.lots[own.column][rows]}).mean(axis=0)
        return Feature(name, basis, improved, tuple(centre))

    def patches(self, count: int, blend: int = 4) -> Patches:
        some = slice(None, None, len(self.weight) // _PLACES_FOR_KNOTS + 1)
        return Patches.over(self.lots["place"][some], self.weight[some], count, blend)

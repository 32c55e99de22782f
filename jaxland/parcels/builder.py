"""A layout in the making, and the pieces that both equations are made of."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import (
    Basis,
    Contrasts,
    Curve,
    Levels,
    Lines,
    Lots,
    Patches,
    evenly,
    spread_knots,
    typical,
)
from jaxland.parcels.layout import (
    BASELINE,
    CEILING,
    LOCATION,
    SIZE,
    TIME,
    Layout,
    NoiseTerm,
    SaleKind,
    Term,
)

# The paper's terms are expected to matter, and ours to be small until the sales say otherwise.
MAJOR, MINOR, SLIGHT, FREE = 0.25, 0.08, 0.04, 1.0
# Cost is cubic in the coefficients. Only a few areas get slopes of their own, and very many are
# small enough to be a local term.
FEW_AREAS, _MANY_AREAS = 250, 1200
_PLACES_FOR_KNOTS, _MOST_KNOTS, _KNOT_RATIO = 125_000, 640, 5
_MOST_TIME_STEPS = 28
_FEWEST_PAIRS = 20
_FLAT_BEYOND = 1e12  # A memory so long that a curve keeps its height past its ends.
_SAME = 0.02  # A range in codes at which different ones are uncorrelated.
_GROUPS = (BASELINE, LOCATION, SIZE, TIME, CEILING, "gradient", "uncertainty", "log_land_value")


class LayoutBuilder:
    """`rows` are the equation's own sales. Knots follow `sales`, which are all that there are."""

    def __init__(self, rows: Lots, sales: Lots) -> None:
        self.rows, self.sales = rows, sales
        self.areas = int(sales["area"].max()) + 1 if "area" in sales else 0
        self.bases: dict[str, Basis] = {}
        self.kernels: dict[str, dict[str, float]] = {}
        self.terms: list[Term] = []
        self.noise: list[NoiseTerm] = []

    def layout(self, components: tuple[str, ...], *kinds: SaleKind) -> Layout:
        terms = tuple(sorted(self.terms, key=lambda term: term.kernel is not None))
        return Layout(components, self.bases, self.kernels, terms, kinds, tuple(self.noise))

    def basis(self, name: str, basis: Basis) -> str:
        self.bases[name] = basis
        return name

    def add(self, term: Term, basis: Basis | None = None) -> None:
        """A `basis` is the term's only one, and takes its name."""
        self.terms.append(replace(term, bases=(self.basis(term.name, basis),)) if basis else term)

    def patches(self, count: int, blend: int = 4) -> Patches:
        places = self.sales["place"][evenly(len(self.sales["size"]), _PLACES_FOR_KNOTS)]
        return Patches.over(places, np.ones(len(places)), count, blend)

    def clusters(self) -> str:
        """A few large parts of the map."""
        if "clusters" not in self.bases:
            count = int(np.clip(len(self.sales["size"]) / 300, 3, 9))
            self.basis("clusters", self.patches(count, 2))
        return "clusters"

    def fields(self, like: Term, finest: int) -> list[str]:
        """Fields of ever shorter range, down to about `finest` knots. Returns their names."""
        distinct = len(np.unique(self.sales["place"] @ [1, 1j]))
        most = min(max(_MOST_KNOTS + FEW_AREAS - self.areas, _MOST_KNOTS // 4), _MOST_KNOTS)
        count, counts = min(finest, distinct, most), []
        while count >= 4:
            counts, count = [count, *counts], count // _KNOT_RATIO
        names = {f"{like.name} {at}": count for at, count in enumerate(counts or [4], start=1)}
        for name, count in names.items():
            self.add(replace(like, name=name), self.patches(count))
        return list(names)

    def neighborhoods(self, term: Term) -> None:
        if self.areas > _MANY_AREAS:
            self.kernels["area"] = {"area": _SAME}
            self.add(replace(term, kernel="area"))
        elif self.areas:
            self.add(term, Levels("area", self.areas))

    def repeats(self, term: Term, column: str) -> None:
        """An effect for each block or parcel, if enough sales repeat one."""
        codes = self.rows.get(column, np.zeros(0))
        if len(codes) - len(np.unique(codes)) >= _FEWEST_PAIRS:
            self.kernels[column] = {column: _SAME}
            self.add(replace(term, kernel=column))

    def walk(self, yearly: bool) -> Curve:
        date = self.sales["date"]
        steps = int(np.clip(np.floor(4 * np.ptp(date)), 1, _MOST_TIME_STEPS))
        knots = np.unique(date if yearly else np.linspace(date.min(), date.max(), steps + 1))
        return Curve("date", knots, np.inf)

    def regional_paths(self) -> tuple[str, str]:
        """The bases of a path in time for each cluster."""
        date = self.sales["date"]
        knots = np.linspace(date.min(), date.max(), int(min(np.ptp(date) + 2, 6)))
        return self.clusters(), self.basis("path", Curve("date", knots, np.ptp(date)))

    def curve(self, term: Term, column: str, values: Float[np.ndarray, " rows"]) -> None:
        """Bends around a straight line, with more knots for more sales."""
        if len(np.unique(values)) > 3 and len(knots := spread_knots(values, knots_for(values))) > 1:
            curve = Curve(column, knots, np.ptp(knots) / 2)
            self.add(replace(term, name=f"{term.name} curve"), curve)

    def sale_terms(self) -> None:
        """Each is zero for an ordinary sale: its column's median or commonest level.

        A flag, and a formula's terms as in the paper, are zero at zero.
        """
        for column in varying(self.rows, "sale."):
            values, term = self.rows[column], Term(column, group_of(column), "sale", MAJOR)
            usual = typical({column: values}, column)[column]
            if values.dtype == float:
                line = Lines.through(column, values)
                is_amount = values.ndim == 1 and not np.isin(line.reach, (0, 1)).all()
                line = replace(line, centre=np.full(line.size, usual * is_amount))
                self.add(replace(term, learned=False), line.extended(3 * (values.ndim - 1)))
            else:
                others = np.setdiff1d(values, usual)
                self.add(term, Contrasts(column, others, np.zeros(len(others))))

    def noise_by(self, name: str, basis: Basis) -> None:
        """Let the noise of the first kind of sale vary along a basis."""
        values = self.rows[basis.column][self.rows["kind"] == 0]
        centre = tuple(basis.dense({basis.column: values}).mean(axis=0))
        self.noise.append(NoiseTerm(name, self.basis(f"{name} noise", basis), 0, centre))

    def usual_noise(self, *prefixes: str) -> None:
        """Noise varies with lot size, date and the commonest levels of one such category."""
        own = {name: column[self.rows["kind"] == 0] for name, column in self.rows.items()}
        if not len(own["size"]):
            return
        knots = np.unique(np.quantile(own["size"], [0.02, 0.5, 0.98]))
        self.noise_by(SIZE, Curve("size", knots, _FLAT_BEYOND))
        if "date" in own:
            self.noise_by("date", Lines.through("date", own["date"]))
        for column in [name for name in varying(own, *prefixes) if own[name].dtype != float][:1]:
            self.noise_by(group_of(column), Contrasts.among(column, own[column], 3))


def varying(lots: Lots, *prefixes: str) -> list[str]:
    """The covariates of these roles that tell some of the lots apart."""

    def varies(values: np.ndarray) -> bool:
        values = np.ma.masked_invalid(values)
        return bool(len(values) and np.any(np.ma.filled(np.ma.ptp(values, axis=0), 0)))

    return [name for name, values in lots.items() if name.startswith(prefixes) and varies(values)]


def group_of(column: str) -> str:
    name = column.removesuffix(" (blank)").partition(".")[2]
    return SIZE if "lot_size" in name else f"{name} column" if name in _GROUPS else name


def knots_for(values: Float[np.ndarray, " rows"]) -> int:
    return int(np.clip(len(values) ** (1 / 3), 3, 10))


def usual_line(column: str, values: Float[np.ndarray, "rows *size"]) -> Lines:
    """Flat beyond all but the most extreme values, which may be mistyped."""
    return Lines.through(column, values, 0.002 * (values.ndim == 1 and len(np.unique(values)) > 20))

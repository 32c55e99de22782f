"""Choose the terms from what the sales hold. Every size is learned; the figures here are priors."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from jaxland.core.latent.tiling import ROWS
from jaxland.parcels.bases import Curve, Levels, Lines, Lots, Patches, Spots
from jaxland.parcels.builder import FREE, MAJOR, MINOR, SLIGHT, LayoutBuilder
from jaxland.parcels.covariates import add_covariate, add_curve
from jaxland.parcels.layout import LOCATION, Layout, Term, subset
from jaxland.parcels.surroundings import Surroundings

EXTENSIONS = ("gradients", "trends", "share-place", "share-age", "share-value", "share-time")

_USUAL_SCATTER = 0.5
_MOST_SPOTS = 480
_SALES_PER_KNOT, _MOST_KNOTS, _KNOT_RATIO = 24, 640, 5
# Cost is cubic in the coefficients. Only a few areas get slopes of their own, and very many are
# small enough to be a local term.
_FEW_AREAS, _MANY_AREAS = 250, 1200
_MOST_TIME_STEPS = 28
_FEWEST_PAIRS = 20
_FLAT_BEYOND = 1e12  # A memory so long that a curve keeps its height past its ends.
_SAME = 0.02  # A range in codes at which different ones are uncorrelated.


def choose_terms(
    lots: Lots, log_price: Float[np.ndarray, " rows"], vary: Collection[str], yearly: bool = False
) -> Layout:
    """`vary` names the extensions to try. With `yearly`, the walk in time steps once a year."""
    builder = LayoutBuilder(lots)
    level = builder.basis("level", Levels("all", 1))
    for side in ("land", "improved"):
        builder.add(Term(f"{side} level", "baseline", side, FREE, (level,), learned=False))
    fields = _location(builder)
    _lot_size(builder, fields)
    if "date" in lots:
        _time(builder, yearly)
    for column in (name for name in lots if "." in name):
        add_covariate(builder, column)
    _neighbours(builder)
    if surroundings := Surroundings.among(lots):
        _surroundings(builder, surroundings)
    if builder.improved.any():
        _vacant_fields(builder)
    _extensions(builder, vary)
    unit_price = log_price - lots["size"]
    vacant, improved = (unit_price[builder.rows(side)] for side in ("land", "improved"))
    levels = float(np.median(vacant)), float(np.median(improved if len(improved) else vacant))
    # What only vacant sales inform is expected to be as much larger as their prices scatter more.
    scatter = max(_scatter(vacant, lots["size"][~builder.improved]), MAJOR)
    wider = max(scatter / _USUAL_SCATTER, 1)
    own = [term.learned and term.side in ("land", "sale") for term in builder.terms]
    terms = (replace(t, scale=t.scale * wider**x) for t, x in zip(builder.terms, own, strict=True))
    terms = tuple(sorted(terms, key=lambda term: term.kernel is not None))
    features = tuple(builder.noise), tuple(builder.shares)
    return Layout(
        builder.bases, builder.kernels, terms, *features, levels, scatter, {}, surroundings
    )


def _scatter(unit_price: Float[np.ndarray, " rows"], size: Float[np.ndarray, " rows"]) -> float:
    """A standard deviation around the line in lot size, which no outlier can inflate."""
    design = np.column_stack([np.ones(len(size)), size])
    residual = unit_price - design @ np.linalg.lstsq(design, unit_price)[0]
    return float(np.median(np.abs(residual - np.median(residual))) / ndtri(0.75))


def _location(builder: LayoutBuilder) -> list[str]:
    """Fields of ever shorter range, and the neighborhoods. Returns the fields' bases."""
    distinct = len(np.unique(builder.lots["place"] @ [1, 1j]))
    most = min(max(_MOST_KNOTS + _FEW_AREAS - builder.areas, _MOST_KNOTS // 4), _MOST_KNOTS)
    count, counts = min(len(builder.improved) // _SALES_PER_KNOT, distinct, most), []
    while count >= 4:
        counts, count = [count, *counts], count // _KNOT_RATIO
    fields = [
        builder.basis(f"field {at}", builder.patches(count))
        for at, count in enumerate(counts or [4], start=1)
    ]
    if 0 < builder.areas <= _MANY_AREAS:
        builder.basis("neighborhood", Levels("area", builder.areas))
    for name in [*fields, *({"neighborhood"} & builder.bases.keys())]:
        builder.pair(Term(name, LOCATION, "shared", MAJOR, (name,)))
    return fields


def _vacant_fields(builder: LayoutBuilder) -> None:
    """Quirks of vacant sales that reach further than a tile, which holds only a few of them."""
    places = builder.lots["place"][~builder.improved]
    places = places[np.unique(places @ [1, 1j], return_index=True)[1]]
    count, even = min(len(places), _MOST_SPOTS), np.ones(len(places))
    coarse, middle = (Patches.over(places, even, max(count // each, 2)) for each in (12, 2))
    fine = Patches.over(places, even, count, 8)
    spots = Spots("place", fine.knots, fine.blend, 0.6 * float(np.median(middle.spacing)))
    for name, field in ("vacant field", coarse), ("vacant spots", spots):
        builder.add(Term(name, "sale", "sale", MINOR, (builder.basis(name, field),)))


def _lot_size(builder: LayoutBuilder, fields: list[str]) -> None:
    size, group = builder.lots["size"], "size"
    regions = [
        fields[min(1, len(fields) - 1)],
        *["neighborhood"] * (0 < builder.areas <= _FEW_AREAS),
    ]
    for side in ("land", "improved"):
        if not len(own := size[builder.rows(side)]):
            continue
        open_ended = np.array([[-np.inf], [np.inf]])
        line = Lines("size", own.mean(keepdims=True), np.ones(1), open_ended)
        name = builder.basis(f"{side} size", line)
        builder.add(Term(name, group, side, FREE, (name,), learned=False))
        add_curve(builder, Term(name, group, side, MINOR), "size", own)
        tilt = builder.basis(f"{side} tilt", Lines.through("size", own, 0.01))
        for region in regions if side == "land" else regions[-1:]:
            builder.add(Term(f"{name} by {region}", group, side, SLIGHT, (region, tilt)))
        knots = np.unique(np.quantile(own, [0.02, 0.5, 0.98]))
        noise = builder.basis(f"{side} size noise", Curve("size", knots, _FLAT_BEYOND))
        builder.noise.append(builder.feature(group, noise, side == "improved"))


def _time(builder: LayoutBuilder, yearly: bool) -> None:
    date = builder.lots["date"]
    first, last = date.min(), date.max()
    steps = int(np.clip(np.floor(4 * (last - first)), 1, _MOST_TIME_STEPS))
    knots = np.unique(date if yearly else np.linspace(first, last, steps + 1))
    walk = builder.basis("walk", Curve("date", knots, np.inf))
    builder.pair(Term(walk, "time", "shared", MINOR, (walk,)))
    trend = builder.basis("trend", Lines.through("date", date))
    builder.add(Term("land size by date", "size", "land", SLIGHT, (trend, "land tilt")))
    growth = 0.05 * date.std() + 1e-6
    for side in ("land", "improved"):
        builder.add(Term(f"{side} trend", "time", side, growth, (trend,), learned=False))
        if builder.rows(side).any():
            builder.noise.append(builder.feature("date", trend, side == "improved"))


def _neighbours(builder: LayoutBuilder) -> None:
    """The local terms: what lots a street apart, on one block, or sold twice have in common."""
    lots, vacant = builder.lots, ~builder.improved
    if len(np.unique(lots["place"] @ [1, 1j])) > 4 * len(vacant) / ROWS:
        tile = np.median(builder.patches(int(np.clip(len(vacant) / ROWS, 4, 2000))).spacing)
        tile *= min(2000 * ROWS / len(vacant), 1) ** 0.5
        builder.kernels["street"] = {"place": tile / 6}
        builder.pair(Term("street", LOCATION, "shared", MINOR, kernel="street"))
        builder.quirk("street")
        builder.add(
            Term("land size by street", "size", "land", MINOR, kernel="street", sloping=True)
        )
        if "date" in lots:
            builder.kernels["season"] = {"place": tile / 3, "date": 3.0}
            builder.pair(Term("local market", "time", "shared", MINOR, kernel="season"))
            builder.quirk("season")
    for column, group in ("area", LOCATION), ("block", LOCATION), ("parcel", "own sales"):
        if column not in lots or (column == "area" and "neighborhood" in builder.bases):
            continue
        repeated = [rows.sum() - len(np.unique(lots[column][rows])) for rows in (vacant, ~vacant)]
        if max(repeated) >= _FEWEST_PAIRS:
            builder.kernels[column] = {column: _SAME}
        if repeated[0] >= _FEWEST_PAIRS:
            builder.add(Term(column, group, "shared", MINOR, kernel=column))
            builder.quirk(column)
        if repeated[1] >= _FEWEST_PAIRS:
            builder.add(Term(f"extra {column}", group, "improved", MINOR, kernel=column))


def _surroundings(builder: LayoutBuilder, surroundings: Surroundings) -> None:
    """Land is worth more among good buildings, and a large lot less where land is not scarce."""
    around = surroundings.columns(subset(builder.lots, ~builder.improved))
    near, spacing = (
        builder.basis(name, Lines.through(name, around[name], 0.01))
        for name in ("next door", "spacing")
    )
    builder.add(Term("surroundings", LOCATION, "land", SLIGHT, (near,)))
    builder.add(Term("land size by spacing", "size", "land", SLIGHT, (spacing, "land tilt")))


def _extensions(builder: LayoutBuilder, vary: Collection[str]) -> None:
    lots = builder.lots
    clusters = builder.basis(
        "clusters", builder.patches(int(np.clip(len(lots["size"]) / 300, 3, 9)), 2)
    )
    if "gradients" in vary and "distance" in lots:
        areas = "neighborhood" if 0 < builder.areas <= _FEW_AREAS else clusters
        slope = builder.basis("distance", Lines.through("distance", lots["distance"]))
        builder.pair(
            Term("gradient", "gradient", "shared", SLIGHT, (areas, slope), None, True, "gradients")
        )
    if "trends" in vary and "date" in lots and (span := np.ptp(lots["date"])) > 0:
        knots = np.linspace(lots["date"].min(), lots["date"].max(), int(min(span + 2, 6)))
        path = builder.basis("path", Curve("date", knots, span))
        builder.pair(
            Term("cluster trend", "time", "shared", MINOR, (clusters, path), None, True, "trends")
        )
    if not builder.improved.any():
        return
    age = next(
        (name for name in ("age", "building.age", "building.year_built") if name in lots), None
    )
    if age and lots[age].dtype == float and np.isfinite(lots[age][builder.improved]).any():
        builder.basis("age", Lines.through(age, lots[age][builder.improved], 0.01))
    # Features are dense whatever their basis, so this one can afford to be smoother.
    builder.basis("regions", builder.patches(builder.bases[clusters].size, 6))
    for name, basis in ("share-place", "regions"), ("share-age", "age"), ("share-time", "trend"):
        if name in vary and basis in builder.bases:
            builder.shares.append(builder.feature(name, basis, True))
    if "share-value" in vary:
        # A first estimate of location's worth follows vacant prices where those are many, and
        # improved prices where they are few. So either kind may be the one that bends in it.
        bend = builder.basis("bend", Lines.through("bend", np.zeros(1)))
        for side in ("land", "improved"):
            term = Term(f"{side} bend", LOCATION, side, SLIGHT, (bend,))
            builder.add(replace(term, extension="share-value"))

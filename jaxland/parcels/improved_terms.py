"""The terms of improved sales, chosen from what the sales hold: equation 1.

Nearly every size is learned; the figures here are priors.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxland.core.latent.tiling import ROWS
from jaxland.parcels.bases import Levels, Lines, Lots, Surface
from jaxland.parcels.builder import (
    FEW_AREAS,
    FREE,
    MAJOR,
    MINOR,
    SLIGHT,
    LayoutBuilder,
    group_of,
    usual_line,
    varying,
)
from jaxland.parcels.layout import BASELINE, LOCATION, SIZE, TIME, Layout, SaleKind, Term
from jaxland.parcels.sites import COMPONENTS
from jaxland.parcels.values import Rows

_NOISE = SaleKind("improved", 0.22, 1.5, 1.5)
_SALES_PER_KNOT, _SALES_PER_HEIGHT, _MOST_HEIGHTS = 24, 60, 2000
_MOST_VARYING = 3
_YEARLY_GROWTH = 0.05


def improved_terms(
    rows: Lots, sales: Lots, log_price: Rows, vary: Collection[str], yearly: bool
) -> Layout:
    """`rows` are the improved ones among `sales`. With `yearly`, the walk steps once a year."""
    builder = LayoutBuilder(rows, sales)
    builder.add(Term("site level", BASELINE, "site", FREE, learned=False), Levels("all", 1))
    place = Term("field", LOCATION, "site", MAJOR)
    fields = builder.fields(place, len(rows["size"]) // _SALES_PER_KNOT)
    builder.neighborhoods(replace(place, name="neighborhood"))
    has_few = 0 < builder.areas <= FEW_AREAS
    regions = "neighborhood" if has_few else fields[:2][-1]
    _lot_size(builder, regions)
    if "date" in rows:
        _time(builder, yearly, "trends" in vary)
    if "gradients" in vary and "distance" in rows:
        slope = builder.basis("distance", Lines.through("distance", rows["distance"]))
        bases = "neighborhood" if has_few else builder.clusters(), slope
        builder.add(Term("gradient", "gradient", "site", SLIGHT, bases, extension="gradients"))
    for column in varying(rows, "land.", "building."):
        _covariate(builder, column)
    builder.sale_terms()
    _neighbours(builder)
    builder.usual_noise("building.", "land.")
    _land_share(builder, log_price, regions)
    return builder.layout(COMPONENTS, _NOISE)


def _lot_size(builder: LayoutBuilder, regions: str) -> None:
    size, term = builder.rows["size"], Term("site size", SIZE, "site", MINOR)
    builder.add(replace(term, scale=FREE, learned=False), Lines.unscaled("size", np.median(size)))
    builder.curve(term, "size", size)
    tilt = builder.basis("tilt", Lines.through("size", size, 0.01))
    builder.add(Term(f"site size by {regions}", SIZE, "site", SLIGHT, (regions, tilt)))


def _time(builder: LayoutBuilder, yearly: bool, has_trends: bool) -> None:
    date = builder.sales["date"]
    trend = builder.basis("trend", Lines.through("date", date))
    walk, growth = builder.basis("walk", builder.walk(yearly)), _YEARLY_GROWTH * date.std() + 1e-6
    builder.add(Term("walk", TIME, "market", MINOR, (walk,)))
    builder.add(Term("trend", TIME, "market", growth, (trend,), learned=False))
    if has_trends and np.ptp(date) > 0:
        paths = builder.regional_paths()
        builder.add(Term("cluster trend", TIME, "market", MINOR, paths, extension="trends"))


def _covariate(builder: LayoutBuilder, column: str) -> None:
    values, of_land = builder.rows[column], column.startswith("land.")
    term = Term(column, group_of(column), "site" if of_land else "building", MINOR)
    if values.dtype != float:
        builder.add(replace(term, scale=MAJOR), Levels(column, builder.sales[column].max() + 1))
        return
    # What a flat end left unexplained of a very large house would be credited to its site.
    line = usual_line(column, values).extended(3 if values.ndim == 2 else not of_land)
    builder.add(replace(term, scale=MAJOR if of_land else FREE, learned=False), line)
    if values.ndim == 1:
        builder.curve(term, column, values[np.isfinite(values)])


def _land_share(builder: LayoutBuilder, log_price: Rows, regions: str) -> None:
    """Where land is dear it is more of a price, so the building counts for less and the lot for
    more. These are the second-order terms of the log of a sum. Cheap places are also noisier.
    """
    rows = builder.rows
    numbers = [
        name
        for name in varying(rows, "building.")
        if rows[name].dtype == float and not name.endswith("(blank)")
    ][:_MOST_VARYING]
    lines = {name: usual_line(name, rows[name]) for name in ["size", *numbers]}
    known = [line.dense(rows) for line in lines.values()]
    known += [builder.bases["walk"].dense(rows)] if "date" in rows else []
    design = np.column_stack([np.ones(len(log_price)), *known])
    log_price = np.clip(log_price, *np.quantile(log_price, [0.02, 0.98]))
    rest = log_price - design @ np.linalg.lstsq(design, log_price)[0]
    patches = builder.patches(int(np.clip(len(rest) / _SALES_PER_HEIGHT, 2, _MOST_HEIGHTS)))
    dearness = Surface.through(patches, rows, rest)
    builder.noise_by("place", dearness)
    across = [builder.basis("dearness", dearness), *["trend"] * ("date" in rows)]
    for name, line in lines.items():
        if name != "size" and line.size == 1:
            builder.noise_by(group_of(name), line)
        basis = builder.basis(f"{name} line", line)
        for other in across + [regions] * (name in numbers[:2] and line.size == 1):
            term = Term(f"{name} by {other}", "building", "building", SLIGHT / 2, (other, basis))
            builder.add(replace(term, pool="share"))


def _neighbours(builder: LayoutBuilder) -> None:
    """The local terms: what lots a street apart, on one block, or sold twice have in common."""
    rows, tiles = builder.rows, len(builder.rows["size"]) / ROWS
    if len(np.unique(rows["place"] @ [1, 1j])) > 4 * tiles:
        width = np.median(builder.patches(int(np.clip(tiles, 4, 2000))).spacing)
        width *= min(2000 / tiles, 1) ** 0.5
        builder.kernels["street"] = {"place": width / 6}
        builder.add(Term("street", LOCATION, "site", MINOR, kernel="street"))
        if "date" in rows:
            builder.kernels["season"] = {"place": width / 3, "date": 3.0}
            builder.add(Term("local market", TIME, "market", MINOR, kernel="season"))
    builder.repeats(Term("block", LOCATION, "site", MINOR), "block")
    builder.repeats(Term("parcel", "own sales", "own", MINOR), "parcel")

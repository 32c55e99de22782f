"""The terms of land sales, which turn sites into land values: equations 4, 5 and 7.

Each is zero, or zero on average, for a typical home's lot on the date of the values. So the level
is the log of that lot's value, and its prior is one for the land share.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from jaxland.parcels.bases import Levels, Lines, Lots, Ramps, spread_knots
from jaxland.parcels.builder import (
    MAJOR,
    MINOR,
    SLIGHT,
    LayoutBuilder,
    group_of,
    knots_for,
    usual_line,
    varying,
)
from jaxland.parcels.layout import BASELINE, LOCATION, SIZE, TIME, Layout, SaleKind, Term

COMPONENTS = ("land", "size", "sale", "site error")
TEARDOWN_PREMIUM, TEARDOWN_PREMIUM_SD = 0.15, 0.1
"""The prior, in logs, of what a teardown's buyer pays beyond the land's value."""

_TEARDOWN_NOISE = SaleKind("teardown", 0.3, 0.5, 3.0)
_USUAL_SCATTER, _NOISE_SHARE, _NOISE_SHARE_SD = 0.6, 0.8, 0.35
_SITE_SLOPE_SD, _MARKET_SLOPE_SD, _ELASTICITY_SD = 0.3, 0.5, 0.25
_YEARLY_DRIFT = 0.02
_SALES_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS = 4, 40, 320


def land_terms(
    rows: Lots,
    homes: Lots,
    sales: Lots,
    unexplained: Float[np.ndarray, " rows"],
    level_sd: float,
    error_range: float | None,
    vary: Collection[str],
    yearly: bool,
) -> Layout:
    """The layout for `rows`, the land sales among `sales`, of which there may be none.

    `homes` are typical lots. `unexplained` is each log price less its prior mean. `error_range` is
    that of errors in house prices, or None if there are no improved sales.
    """
    builder, has_sites = LayoutBuilder(rows, sales), error_range is not None
    builder.add(Term("level", BASELINE, "land", level_sd, learned=False), Levels("all", 1))
    # With no sites to follow, these terms are all of the land's variation and not only the rest.
    scale = MINOR if has_sites else MAJOR
    _location(builder, scale, "share-place" in vary or not has_sites)
    _lot_size(builder, homes)
    if "date" in sales and ("share-time" in vary or not has_sites):
        _time(builder, yearly, has_sites, "trends" in vary)
    if error_range is not None:
        _site(builder, homes, error_range, "share-value" in vary)
    _surroundings(builder, homes, "share-age" in vary)
    for column in varying(_together(rows, homes), "land."):
        _covariate(builder, homes, column, scale)
    builder.sale_terms()
    premium = Term("teardown", "sale", "sale", TEARDOWN_PREMIUM_SD, learned=False)
    builder.add(premium, Lines.unscaled("teardown"))
    builder.usual_noise("land.")
    if "openness" in rows and np.any(rows["kind"] == 0):
        builder.noise_by("openness", usual_line("openness", rows["openness"]))
    scatter = _scatter(unexplained[rows["kind"] == 0])
    vacant = SaleKind("vacant", _NOISE_SHARE * scatter, _NOISE_SHARE_SD, 3.0)
    return builder.layout(COMPONENTS, vacant, _TEARDOWN_NOISE)


def _scatter(errors: Float[np.ndarray, " rows"]) -> float:
    """A standard deviation that no outlier can inflate, and that a few sales cannot deflate."""
    if len(errors) < 10:
        return _USUAL_SCATTER
    return max(float(np.median(np.abs(errors - np.median(errors))) / ndtri(0.75)), MAJOR)


def _together(rows: Lots, homes: Lots) -> Lots:
    return {name: np.concatenate([rows[name], homes[name]]) for name in homes if name in rows}


def _location(builder: LayoutBuilder, scale: float, has_fields: bool) -> None:
    rows, is_rest = builder.rows, scale == MINOR
    like = Term("land field", LOCATION, "land", scale, pool=LOCATION)
    finest = int(np.clip(len(rows["size"]) / _SALES_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS))
    if has_fields:
        builder.fields(replace(like, extension="share-place" if is_rest else None), finest)
    builder.neighborhoods(replace(like, name="land neighborhood"))
    reach = float(np.median(builder.patches(finest).spacing)) / 3
    builder.kernels["street"] = {"place": reach}
    builder.add(replace(like, name="land street", kernel="street"))
    if "date" in rows:
        builder.kernels["season"] = {"place": 2 * reach, "date": 3.0}
        builder.add(replace(like, name="land market", group=TIME, scale=SLIGHT, kernel="season"))
    builder.repeats(replace(like, name="land block"), "block")
    builder.repeats(replace(like, name="land parcel", group="own sales", scale=SLIGHT), "parcel")


def _lot_size(builder: LayoutBuilder, homes: Lots) -> None:
    """The curves follow leftover lots down, so that no term of location has to."""
    line = Lines.unscaled("size", np.median(homes["size"]))
    builder.add(Term("land size", SIZE, "size", _ELASTICITY_SD, learned=False), line)
    bases = builder.clusters(), "land size"
    builder.add(Term("land size by cluster", SIZE, "size", SLIGHT, bases, pool=SIZE))
    for column in (name for name in ("size", "relative size") if name in homes):
        _ramps(builder, homes, Term(f"land {column} curve", SIZE, "size", MAJOR, pool=SIZE), column)


def _time(builder: LayoutBuilder, yearly: bool, has_sites: bool, has_trends: bool) -> None:
    like = Term("land walk", TIME, "land", SLIGHT if has_sites else MINOR)
    like = replace(like, extension="share-time" if has_sites else None)
    knots, drift = builder.walk(yearly).knots, _YEARLY_DRIFT * (1 if has_sites else 3)
    if len(knots) == 1:
        return
    span = np.ptp(knots)
    builder.add(replace(like, scale=like.scale * span**0.5), Ramps("date", knots, knots[-1]))
    trend = Lines("date", knots[-1:], np.ones(1), knots[[[0], [-1]]])
    builder.add(replace(like, name="land trend", scale=drift), trend)
    if has_trends and not has_sites:
        paths = builder.regional_paths()
        builder.add(replace(like, name="cluster trend", bases=paths, extension="trends"))


def _site(builder: LayoutBuilder, homes: Lots, error_range: float, bends: bool) -> None:
    line = Term("site", LOCATION, "land", _SITE_SLOPE_SD, learned=False)
    builder.add(line, Lines.unscaled("site"))
    market = Term("site market", TIME, "land", _MARKET_SLOPE_SD, learned=False)
    builder.add(market, Lines.unscaled("site market"))
    builder.kernels["site"] = {"place": error_range}
    builder.add(Term("site error", LOCATION, "site error", 1, kernel="site", learned=False))
    if bends:
        bend = Term("site curve", LOCATION, "land", MAJOR, extension="share-value")
        _ramps(builder, homes, bend, "site")


def _surroundings(builder: LayoutBuilder, homes: Lots, by_age: bool) -> None:
    """Land is worth more among good buildings, and less where it is not scarce."""
    like = Term("surroundings", LOCATION, "land", SLIGHT)
    if "around" in homes:
        builder.add(like, _line(builder, homes, "around"))
    if by_age and "age around" in homes:
        term = replace(like, name="age around", extension="share-age")
        builder.add(term, _line(builder, homes, "age around"))


def _covariate(builder: LayoutBuilder, homes: Lots, column: str, scale: float) -> None:
    """What a column adds to land beyond its part in the site's value."""
    term = Term(f"land {column[5:]}", group_of(column), "land", scale, pool="columns")
    if homes[column].dtype != float:
        # What a zone or a district allows can matter far more to a bare lot than to a house.
        levels = Levels(column, builder.sales[column].max() + 1)
        builder.add(replace(term, scale=MAJOR, pool=None), levels)
        return
    builder.add(term, _line(builder, homes, column))
    if homes[column].ndim == 1:
        _ramps(builder, homes, replace(term, name=f"{term.name} curve"), column)


def _line(builder: LayoutBuilder, homes: Lots, column: str) -> Lines:
    values = np.concatenate([builder.rows[column], homes[column]])
    line = usual_line(column, values)
    usual = np.ma.masked_invalid(homes[column].reshape(-1, line.size)).mean(axis=0)
    unit = line.unit
    if len(builder.rows[column]) > 1:  # A mark on leftover lots varies among land sales alone.
        own = np.ma.masked_invalid(builder.rows[column].reshape(-1, line.size)).std(axis=0)
        unit = np.maximum(unit, np.ma.filled(own, 0))
    return replace(line, centre=np.where(np.ma.getmaskarray(usual), line.centre, usual), unit=unit)


def _ramps(builder: LayoutBuilder, homes: Lots, term: Term, column: str) -> None:
    own, usual = (x[np.isfinite(x)] for x in (builder.rows[column], homes[column]))
    # Knots reach as far as either kind of lot does, and are as many as the land sales can use.
    values = np.concatenate([own, usual[:: len(usual) // max(len(own), 100) + 1]])
    if len(np.unique(values)) > 3 and len(knots := spread_knots(values, knots_for(own) + 1)) > 2:
        builder.add(term, Ramps(column, knots, np.median(usual if len(usual) else own)))

"""Land values by area and by date."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int, PRNGKeyArray
from scipy.special import ndtri

from jaxland.core.gaussian.kalman import StateSpace, kalman_smoother
from jaxland.jobs._shared.summaries import LEVEL, central_interval
from jaxland.jobs._value.parcels.coding import UNSOLD, as_dates
from jaxland.jobs._value.parcels.estimates import Positions, land_shares
from jaxland.jobs._value.parcels.roll import DRAWS
from jaxland.jobs._value.parcels.stored import Model
from jaxland.parcels.bases import Lots, Patches
from jaxland.parcels.fitting import ParcelFit
from jaxland.parcels.layout import subset
from jaxland.parcels.posterior import Valuer

_PLACES_IN_AN_AREA = 16
_ZONES = 60


def areas_of(model: Model, lots: Lots) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """Each lot's neighborhood, or with no such column the zone that it is in, and their names."""
    if "area" in lots:
        return lots["area"], list(model.coding.names["area"])
    places = model.valuer.sales["place"]
    zones = Patches.over(places, np.ones(len(places)), min(len(places) // 20 + 2, _ZONES), 1)
    return zones.entries(lots).number[:, 0], [f"zone {at + 1}" for at in range(zones.size)]


def area_table(
    model: Model, made: ParcelFit, positions: Positions, log_price: np.ndarray, key: PRNGKeyArray
) -> pd.DataFrame:
    """An area's index is for one typical lot, averaged over places where its sales were."""
    sales = model.valuer.sales
    area, names = areas_of(model, sales)
    members = {at: rows for at, rows in pd.Series(area).groupby(area).indices.items() if at >= 0}  # pyright: ignore[reportOperatorIssue]
    spread = (np.arange(_PLACES_IN_AN_AREA) + 0.5) / _PLACES_IN_AN_AREA
    chosen = np.concatenate([rows[(spread * len(rows)).astype(int)] for rows in members.values()])
    lots, logs = _typical_lots(model, chosen), np.empty((len(chosen), DRAWS))
    for rows, draws in model.valuer.draws(lots, key, DRAWS):
        logs[rows] = draws - lots["size"][rows, None]
    index = np.exp(logs).reshape(len(members), -1, DRAWS).mean(axis=1)
    columns = {
        "area": area,
        "vacant_sales": ~sales["improved"],
        "improved_sales": sales["improved"],
    }
    columns["sample_mean"] = np.where(sales["improved"], np.nan, np.exp(log_price - sales["size"]))
    by_area = pd.DataFrame(columns)[area >= 0].groupby("area")
    centre = np.array([np.median(sales["place"][rows], axis=0) for rows in members.values()])
    features, slopes = _share_at(
        made, positions, sales, np.random.default_rng(np.asarray(jax.random.key_data(key)))
    )
    shares = np.array([features[rows].mean(axis=0) for rows in members.values()]) @ slopes.T
    table = pd.DataFrame({"neighborhood": pd.Series(names, dtype="str").reindex(list(members))})
    table = table.assign(**model.coding.degrees(centre))
    table = table.join(by_area[["vacant_sales", "improved_sales"]].sum()).join(
        by_area["sample_mean"].mean()
    )
    for name, draws in ("index", index), ("land_share", shares):
        lower, upper = central_interval(draws)
        table = table.assign(
            **{name: draws.mean(axis=1), f"{name}_lower": lower, f"{name}_upper": upper}
        )
    return table.assign(log_index_sd=np.log(index).std(axis=1))


def index_tables(model: Model, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The price of land by month, or by year, relative to the date of the values."""
    valuer, yearly = model.valuer, model.coding.time == "year"
    if model.coding.time == "none":
        return {}
    knots = valuer.layout.bases["walk"].knots  # pyright: ignore[reportAttributeAccessIssue]
    draws, step = _index_draws(valuer, knots, rng)
    wanted = np.append(np.arange(knots[-1], knots[0], -1 if yearly else -1 / 12), knots[0])
    dates = np.union1d(knots, wanted)
    # Between the knots the walk is a bridge: the knots are exact observations, the rest missing.
    seen = np.full((len(dates), draws.shape[1]), np.nan)
    seen[np.searchsorted(dates, knots)] = draws
    gaps = np.diff(dates, append=dates[-1])[:, None, None]
    walk = StateSpace(np.eye(1), step**2 * gaps, np.ones(1), np.array(1e-12), 100 * np.eye(1))
    smoothed, kept = jax.jit(kalman_smoother)(walk, seen), np.isin(dates, wanted)
    paths, bridge = np.asarray(smoothed.mean)[kept, 0], np.asarray(smoothed.covariance)[kept, 0, 0]
    mean, width = paths.mean(axis=1), np.sqrt(paths.var(axis=1) + np.maximum(bridge, 0))
    width *= ndtri((1 + LEVEL) / 2)
    when = {"year": dates[kept].round(4)} | (
        {} if yearly else {"date": as_dates(dates[kept]).astype(str)}
    )
    figures = {"land_index": mean, "lower": mean - width, "upper": mean + width}
    return {"index": pd.DataFrame(when | {name: np.exp(x) for name, x in figures.items()})}


def _index_draws(
    valuer: Valuer, dates: Float[np.ndarray, " dates"], rng: np.random.Generator
) -> tuple[Float[np.ndarray, "dates draws"], float]:
    """Of the mean over sold lots of the wide terms of time, and the walk's yearly deviation."""
    layout, scale = valuer.layout, np.asarray(valuer.fitted.setting.amplitudes)[:, 0]
    design, some = np.zeros((len(dates), layout.size)), subset(valuer.sales, slice(None, None, 7))
    for at, term in enumerate(layout.terms):
        if term.bases and term.group == "time":
            block = layout.bases[term.bases[-1]].dense({"date": dates})
            for name in term.bases[:-1]:
                block = np.kron(layout.bases[name].dense(some).mean(axis=0), block)
            design[:, slice(*layout.starts[at : at + 2])] = scale[at] * (block - block[-1])
    posterior = valuer.fitted.posterior
    loadings, white = design @ np.asarray(posterior.root).T, rng.normal(size=(layout.size, DRAWS))
    mean, errors = (design @ np.asarray(posterior.mean))[:, None], loadings @ white
    step = scale[[term.name for term in layout.terms].index("walk")]
    return mean + np.hstack([errors, -errors]), step


def _typical_lots(model: Model, rows: Int[np.ndarray, " rows"]) -> Lots:
    """At the places of these sales: the median lot, today, on no block or parcel that has sold."""
    sales = model.valuer.sales
    lots = subset(sales, rows) | dict.fromkeys(("improved", "sold"), np.zeros(len(rows), bool))
    for name, column in sales.items():
        if name == "size" or (name.startswith("land.") and name != "land.distance"):
            is_code = column.dtype != float
            usual = np.bincount(column).argmax() if is_code else np.nanmedian(column, axis=0)
            lots[name] = np.broadcast_to(usual, lots[name].shape)
        elif name in ("block", "parcel"):
            lots[name] = -UNSOLD - np.arange(len(rows))
    return lots | ({"date": np.full(len(rows), model.coding.latest)} if "date" in lots else {})


def _share_at(
    made: ParcelFit, positions: Positions, sales: Lots, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "rows features"], Float[np.ndarray, "draws features"]]:
    """Their product is the land share of a building on each lot."""
    layout = made.layout
    features = layout.features(sales | {"improved": np.ones_like(sales["improved"])})
    slopes = land_shares(made, positions)
    bends = [at for at, term in enumerate(layout.terms) if term.bases == ("bend",)]
    if not bends:
        return features, slopes
    fitted, columns = made.fitted, layout.starts[bends]
    mean, root = np.asarray(fitted.posterior.mean), np.asarray(fitted.posterior.root)
    white = rng.normal(size=(len(positions), len(root)))
    scales = np.asarray(fitted.setting.amplitudes)[bends, [0, 1]]
    land, improved = ((mean[columns] + white @ root[:, columns]) * scales).T
    # To first order in the bends, the slope of improved prices on land value.
    tilt = 2 * (improved - slopes[:, 1] * land) / layout.bases["bend"].unit  # pyright: ignore[reportAttributeAccessIssue]
    return np.column_stack([features, layout.worth(sales)]), np.column_stack([slopes, tilt])

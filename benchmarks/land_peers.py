"""The estimates that land values are measured against: two LightGBMs, and a naive one."""

import zlib

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

NAIVE_SHARE = 0.3
_SETTINGS = [
    {"objective": objective, "num_leaves": leaves, "min_data_in_leaf": fewest}
    for objective in ("l2", "huber")
    for leaves, fewest in ((4, 10), (15, 10), (63, 20))
]


def folds_of(sales, salt=""):
    return np.array([zlib.crc32((salt + parcel).encode()) % 5 for parcel in sales["parcel_id"]])


def boosted(train, test):
    """400 trees on every column but the identifier, with the date as a year."""
    import lightgbm

    both = _as_features(pd.concat([train, test]))
    both["date"] = np.floor(both["date"])
    data = lightgbm.Dataset(both[: len(train)], _unit_price(train))
    trees = lightgbm.train({"learning_rate": 0.05, "verbose": -1}, data, 400)
    return trees.predict(both[len(train) :]) + np.log(test["lot_size"].to_numpy())


def tuned(train, test):
    """With full dates and the neighbours' prices, tuned on the training sales of land.

    Five inner folds choose the loss, the trees' size and their number. Improved sales enter through
    the neighbours' prices, and the result is averaged with the same trees fitted to every sale.
    """
    import lightgbm

    both = pd.concat([train, test], ignore_index=True)
    known, bare = np.arange(len(both)) < len(train), _is_land(both)
    features = _as_features(both).join(_neighbours(both, known))
    target, land = _unit_price(both), known & bare
    inner = folds_of(both[land], "inner")
    splits = [(np.flatnonzero(inner != each), np.flatnonzero(inner == each)) for each in range(5)]
    common = {"learning_rate": 0.03, "feature_fraction": 0.6, "metric": "l2", "verbose": -1}

    def tried(setting):
        data = lightgbm.Dataset(features[land], target[land])
        stop = [lightgbm.early_stopping(50, verbose=False)]
        losses = lightgbm.cv(common | setting, data, 2000, splits, callbacks=stop)["valid l2-mean"]
        return losses[-1], len(losses), setting

    _, trees, setting = min(map(tried, _SETTINGS), key=lambda found: found[0])
    of_land = lightgbm.train(
        common | setting, lightgbm.Dataset(features[land], target[land]), trees
    )
    everything = lightgbm.Dataset(features[known], target[known])
    of_all = lightgbm.train(common | {"learning_rate": 0.05}, everything, 400)
    mean = (of_land.predict(features[~known]) + of_all.predict(features[~known])) / 2
    return mean + np.log(test["lot_size"].to_numpy())


def naive(train, test):
    """A fixed share of the median price of the ten nearest improved sales, by one trend."""
    homes = train[~_is_land(train)]
    growth = np.polyfit(_years(homes), np.log(homes["price"]), 1)[0]
    price = np.log(homes["price"].to_numpy()) - growth * _years(homes)
    nearest = KDTree(_places(homes, train)).query(_places(test, train), 10)[1]
    return np.log(NAIVE_SHARE) + np.median(price[nearest], axis=1) + growth * _years(test)


def _neighbours(sales, known):
    """Of each kind of sale near, on the block and in the neighborhood, not of the same parcel."""
    years, bare, parcel = _years(sales), _is_land(sales), pd.factorize(sales["parcel_id"])[0]
    place, size, found = _places(sales, sales), np.log(sales["lot_size"].to_numpy()), {}
    block = sales["parcel_id"].str.replace(r"[-_][^-_]+$|\d{3}$", "", regex=True)
    for kind, own in ("homes", known & ~bare), ("land", known & bare):
        design = np.column_stack([np.ones(len(sales)), years - years.mean(), size])
        log_price = np.log(sales["price"].to_numpy(float))
        rest = log_price - design @ np.linalg.lstsq(design[own], log_price[own])[0]
        rows = np.flatnonzero(own)
        distance, nearest = KDTree(place[rows]).query(place, min(36, len(rows)))
        others = np.argsort(parcel[rows][nearest] == parcel[:, None], axis=1, kind="stable")
        nearest = rows[np.take_along_axis(nearest, others, axis=1)]
        distance = np.take_along_axis(distance, others, axis=1)
        for count in (1, 3, 10, 30):
            found[f"{kind}_{count}"] = np.median(rest[nearest[:, :count]], axis=1)
            found[f"{kind}_reach_{count}"] = distance[:, count - 1]
        found[f"{kind}_relative_size"] = size - size[nearest[:, :10]].mean(axis=1)
        parts = pd.DataFrame({"sum": rest * own, "count": own * 1.0})
        for name, group in ("block", block), ("area", sales["neighborhood"]):
            totals = parts.groupby(group).transform("sum") - parts.groupby(parcel).transform("sum")
            found[f"{kind}_{name}"] = totals["sum"] / totals["count"].where(totals["count"] > 0.5)
            found[f"{kind}_{name}_count"] = totals["count"]
    return pd.DataFrame(found)


def _as_features(sales):
    features = sales.drop(columns=["parcel_id", "price"]).assign(date=_years(sales))
    return features.astype(dict.fromkeys(features.select_dtypes("str"), "category"))


def _is_land(sales):
    return (sales.filter(["vacant", "teardown"]) == 1).any(axis=1).to_numpy()


def _unit_price(sales):
    return np.log(sales["price"] / sales["lot_size"]).to_numpy()


def _years(sales):
    dates = pd.to_datetime(sales["date"]).dt
    return (dates.year + (dates.dayofyear - 1) / 366).to_numpy()


def _places(sales, city):
    squeeze = np.cos(np.radians(city["latitude"].median()))
    return sales[["longitude", "latitude"]].to_numpy() * [squeeze, 1]

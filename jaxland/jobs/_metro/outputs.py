"""The paper's tables of land values: by tract, by city, by group and for the nation."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.jobs._metro.inputs import Inputs
from jaxland.jobs._metro.sites import LOT_UNITS, Sites
from jaxland.jobs._metro.totals import totals_table, with_interval
from jaxland.jobs._metro.values import Valuer
from jaxland.metro.totals import Totals

_BY_SIZE = ("central_value", "ratio", "average_value", "total_value")


def value_tables(
    inputs: Inputs, valuer: Valuer, sites: dict[str, Sites]
) -> dict[str, pd.DataFrame]:
    sites = {name: valuer.impute(each) for name, each in sites.items()}
    values = {name: valuer.values(each, valuer.fitted.posterior) for name, each in sites.items()}
    sums = {name: valuer.sums(sites[name], values[name]) for name in sites}
    tracts, central = sites["tracts"], valuer.drawn_sums(sites["central"])
    beyond = ~(tracts.lots.distance <= inputs.farthest[tracts.city])
    totals = Totals(
        sums["tracts"],
        valuer.sums(tracts, np.where(beyond[:, None], 0, values["tracts"])),
        valuer.drawn_sums(tracts),
        valuer.sums(tracts, np.ones((len(beyond), 1)))[:, 0],
    )
    about = _about_cities(inputs, sites)
    by_year = _city_figures(totals, sums["central"], sums["outer"], central)
    means = (each.mean(axis=1, keepdims=True) for each in (sums["central"], sums["outer"], central))
    overall = _city_figures(totals.over_all_years(), *means)
    rivals = _naive(inputs), _unshrunken(valuer, sites, totals.area)
    rankings = _ranked(pd.concat([about, overall, *rivals], axis=1))
    return {
        "cities": pd.concat([_each_year(about, inputs), by_year], axis=1),
        "rankings": rankings,
        "totals": _group_table(inputs, totals),
        "tracts": _tract_table(inputs, tracts, values["tracts"], beyond),
        "size_regressions": _size_regressions(rankings),
    }


def _each_year(places: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    return places.merge(inputs.years.rename("year"), how="cross")


def _about_cities(inputs: Inputs, sites: dict[str, Sites]) -> pd.DataFrame:
    cities, farthest = inputs.cities, inputs.farthest
    return pd.DataFrame(
        {
            "city": cities.ids,
            "group": inputs.groups.astype("str").array,
            "urban_area": cities.urban_area,
            "sales": inputs.counts,
            "farthest_sale": farthest,
            "ratio_extrapolated": ~(sites["outer"].lots.distance[0] <= farthest),
        }
    )


def _city_figures(
    totals: Totals,
    central: Float[np.ndarray, "cities years"],
    outer: Float[np.ndarray, "cities years"],
    draws: Float[np.ndarray, "cities years draws"],
) -> pd.DataFrame:
    columns = with_interval("central_value", central, draws) | {"ratio": central / outer}
    points = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
    return pd.concat([points, totals_table(totals)], axis=1)


def _naive(inputs: Inputs) -> pd.DataFrame:
    prices = {"naive_value": np.exp(inputs.log_price), "naive_geometric_value": inputs.log_price}
    means = pd.DataFrame(prices).groupby(inputs.city).mean().reindex(range(len(inputs.counts)))
    return means.assign(naive_geometric_value=np.exp(means["naive_geometric_value"]))


def _unshrunken(
    valuer: Valuer, sites: dict[str, Sites], area: Float[np.ndarray, " cities"]
) -> pd.DataFrame:
    alone = valuer.unshrunken()
    sums = {name: valuer.sums(each, valuer.values(each, alone)) for name, each in sites.items()}
    means = {name: each.mean(axis=1) for name, each in sums.items()}
    figures = means["central"], means["central"] / means["outer"], means["tracts"] / area
    table = pd.DataFrame(dict(zip(_BY_SIZE, (*figures, means["tracts"]), strict=True)))
    pivots = np.diagonal(valuer.fitted.sales.own, axis1=1, axis2=2)[: valuer.cities]
    table = table.where(np.isfinite(table) & (pivots[:, :1] > 0))
    identified = (pivots[:, : valuer.terms.gradient] > 0).all(axis=1)
    return table.assign(identified=np.asarray(identified)).add_prefix("unshrunken_")


def _ranked(cities: pd.DataFrame) -> pd.DataFrame:
    order = ["average_value", "central_value"]
    ranked = cities.sort_values(order, ascending=False, kind="stable", ignore_index=True)
    ranked.insert(0, "rank", np.arange(1, len(ranked) + 1))
    return ranked


def _group_table(inputs: Inputs, totals: Totals) -> pd.DataFrame:
    codes, names = pd.factorize(inputs.groups)
    members = np.vstack([np.ones(len(codes), bool), np.arange(len(names))[:, None] == codes])
    summed = totals.grouped(members)
    places = {
        "level": ["nation"] + ["group"] * len(names),
        "group": pd.array([None, *names], dtype="str"),
        "cities": (members & ~np.isnan(totals.area)).sum(axis=1),
        "urban_area": summed.area / LOT_UNITS[inputs.cities.units],
    }
    table = pd.concat([_each_year(pd.DataFrame(places), inputs), totals_table(summed)], axis=1)
    return table.assign(share_of_nation=(summed.value / summed.value[0]).ravel())


def _tract_table(
    inputs: Inputs,
    tracts: Sites,
    values: Float[np.ndarray, "tracts years"],
    beyond: Bool[np.ndarray, " tracts"],
) -> pd.DataFrame:
    about = tracts.frame.reindex(columns=["city", "tract", "urban_area", "distance"])
    about = about.astype({"tract": "str"}).assign(extrapolated=beyond)
    latest = {"value": values[:, -1], "total_value": values[:, -1] * tracts.weight}
    years = {f"value_{year}": values[:, i] for i, year in enumerate(inputs.periods.numbers)}
    return about.assign(**latest, **years).reset_index(drop=True)


def _size_regressions(rankings: pd.DataFrame) -> pd.DataFrame:
    """The lines of the paper's figure 2: each log figure on log urban area."""
    shrunken = rankings[rankings["sales"] > 0]
    alone = rankings[rankings["unshrunken_identified"]]
    samples = ("shrunken", shrunken, ""), ("unshrunken", alone, "unshrunken_")
    return pd.DataFrame(
        {"estimator": estimator, "figure": name}
        | _line(np.log(cities["urban_area"].to_numpy()), np.log(cities[prefix + name].to_numpy()))
        for estimator, cities, prefix in samples
        for name in _BY_SIZE
    )


def _line(x: Float[np.ndarray, " cities"], y: Float[np.ndarray, " cities"]) -> dict[str, float]:
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    line = dict.fromkeys(["intercept", "elasticity", "standard_error", "r_squared"], np.nan)
    if len(x) > 2 and np.ptp(x) > 0:
        (slope, intercept), covariance = np.polyfit(x, y, 1, cov=True)
        found = intercept, slope, np.sqrt(covariance[0, 0]), slope**2 * x.var() / y.var()
        line = dict(zip(line, found, strict=True))
    return {"cities": len(x), **line}

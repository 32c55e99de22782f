"""Solved scenarios as tables: paths, yearly accounts, and who bears the tax."""

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from jaxland.dynamic import Market
from jaxland.dynamic.parsing import UNTAXED
from jaxland.jobs._shared.groups import one_table
from jaxland.jobs._shared.market.scenarios import Outcome, Outcomes, baseline_of


def paths_table(market: Market, outcomes: Outcomes) -> pd.DataFrame:
    """One row for each scenario, year and asset. What land does not have is left empty."""
    return one_table({name: _paths(market, outcome) for name, outcome in outcomes.items()})


def welfare_table(outcomes: Outcomes) -> pd.DataFrame:
    """One row for each scenario and year, undiscounted."""
    untaxed = outcomes[UNTAXED].path

    def accounts(outcome: Outcome) -> pd.DataFrame:
        path = outcome.path
        columns = {
            "year": np.arange(len(path.rent)),
            "revenue": path.yearly_revenue,
            "consumer_surplus": path.yearly_consumer_surplus.sum(axis=1),
            "welfare": path.yearly_welfare,
            "deadweight_loss": untaxed.yearly_welfare - path.yearly_welfare,
        }
        return pd.DataFrame(columns)

    return one_table({name: accounts(outcome) for name, outcome in outcomes.items()})


def burdens(outcome: Outcome, baseline: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """What each household group and each asset's initial owners lose, in present value."""
    before, after = baseline.path, outcome.path
    households = before.consumer_surplus - after.consumer_surplus
    return np.asarray(households), np.asarray(before.wealth - after.wealth)


def incidence_table(market: Market, outcomes: Outcomes) -> pd.DataFrame:
    """Burdens in all, and for each household or unit of year 0. A gain is negative."""
    baseline, groups = outcomes[baseline_of(outcomes)], market.layout.households
    number = np.concatenate([np.asarray(market.count)[0], baseline.path.stock[0]])

    def incidence(outcome: Outcome) -> pd.DataFrame:
        burden = np.concatenate(burdens(outcome, baseline))
        columns = {
            "party": ["households"] * len(groups) + ["owners"] * len(market.assets),
            "name": groups + market.assets,
            "burden": burden,
            "burden_each": burden / number,
        }
        return pd.DataFrame(columns)

    return one_table({name: incidence(outcome) for name, outcome in outcomes.items()})


def _paths(market: Market, outcome: Outcome) -> pd.DataFrame:
    path, activity, assets = outcome.path, outcome.activity, market.assets

    def column(table: Float[ArrayLike, "years items"]) -> Float[np.ndarray, " rows"]:
        lands = len(assets) - np.shape(table)[1]
        return np.pad(np.asarray(table), ((0, 0), (lands, 0)), constant_values=np.nan).ravel()

    columns = {
        "year": np.repeat(np.arange(len(path.rent)), len(assets)),
        "asset": assets * len(path.rent),
        "rent": column(path.rent),
        "value": column(path.value),
        "stock": column(path.stock),
        "vacancy": column(activity.vacancy),
        "construction": column(activity.construction),
        "demolition": column(activity.demolition),
        "mean_age": column(activity.mean_age),
    }
    return pd.DataFrame(columns)

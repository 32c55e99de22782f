import jax
import numpy as np
import pytest

from jaxland import dynamic

CONTENT = dynamic.simulate(1, buildings=2, graph="mixed")
LOT = np.array([1] + [table["lot_size"] for table in CONTENT["buildings"]])


def land_flows(stock, next_value):
    """The land passing between uses, written out from the market file."""
    tables = CONTENT["land"] + CONTENT["buildings"]
    names = [table["name"] for table in tables]
    cost = np.where(np.eye(3), 0, np.inf)
    for each in CONTENT["conversions"]:
        cost[names.index(each["from"]), names.index(each["to"])] = each["cost"]
    payoff = LOT[:, None] / LOT * (next_value - cost) / (1 + CONTENT["interest_rate"])
    weight = np.exp(np.array([[table["conversion_dispersion"]] for table in tables]) * payoff)
    return (stock * LOT)[:, None] * weight / weight.sum(axis=1, keepdims=True)


def cohorts_of(state, ages=20_000):
    """The land under each type, by age: each year's new buildings, followed until they go."""
    flow = land_flows(state.stock, state.value)
    cohorts, survival = [flow[0, 1:]], (flow / flow.sum(axis=1, keepdims=True))[1:, 1:]
    for _ in range(ages):
        cohorts.append(cohorts[-1] @ survival)
    return np.array(cohorts)


def mean_age(cohorts):
    return np.arange(len(cohorts)) @ cohorts / cohorts.sum(axis=0)


@pytest.fixture(scope="module")
def market():
    return dynamic.Market.from_dict(CONTENT)


@pytest.fixture(scope="module")
def start(market):
    return jax.device_get(dynamic.stationary(market, market.current))


def test_the_stationary_age_is_that_of_the_surviving_cohorts(market, start):
    activity, cohorts = dynamic.stationary_activity(market, None, start), cohorts_of(start)
    np.testing.assert_allclose(cohorts.sum(axis=0), (start.stock * LOT)[1:], rtol=1e-8)
    np.testing.assert_allclose(activity.mean_age, mean_age(cohorts), rtol=1e-8)
    np.testing.assert_allclose(activity.construction @ LOT[1:], activity.demolition @ LOT[1:])


def test_a_path_agrees_with_following_every_cohort(market, start):
    path = jax.device_get(dynamic.transition(market, 0.02, years=30))
    activity, cohorts = jax.device_get(dynamic.path_activity(market, 0.02, path)), cohorts_of(start)
    for year in range(29):
        flow = land_flows(path.stock[year], path.value[year + 1])
        np.testing.assert_allclose(activity.mean_age[year], mean_age(cohorts), rtol=1e-8)
        np.testing.assert_allclose(activity.construction[year], flow[0, 1:] / LOT[1:])
        np.testing.assert_allclose(activity.demolition[year], flow[1:, 0] / LOT[1:])
        survival = (flow / flow.sum(axis=1, keepdims=True))[1:, 1:]
        cohorts = np.vstack([flow[0, 1:], cohorts @ survival])
    for at, table in enumerate(CONTENT["buildings"]):
        gain = path.rent[:, at] - table["cost_occupied"] + table["cost_empty"]
        empty = 1 / (1 + np.exp(table["letting_dispersion"] * gain))
        np.testing.assert_allclose(activity.vacancy[:, at], empty)

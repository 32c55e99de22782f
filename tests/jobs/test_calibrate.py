import re
import tomllib

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxland import InputError, dynamic, jobs
from jaxland.cli import main
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import conditions_of
from jaxland.dynamic.targets import parse_targets
from jaxland.dynamic.taxes import INSTRUMENTS

EVERY_TAX = {"rates": 0.004, "amounts": 0.1} | {
    f"{name}_{kind}": size * (1 + at / 10)
    for at, name in enumerate(INSTRUMENTS[1:])
    for kind, size in (("rate", 0.004), ("amount", 0.05))
}


def example():
    return tomllib.loads(jobs.simulate("market").files["targets.toml"])


@jax.jit
def solve(market):
    state, c = dynamic.stationary(market, market.current), conditions_of(market, market.current)
    rent, value = state.rent[:, None], state.value[:, None] / c.lot
    chances = choices.housing(c, rent).chance[:, -1], choices.conversion(c, value).chance
    return state, *(each[..., 0] for each in (*chances, choices.letting(c, rent).vacancy))


def observed(content):
    """The targets that a market shows, with its true elasticities."""
    market = dynamic.Market.from_dict(content)
    state, outside, chance, vacancy = jax.device_get(solve(market))
    assert state.status == 0
    market, lands, names = jax.device_get(market), len(content["land"]), market.assets
    occupied, housed = state.stock[lands:] * (1 - vacancy), market.count[0] * (1 - outside)
    at_stake, building = state.value.copy(), chance[:lands, lands:]
    at_stake[:lands] = building @ (state.value[lands:] / market.lot_size) / building.sum(axis=1)
    elasticity = market.conversion_dispersion[0] * at_stake / (1 + market.interest_rate)

    def kept(table, *keys):
        return {key: table[key] for key in keys if key in table}

    assets = [
        kept(table, "name", "land", "lot_size", "rent", "cost_empty")
        | {"stock": state.stock[k], "value": state.value[k], "conversion_elasticity": elasticity[k]}
        for k, table in enumerate(content["land"] + content["buildings"])
    ]
    for k, table in enumerate(assets[lands:]):
        letting = market.letting_dispersion[0, k] * state.rent[k]
        table.update(rent=state.rent[k], vacancy=vacancy[k], letting_elasticity=letting)
    mean_rent = np.average(state.rent, weights=occupied)
    households = [
        kept(table, "name", "income", "quality_taste")
        | {"share": housed[h] / housed.sum(), "demand_elasticity": table["dispersion"] * mean_rent}
        | ({"outside_share": outside[h]} if outside[h] else {})
        for h, table in enumerate(content["households"])
    ]
    conversions = [
        kept(table, "from", "to")
        | {"rate": chance[names.index(table["from"]), names.index(table["to"])]}
        for table in content["conversions"]
    ]
    tables = {"land": assets[:lands], "buildings": assets[lands:], "households": households}
    return kept(content, "interest_rate", "current") | tables | {"conversions": conversions}


@pytest.mark.parametrize("seed", [0, 2, 3])  # Seed 1 has a negative rent, which is refused.
def test_a_solved_market_is_recovered_under_every_instrument(seed):
    content = dynamic.simulate(seed, buildings=4, lands=2, graph="mixed") | {"current": EVERY_TAX}
    del content["households"][0]["outside_utility"]
    targets = observed(content)
    del targets["conversions"][0]["rate"]
    true, found = map(dynamic.Market.from_dict, (content, dynamic.calibrate(targets)))
    for name in ("area", "count", "cost_occupied", "conversion_cost", "conversion_dispersion"):
        np.testing.assert_allclose(getattr(found, name), getattr(true, name), 1e-6, 1e-6)
    np.testing.assert_allclose(np.diff(found.quality), np.diff(true.quality), atol=1e-6)
    for name in ("rent", "value", "stock"):
        np.testing.assert_allclose(*(getattr(solve(m)[0], name) for m in (found, true)), rtol=1e-6)


def test_the_command_writes_a_market_that_meets_the_example(tmp_path):
    assert main(["simulate", "market", "--out", str(tmp_path)]) == 0
    out = tmp_path / "out"
    assert main(["calibrate", str(tmp_path / "targets.toml"), "--out", str(out)]) == 0
    run, content = jobs.load(out), tomllib.loads((out / "market.toml").read_text())
    assert content == run.model["market"] == tomllib.loads(run.texts["market.toml"])
    assert all(content[key] == example()[key] for key in ("current", "scenarios"))
    rents = run.tables["targets"].query("target == 'rent'")["equilibrium"]
    np.testing.assert_allclose(rents, [table["rent"] for table in example()["buildings"]])
    assert run.summary["largest_error"] < 1e-8 and not run.summary["notes"]
    assert "vacant land to row house" in (out / "report.html").read_text()


@given(st.floats(0.02, 0.2), st.integers(3, 5))
def test_the_rate_offered_for_an_imbalance_fits(rate, demolition):
    targets = example()
    targets["conversions"][demolition]["rate"] = rate
    name = targets["conversions"][demolition]["from"]
    with pytest.raises(InputError, match=f"flows of '{name}' do not balance") as refusal:
        parse_targets(targets)
    fitting, *pair = re.search(
        r"rate of (\S+) from '(.+)' to '(.+)' w", str(refusal.value)
    ).groups()
    (table,) = (each for each in targets["conversions"] if [each["from"], each["to"]] == pair)
    table["rate"] = float(fitting)
    seen = parse_targets(targets)
    use = seen.stock * seen.lot
    np.testing.assert_allclose(use @ seen.chance, use, rtol=1e-6)


FAULTS = {
    "'house', vacancy is 0;": lambda t: t["buildings"][0].update(vacancy=0),
    "'flat', value is -1": lambda t: t["buildings"][2].update(value=-1),
    "shares of the .* come to 1.05": lambda t: t["households"][0].update(share=0.6),
    "outside_share is 20;": lambda t: t["households"][0].update(outside_share=20),
    "from 'house' to 'vacant land' needs a rate": lambda t: t["conversions"][0].pop("rate"),
    "rates out of 'flat' come to": lambda t: t["conversions"][2].update(rate=0.5),
    "'flat' can never be left": lambda t: t["conversions"].pop(),
    "from 'house' to 'vacant land' would be -": lambda t: t["conversions"].append(
        {"from": "house", "to": "flat", "rate": 0.02}
    ),
    "demand is -1": lambda t: t["elasticities"].update(demand=-1),
    "Did you mean 'site_rate'": lambda t: t["scenarios"][0].update(site_rat=1),
    "subsidy outweighs the interest rate": lambda t: t["current"].update(rates=-0.2),
}


@pytest.mark.parametrize("message", FAULTS)
def test_impossible_targets_are_refused_by_name(message):
    targets = example()
    FAULTS[message](targets)
    with pytest.raises(InputError, match=message):
        jobs.calibrate(targets)


def test_each_seed_gives_another_town_that_can_be_calibrated():
    texts = [jobs.simulate("market", seed=seed).files["targets.toml"] for seed in (0, 1, 2, 1)]
    assert len(set(texts)) == 3 and len({text.count("#") for text in texts}) == 1
    assert all(jobs.calibrate(tomllib.loads(text)).converged for text in texts)

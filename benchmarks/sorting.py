"""Household sorting: against the paper's nested iteration, and at a thousand zones."""

import dataclasses
import json
import pickle
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import jax
import numpy as np
from harness import HERE, Figure, Timing, case, command, full_size_case, measure, use_every_core
from sorting_peers import NestedIteration, for_numba

from jaxland import core, jobs, sorting
from jaxland.jobs._sorting import inventory as inventory
from jaxland.jobs._sorting import model, observed, policies, purchases, settings
from jaxland.tables import Reading

COPIES = 32
QUICK_SIZE = {"seed": 1, "zones": 12, "parcels": 3000}


def solved(found):
    return found.status == 0


def wake_county(quick):
    """A simulated region's model, its baseline, its three policies, and the baseline's timing."""
    files = jobs.simulate("region", **(QUICK_SIZE if quick else {})).files
    given = settings.Settings.of(tomllib.loads(files["region.toml"]))
    tables = files["zones.csv"], files["parcels.csv"], list(given.supply_terms), Reading()
    land = inventory.Inventory.read(*tables)
    seen = observed.Observed.of(land, given, [])
    parts = model.given_demand(land, seen, given, []), model.given_supply(land, seen, given)
    built = model.Model.of(land, seen, *parts)
    solve = sorting.equilibrium, built.region, seen.price, built.region
    before, timing = measure("the baseline", *solve, check=solved)
    chosen = policies.read_policies(given, land, seen)
    plans = [purchases.carry_out(policy, built, before) for policy in chosen]
    return built, before, plans, timing


def nested_iteration(region, parcels, warm, tolerance, price):
    """The peer's seconds, its updates of open space and its largest relative gap from `price`."""

    def agrees(found):
        np.testing.assert_allclose(found[0], price, rtol=100 * tolerance)

    solve = NestedIteration(region, parcels).solve
    (theirs, updates), timing = measure("peer", solve, *warm, tolerance, check=agrees, repeats=5)
    return timing.seconds, updates, np.abs(theirs / price - 1).max()


def stands_in_for(parcels, price):
    """The check that a compressed supply converts the land that these parcels would."""

    def check(supply):
        converted = supply.at(price) - supply.developed
        exact = parcels.converted(np.asarray(price), supply.slope)
        np.testing.assert_allclose(converted, exact, atol=1e-9 * exact.max())

    return check


def in_a_batch(answers, start, origin):
    """The time for each policy when many are solved at once."""
    regions, prices = jax.tree.map(lambda *leaves: np.stack(leaves), *answers * COPIES)

    @jax.jit
    def solve(regions):
        return core.batch_map(lambda one: sorting.equilibrium(one, start, origin), regions, chunk=1)

    def agrees(found):
        np.testing.assert_allclose(found.price, prices, rtol=1e-10)

    label = f"each of {len(prices)} policies in a batch, on every core"
    timing = measure(label, solve, jax.device_put(regions), check=agrees, repeats=15)[1]
    return timing.per(len(prices))


@case
def against_nested_iteration(quick):
    """Each of the paper's policies from the baseline, at 91 zones and 230,000 parcels."""
    use_every_core(quick)
    built, before, plans, baseline = wake_county(quick)
    yield baseline
    base, free = jax.device_put(built.region), built.inventory.uses["developable"]
    warm = np.asarray(base.lot_cost(before.price)), np.asarray(before.log_amenity)
    totals, answers = np.zeros(5), []
    for plan in plans[:1] if quick else plans:
        gone = plan.protected | plan.frozen
        left = built.parcels.take(free & ~gone)
        remove = base.supply.without, built.parcels.take(gone)
        supply, removal = measure("removal", *remove, check=stands_in_for(left, before.price))
        region = jax.device_put(dataclasses.replace(plan.region, supply=supply))
        solve = sorting.equilibrium, region, before.price, base
        found, ours = measure(plan.name, *solve, check=solved, repeats=301)
        each = [left.take(left.zone == zone)[1:] for zone in range(len(base.area))]
        compressed = zip(*np.transpose([supply.area, supply.propensity], (0, 2, 1)), strict=True)
        (loose, *_), (given, *_), (exact, updates, gap) = (
            nested_iteration(plan.region, parcels, warm, tolerance, found.price)
            for parcels, tolerance in ((each, 1e-8), (list(compressed), 1e-12), (each, 1e-12))
        )
        answers.append((region, found.price))
        totals += ours.seconds, removal.seconds, loose, given, exact
        yield ours.against("nested iteration", exact)
        yield Figure(f"{plan.name}: our Newton steps, the peer's", f"{found.steps}, {updates}")
        yield Figure(f"{plan.name}: largest relative gap in price", gap)
    developable = built.parcels.take(free)
    compress = sorting.Supply.of, developable, np.asarray(base.supply.developed), base.supply.slope
    check = stands_in_for(developable, before.price)
    yield measure("compressing the parcels, once", *compress, check=check)[1]
    ours, removal, loose, given, exact = totals
    if not quick:
        yield in_a_batch(answers, before.price, base).against(
            "nested iteration", exact / len(plans)
        )
    yield Figure("ratio over all policies, one at a time", exact / ours)
    yield Figure("if the peer alone stops at 1e-8", loose / ours)
    yield Figure("counting our removal of each policy's parcels", exact / (ours + removal))
    yield Figure("if the peer is given our compressed supply", given / ours)


def from_cold(side, problems):
    """Processor seconds to the first answer and for a policy once compiled, and the prices."""
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch) / "problems").write_bytes(pickle.dumps(jax.device_get(problems)))
        line = [sys.executable, HERE / "sorting_cold.py", side, file]
        return json.loads(subprocess.check_output(line))


@full_size_case
def against_numba(quick):
    """A policy from a cold process and once compiled, in processor time on the same one core."""
    built, before, plans, _ = wake_county(quick)
    base, price = built.region, np.asarray(before.price)
    warm = np.asarray(base.lot_cost(price)), np.asarray(before.log_amenity)
    peer = from_cold("numba", [(for_numba(plan.region), *warm, 1e-10) for plan in plans])
    for side, name in {"job": "as the command solves it", "kernel": "by `equilibrium`"}.items():
        first, each, prices = from_cold(side, [(plan.region, price, base) for plan in plans])
        np.testing.assert_allclose(peer[2], prices, rtol=1e-8)
        yield Timing(f"the first policy, {name}, imports included", first).against("numba", peer[0])
        yield Timing(f"a policy once compiled, {name}", each).against("numba", peer[1])
    yield Figure("largest relative gap in price", np.abs(np.divide(peer[2], prices) - 1).max())


@case
def thousand_zones(quick):
    """The whole command from a cold start: 1,000 zones, 3 policies, 16 other starts, the report."""
    with tempfile.TemporaryDirectory() as scratch:
        region, out = Path(scratch) / "region", Path(scratch) / "run"
        jobs.simulate("region", **(QUICK_SIZE if quick else {"zones": 1000})).save(region)
        timing = command("jaxland sorting", "sorting", region, "--out", out)
        scenarios = jobs.load(out).summary["scenarios"].values()
    worst = max(each["residual"] for each in scenarios)
    assert worst < 1e-8
    yield from (timing, Figure("largest residual", worst))

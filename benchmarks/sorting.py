"""Household sorting: against the paper's nested iteration, and at a thousand zones."""

import dataclasses
import sys
import tempfile
import tomllib
from pathlib import Path

import harness
import jax
import numpy as np
from sorting_peers import NestedIteration

from jaxland import jobs, sorting
from jaxland.jobs.regions import model, observed, policies, purchases, settings, survey
from jaxland.tables import Reading


def wake_county(quick):
    """A simulated region's model, its baseline, its three policies, and the seconds to compile."""
    files = jobs.simulate("region", **({"zones": 12, "parcels": 6000} if quick else {})).files
    given = settings.Settings.of(tomllib.loads(files["region.toml"]))
    tables = files["zones.csv"], files["parcels.csv"], list(given.supply_terms), Reading()
    land = survey.Survey.read(*tables)
    seen = observed.Observed.of(land, given, [])
    parts = model.given_demand(land, seen, given, []), model.given_supply(land, seen, given)
    built = model.Model.of(land, seen, *parts)
    solve = sorting.equilibrium, built.region, seen.price, built.region
    before, _, compiling = harness.compiled(*solve)
    chosen = policies.read_policies(given, land, seen)
    plans = [purchases.carry_out(policy, built, before) for policy in chosen]
    return built, before, plans, compiling


def against_nested_iteration(quick):
    """Each of the paper's policies from the baseline, at 91 zones and 230,000 parcels."""
    (built, before, plans, compiling), figures = wake_county(quick), {}
    base, free = jax.device_put(built.region), built.survey.uses["developable"]
    warm = np.asarray(base.lot_cost(before.price)), np.asarray(before.log_amenity)
    totals = np.zeros(5)
    for plan in plans:
        gone = plan.protected | plan.frozen
        supply, removal, _ = harness.compiled(base.supply.without, built.parcels.take(gone))
        region = jax.device_put(dataclasses.replace(plan.region, supply=supply))
        found, ours, _ = harness.compiled(
            sorting.equilibrium, region, before.price, base, repeats=301
        )
        assert found.status == 0
        left = built.parcels.take(free & ~gone)
        each = [left.take(left.zone == zone)[1:] for zone in range(len(base.area))]
        compressed = list(
            zip(*np.transpose([supply.area, supply.propensity], (0, 2, 1)), strict=True)
        )
        seconds, runs = [], ((each, 1e-8), (compressed, 1e-12), (each, 1e-12))
        for parcels, tolerance in runs:
            peer = NestedIteration(plan.region, parcels)
            (price, updates), taken, _ = harness.compiled(peer.solve, *warm, tolerance, repeats=5)
            np.testing.assert_allclose(price, found.price, rtol=100 * tolerance)
            seconds.append(taken)
        totals += ours, removal, *seconds
        figures[f"{plan.name}: jaxland, ms"] = 1e3 * ours
        figures[f"{plan.name}: nested iteration, ms"] = 1e3 * seconds[-1]
        figures[f"{plan.name}: Newton steps, and updates of open space"] = (
            f"{found.steps}, {updates}"
        )
        figures[f"{plan.name}: largest relative gap in price"] = np.abs(
            price / found.price - 1
        ).max()
    developable = built.parcels.take(free), np.asarray(base.supply.developed), base.supply.slope
    compressing = harness.compiled(sorting.Supply.of, *developable)[1]
    return figures | {
        "jaxland: seconds to compile": compiling,
        "jaxland: ms to compress the parcels, once": 1e3 * compressing,
        "ratio": totals[4] / totals[0],
        "ratio, if the peer alone stops at 1e-8": totals[2] / totals[0],
        "ratio, counting our removal of each policy's parcels": totals[4] / totals[:2].sum(),
        "ratio, if the peer is given our compressed supply": totals[3] / totals[0],
    }


def thousand_zones(quick):
    """The whole command from a cold start: 1,000 zones, 3 policies, 16 other starts, the report."""
    sizes = {"zones": 40, "parcels": 5000} if quick else {"zones": 1000}
    with tempfile.TemporaryDirectory() as scratch:
        region, out = Path(scratch) / "region", Path(scratch) / "run"
        jobs.simulate("region", **sizes).save(region)
        command = [sys.executable, "-m", "jaxland", "sorting", region, "--out", out]
        seconds, gigabytes = harness.whole_process(command)
        scenarios = jobs.load(out).summary["scenarios"].values()
    worst = max(each["residual"] for each in scenarios)
    return {"seconds": seconds, "peak gigabytes": gigabytes, "largest residual": worst}


if __name__ == "__main__":
    harness.main(
        __doc__, {case.__name__: case for case in (against_nested_iteration, thousand_zones)}
    )

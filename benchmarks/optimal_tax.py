"""The optimal tax: against SciPy on constant rates, and in equilibrium solves on 2,000 unknowns."""

import tomllib
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.optimize
from dynamic_peers import BlockIteration, untaxed
from harness import Figure, case, measure, once, slow_case, timed

from jaxland import dynamic, jobs


def solved(found):
    assert found.status == 0, (found.status, found.steps, found.residual)


@case
def against_slsqp(quick):
    """Constant rates on four assets, against SLSQP with differences over the NumPy solver."""
    market, years, target = dynamic.Market.from_dict(dynamic.simulate(0)), 200, 300_000.0
    # The default policy, spelled as the tests spell it.
    policy = dynamic.Policy(lower=np.zeros(4), upper=np.full(4, 0.1), owner_weights=np.ones(4))
    best, timing = measure(
        "the search",
        lambda: dynamic.optimal_tax(market, target, policy, years=years, starts=1),
        check=solved,
    )
    peer, start, known = BlockIteration(market), untaxed(market), {}
    # At the quick size, SLSQP has only to confirm that it cannot improve on our answer.
    guess = 100 * np.asarray(best.rates[0, 0]) if quick else np.ones(4)

    def accounts(percent):
        """Revenue and welfare. The objective and the constraint share each solve."""
        if (key := percent.tobytes()) not in known:
            rates = percent[:, None] / 100
            known[key] = np.ravel(
                peer.accounts(rates, *peer.transition(rates, start, years, 0.1, 1e-9))
            )
        return known[key]

    def search():
        level = accounts(np.zeros(4))[1]
        return scipy.optimize.minimize(
            lambda percent: (level - accounts(percent)[1]) / 1e3,
            guess,
            method="SLSQP",
            bounds=[(0, 10)] * 4,
            constraints={"type": "eq", "fun": lambda percent: accounts(percent)[0] / target - 1},
            options={"ftol": 1e-6, "eps": 1e-4},
        ).fun

    loss, peer_seconds = timed(search)
    np.testing.assert_allclose(1e3 * loss, best.deadweight_loss, rtol=1e-4)
    yield timing.against("SLSQP", peer_seconds)
    yield Figure("SLSQP's equilibrium solves", len(known))


@slow_case
def many_rates(quick):
    """20 assets with a rate for each of 100 years, raising what a 2% conventional tax does."""
    buildings, rate_years, years = (3, 12, 30) if quick else (19, 100, 150)
    market = dynamic.Market.from_dict(dynamic.simulate(0, buildings=buildings))
    rates = np.full((rate_years, buildings + 1), 0.02)
    policy = dynamic.Policy(rate_years=rate_years)
    solve = partial(dynamic.transition, years=years)
    path, equilibrium = measure("one equilibrium", solve, market, rates, check=solved, repeats=9)
    yield equilibrium
    arguments = market, path.revenue, policy
    search, compiling = timed(dynamic.optimal_tax.lower(*arguments, years=years, starts=1).compile)
    best, timing = once("the search", search, *arguments, check=solved)
    np.testing.assert_allclose(best.revenue, path.revenue, rtol=1e-6)
    assert best.deadweight_loss < path.loss_from(best.untaxed)
    yield replace(timing, compile_seconds=compiling)
    yield Figure("Newton steps", best.steps)
    yield Figure("the search, in equilibrium solves", timing.seconds / equilibrium.seconds)


@slow_case
def myopic(quick):
    """The planner who balances each year, on the example market, against a conventional tax."""
    content = tomllib.loads(jobs.simulate("market").files["market.toml"])
    market, years = dynamic.Market.from_dict(content), 30 if quick else 100
    search = partial(dynamic.optimal_tax, market, budget="yearly", years=years)
    for rate in (0.002, 0.008, 0.02):
        conventional, label = dynamic.transition(market, rate, years=years), f"against {rate:.1%}"
        best, timing = measure(label, search, float(conventional.revenue), check=solved)
        np.testing.assert_allclose(best.revenue, conventional.revenue, rtol=1e-5)
        losses = best.deadweight_loss, conventional.loss_from(best.untaxed)
        shares = " and ".join(f"{loss / best.revenue:z.3%}" for loss in losses)
        yield from (timing, Figure(f"{label}: its loss and that tax's, of revenue", shares))

"""The optimal tax: against SciPy on constant rates, and in equilibrium solves on 2,000 unknowns."""

import tomllib
from functools import partial

import harness
import numpy as np
import scipy.optimize
from dynamic_peers import BlockIteration

from jaxland import dynamic, jobs


def against_slsqp(quick):
    """Constant rates on four assets, against SLSQP with differences over the NumPy solver."""
    market, years = dynamic.Market.from_dict(dynamic.simulate(0)), 30 if quick else 200
    target = 300_000.0
    best, seconds, compiling = harness.compiled(
        lambda: dynamic.optimal_tax(market, target, years=years)
    )
    assert best.status == 0

    peer, state, known = BlockIteration(market), dynamic.stationary(market), {}
    start = [np.asarray(part)[:, None] for part in (state.rent, state.value, state.stock)]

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
            np.ones(4),
            method="SLSQP",
            bounds=[(0, 10)] * 4,
            constraints={"type": "eq", "fun": lambda percent: accounts(percent)[0] / target - 1},
            options={"ftol": 1e-6, "eps": 1e-4},
        ).fun

    loss, peer_seconds = harness.timed(search)
    np.testing.assert_allclose(1e3 * loss, best.deadweight_loss, rtol=1e-4)
    return {
        "jaxland: seconds": seconds,
        "jaxland: seconds to compile": compiling,
        "SLSQP: seconds": peer_seconds,
        "SLSQP: equilibrium solves": len(known),
        "ratio": peer_seconds / seconds,
    }


def many_rates(quick):
    """20 assets with a rate for each of 100 years, raising what a 2% conventional tax does."""
    buildings, rate_years, years = (3, 12, 30) if quick else (19, 100, 150)
    market = dynamic.Market.from_dict(dynamic.simulate(0, buildings=buildings))
    rates, policy = np.full((rate_years, buildings + 1), 0.02), dynamic.Policy(years=rate_years)
    path, solve, _ = harness.compiled(
        lambda: dynamic.transition(market, rates, years=years), repeats=9
    )
    arguments = market, path.revenue, policy
    search, compiling = harness.timed(dynamic.optimal_tax.lower(*arguments, years=years).compile)
    best, seconds = harness.timed(search, *arguments)
    assert best.status == 0, (best.status, best.steps, best.residual)
    return {
        "one equilibrium: ms": 1e3 * solve,
        "search: seconds": seconds,
        "search: seconds to compile": compiling,
        "search: Newton steps": int(best.steps),
        "search: in equilibrium solves": seconds / solve,
    }


def myopic(quick):
    """The planner who balances each year, on the example market, against a conventional tax."""
    content = tomllib.loads(jobs.simulate("market").files["market.toml"])
    market, years = dynamic.Market.from_dict(content), 30 if quick else 100
    figures, search = {}, partial(dynamic.optimal_tax, market, budget="yearly", years=years)
    for rate in (0.002, 0.008, 0.02):
        conventional = dynamic.transition(market, rate, years=years)
        best, seconds = harness.timed(search, float(conventional.revenue))
        assert best.status == 0, (best.status, best.steps, best.residual)
        losses = best.deadweight_loss, conventional.loss_from(best.untaxed)
        figures |= {
            f"against {rate:.1%}: seconds, the first with compiling": seconds,
            f"against {rate:.1%}: the two losses, of revenue": " ".join(
                f"{loss / best.revenue:z.3%}" for loss in losses
            ),
        }
    return figures


if __name__ == "__main__":
    harness.main(__doc__, {case.__name__: case for case in (against_slsqp, many_rates, myopic)})

"""The dynamic market: scenarios per second against peers, scaling, gradients and robustness."""

import contextlib
import itertools
import os

import harness
import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from dynamic_peers import BlockIteration

from jaxland import core, dynamic
from jaxland.dynamic import stacked
from jaxland.dynamic.conditions import conditions_of
from jaxland.dynamic.simulator import GRAPHS
from jaxland.dynamic.taxes import as_taxes

ACCURACY = 1e-8  # Every solver's values must agree to this, relatively.
CHUNK = 32


def example():
    market = dynamic.Market.from_dict(dynamic.simulate(0))
    return market, np.random.default_rng(0).uniform(0, 0.02, (256, len(market.assets)))


def untaxed(market):
    state = dynamic.stationary(market)
    return [np.asarray(part)[:, None] for part in (state.rent, state.value, state.stock)]


def batch_of(years):
    def solve(market, rates):
        return core.batch_map(
            lambda one: dynamic.transition(market, one, years=years), rates, chunk=CHUNK
        )

    return jax.jit(solve)


def best_damping(peer, rates, start, years):
    """The least damping at which these scenarios all converge, which is also the fastest."""
    for damping in (0.2, 0.15, 0.12, 0.1, 0.08, 0.06):
        with contextlib.suppress(RuntimeError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            peer.transition(rates.T, start, years, damping, 1e-9)
            return damping
    raise RuntimeError("no damping makes the block iteration converge")


def with_scipy(peer, rates, start, years):
    final = peer.stationary(rates, start[0], start[1], 1e-9)
    guess = np.tile(np.concatenate([final[0], final[1], np.log(final[2])]), (years, 1, 1))
    edges = np.cumsum([len(final[0]), len(final[1])])

    def residual(flat):
        rent, value, log_stock = np.split(flat.reshape(guess.shape), edges, axis=1)
        parts = peer.residual(rent, value, np.exp(log_stock), rates, start[2], final[1])
        return np.concatenate(parts, axis=1).ravel()

    found = scipy.optimize.root(residual, guess.ravel(), method="hybr", tol=1e-11)
    return np.split(found.x.reshape(guess.shape), edges, axis=1)[1][..., 0]


def with_optimistix(market, rates, years):
    import optimistix

    c, final = conditions_of(market, as_taxes(rates, len(rates))), dynamic.stationary(market, rates)
    first, last = (state.stock[:, None] * c.lot for state in (dynamic.stationary(market), final))
    passage = stacked.Passage(c, first, last, final.value[:, None] / c.lot)
    settled = final.rent[:, None], passage.final_value, jnp.log(last)
    guess = stacked.Unknowns(*(jnp.repeat(part, years, axis=1) for part in settled))
    found = optimistix.root_find(stacked.residual, optimistix.Newton(1e-6, 1e-6), guess, passage)
    return (found.value.value * c.lot).T


def against_peers(quick):
    """256 tax scenarios over 200 years, in milliseconds a scenario."""
    (market, rates), years = example(), 30 if quick else 200
    rates = rates[:8] if quick else rates
    paths, seconds, compiling = harness.compiled(batch_of(years), market, rates)
    assert not paths.status.any()
    ours, peer, start = seconds / len(rates), BlockIteration(market), untaxed(market)
    damping = best_damping(peer, rates[:3], start, years)

    def checked(solve, count):
        value, seconds = harness.timed(solve)
        np.testing.assert_allclose(value, paths.value[:count], rtol=ACCURACY)
        return seconds / count

    def block(some):
        return np.moveaxis(peer.transition(some.T, start, years, damping, 1e-9)[0][1], -1, 0)

    peers = {
        "NumPy block iteration": checked(
            lambda: np.vstack([block(rates[[at]]) for at in range(3)]), 3
        ),
        "SciPy's hybr": checked(lambda: with_scipy(peer, rates[:1].T, start, years)[None], 1),
    }
    with contextlib.suppress(ImportError):
        solve = jax.jit(with_optimistix, static_argnums=2)
        solve(market, rates[0], years)
        peers["optimistix's Newton"] = checked(lambda: solve(market, rates[0], years)[None], 1)
    damping = best_damping(peer, rates[:64], start, years)
    peers["NumPy block iteration, 64 scenarios at once"] = checked(
        lambda: block(rates[:64]), len(rates[:64])
    )
    figures = {"jaxland": 1e3 * ours, "jaxland's compilation, seconds": compiling}
    for name, theirs in peers.items():
        figures |= {name: 1e3 * theirs, f"  ratio to {name}": theirs / ours}
    return figures


def horizon(quick):
    """Time and working memory of 32 scenarios, as the horizon grows."""
    (market, rates), figures = example(), {}
    for years in (20, 40) if quick else (200, 800, 3200):
        solve = batch_of(years).lower(market, rates[:32]).compile()
        figures[f"{years} years: ms"] = 1e3 * harness.compiled(solve, market, rates[:32])[1]
        figures[f"{years} years: MB"] = solve.memory_analysis().temp_size_in_bytes / 2**20
    return figures


def gradient(quick):
    """Welfare's gradient with respect to every asset's rate in every year, in solves."""
    (market, rates), years = example(), 30 if quick else 200
    rates = jnp.tile(rates[0], (years, 1))

    def welfare(market, rates):
        return dynamic.transition(market, rates, years=years).welfare

    solve = harness.compiled(jax.jit(welfare), market, rates, repeats=50)[1]
    both = harness.compiled(jax.jit(jax.value_and_grad(welfare, 1)), market, rates, repeats=50)[1]
    return {"one solve, ms": 1e3 * solve, "solve and gradient, in solves": both / solve}


def cold_starts(quick):
    """1,000 random markets: dispersions over two orders of magnitude, in dollars or thousands."""
    sizes = {3: 10} if quick else {1: 200, 2: 150, 3: 150, 5: 150, 8: 150, 12: 100, 25: 60, 50: 40}
    kinds, seeds = itertools.cycle(itertools.product(GRAPHS, (True, False))), itertools.count()
    failures = {"stationary states": 0, "transitions": 0}
    for (buildings, count), (graph, outside) in zip(sizes.items(), kinds, strict=False):
        for seed in itertools.islice(seeds, count):
            options = {
                "graph": graph,
                "outside": outside,
                "spread": 100,
                "money": 1000 ** (seed % 2),
            }
            market = dynamic.Market.from_dict(
                dynamic.simulate(seed, buildings=buildings, **options)
            )
            rates = np.random.default_rng(seed).uniform(0, 0.03, len(market.assets))
            path = dynamic.transition(market, rates, years=100)
            failures["stationary states"] += int(path.final.status != 0)
            failures["transitions"] += int(path.status != 0)
    return {"markets": sum(sizes.values())} | {f"{k} that failed": n for k, n in failures.items()}


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", os.cpu_count())  # So that batches use every core.
    cases = against_peers, horizon, gradient, cold_starts
    harness.main(__doc__, {case.__name__: case for case in cases})

"""The dynamic market: scenarios per second against peers, scaling, gradients and robustness."""

import contextlib
import functools
import itertools
import statistics
import time

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from dynamic_peers import BlockIteration, untaxed
from harness import Figure, Timing, absent, case, measure, slow_case, use_every_core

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


def converged(paths):
    return not paths.status.any()


@functools.cache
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
    problem = stacked.PathProblem(c, first, last, final.value[:, None] / c.lot)
    settled = final.rent[:, None], problem.final_value, jnp.log(last)
    guess = stacked.Unknowns(*(jnp.repeat(part, years, axis=1) for part in settled))
    found = optimistix.root_find(stacked.residual, optimistix.Newton(1e-6, 1e-6), guess, problem)
    return (found.value.value * c.lot).T


def spent(function):
    """The result, and the processor's seconds for it, on whichever cores."""
    began = time.process_time()
    return jax.block_until_ready(function()), time.process_time() - began


def cold_and_compiled(function, repeats):
    result, cold = spent(function)
    return result, cold, statistics.median(spent(function)[1] for _ in range(repeats))


@case
def against_peers(quick):
    """256 tax scenarios over 200 years, in processor seconds, with and without compiling."""
    (market, rates), years = example(), 20 if quick else 200
    rates, repeats = (rates[:4], 1) if quick else (rates, 7)
    solve = jax.vmap(lambda one: dynamic.transition(market, one, years=years))
    paths, cold, compiled = cold_and_compiled(lambda: solve(rates), repeats)
    assert converged(paths)
    first = Timing("all scenarios, compiling included", cold)
    timing = Timing("a scenario", compiled, cold - compiled).per(len(rates))
    peer, start = BlockIteration(market), untaxed(market)
    if missing := absent("numba"):
        yield missing
    else:
        from dynamic_numba import Accelerated

        values = functools.partial(Accelerated(market, start).values, rates, years, 1e-9)
        value, cold, compiled = cold_and_compiled(values, repeats)
        np.testing.assert_allclose(value, paths.value, rtol=ACCURACY)
        first = first.against("numba with Anderson acceleration", cold)
        timing = timing.against("numba with Anderson acceleration", compiled / len(rates))
    yield first
    damping = best_damping(peer, rates[:3], start, years)

    def checked(solve):
        value, seconds = spent(solve)
        np.testing.assert_allclose(value, paths.value[: len(value)], rtol=ACCURACY)
        return seconds / len(value)

    def block(some):
        return np.moveaxis(peer.transition(some.T, start, years, damping, 1e-9)[0][1], -1, 0)

    singly = checked(lambda: np.vstack([block(rates[[at]]) for at in range(3)]))
    hybr = checked(lambda: with_scipy(peer, rates[:1].T, start, years)[None])
    timing = timing.against("NumPy block iteration", singly).against("SciPy's hybr", hybr)
    if missing := absent("optimistix"):
        yield missing
    else:
        solve = jax.jit(with_optimistix, static_argnums=2)
        jax.block_until_ready(solve(market, rates[0], years))
        newton = checked(lambda: solve(market, rates[0], years)[None])
        timing = timing.against("optimistix's Newton", newton)
    damping = best_damping(peer, rates[:64], start, years)
    yield timing.against("NumPy block iteration, 64 at once", checked(lambda: block(rates[:64])))


@case
def horizon(quick):
    """Time and working memory of 32 scenarios, as the horizon grows."""
    use_every_core(quick)
    market, rates = example()
    rates = rates[: 4 if quick else 32]
    for years in (20,) if quick else (200, 800, 3200):
        yield measure(f"{years} years", batch_of(years), market, rates, check=converged)[1]
        memory = batch_of(years).lower(market, rates).compile().memory_analysis()
        yield Figure(f"{years} years: working memory, MB", memory.temp_size_in_bytes / 2**20)


@slow_case
def gradient(quick):
    """Welfare's gradient with respect to every asset's rate in every year, in solves."""
    (market, rates), years = example(), 20 if quick else 200
    rates = jnp.tile(rates[0], (years, 1))

    @jax.jit
    def welfare(market, rates):
        return dynamic.transition(market, rates, years=years).welfare

    def matches_differences(found):
        step = np.random.default_rng(0).uniform(0, 1e-5, rates.shape)
        rise = (welfare(market, rates + step) - welfare(market, rates - step)) / 2
        np.testing.assert_allclose(np.vdot(found[1], step), rise, rtol=1e-4)

    solve = measure("a solve", welfare, market, rates, check=np.isfinite, repeats=50)[1]
    with_gradient = jax.jit(jax.value_and_grad(welfare, 1))
    both = measure(
        "with its gradient", with_gradient, market, rates, check=matches_differences, repeats=50
    )[1]
    yield from (solve, both, Figure("solve and gradient, in solves", both.seconds / solve.seconds))


@case
def cold_starts(quick):
    """1,000 random markets: dispersions over two orders of magnitude, in dollars or thousands."""
    sizes = {3: 10} if quick else {1: 200, 2: 150, 3: 150, 5: 150, 8: 150, 12: 100, 25: 60, 50: 40}
    kinds, seeds = itertools.cycle(itertools.product(GRAPHS, (True, False))), itertools.count()
    failed = []
    for (buildings, count), (graph, outside) in zip(sizes.items(), kinds, strict=False):
        shape = {"buildings": buildings, "graph": graph, "outside": outside}
        for seed in itertools.islice(seeds, count):
            content = dynamic.simulate(seed, **shape, spread=100, money=1000 ** (seed % 2))
            market = dynamic.Market.from_dict(content)
            rates = np.random.default_rng(seed).uniform(0, 0.03, len(market.assets))
            path = dynamic.transition(market, rates, years=200 if quick else 100)
            if path.status or path.final.status:
                failed.append(seed)
    assert not failed, f"The markets of these seeds did not converge: {failed}"
    yield Figure("markets whose stationary state and transition converged", sum(sizes.values()))

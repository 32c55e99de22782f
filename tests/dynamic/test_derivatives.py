import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from jaxland import dynamic
from jaxland.core import Status
from jaxland.dynamic import stacked, steady
from jaxland.dynamic.conditions import conditions_of
from jaxland.dynamic.paths import initial_stock, solve_path
from jaxland.dynamic.taxes import INSTRUMENTS, as_taxes

PARSED = dynamic.simulate(3, buildings=2)
PARSED["land"][0]["area"] = [10_000, 10_050, 10_020]
MARKET = dynamic.Market.from_dict(PARSED)
TAXES = dynamic.Taxes(*({name: np.full(3, size) for name in INSTRUMENTS} for size in (0.004, 0.02)))
ORIGIN, UNRAVEL = ravel_pytree((MARKET, TAXES))
SCALE = np.maximum(np.abs(ORIGIN), 0.01)


def of_stationary(change):
    state = dynamic.stationary(*UNRAVEL(ORIGIN + SCALE * change))
    return jnp.log(state.rent.prod() * state.value.prod() * state.stock[1] * state.revenue)


def of_transition(change):
    path = dynamic.transition(*UNRAVEL(ORIGIN + SCALE * change), years=12)
    return jnp.log(path.rent[3, 0] * path.stock[5, 0] * path.revenue * path.welfare)


def differences(function, directions, step=1e-5):
    return np.array([function(step * d) - function(-step * d) for d in directions]) / (2 * step)


ZERO, UNIT = np.zeros(len(ORIGIN)), np.eye(len(ORIGIN))
WITH_GRADIENT = {each: jax.jit(jax.value_and_grad(each)) for each in (of_stationary, of_transition)}


@pytest.mark.parametrize("outcome", [of_stationary, of_transition])
def test_gradients_in_every_parameter_and_tax_match_differences(outcome):
    slope = differences(lambda at: WITH_GRADIENT[outcome](at)[0], UNIT)
    np.testing.assert_allclose(WITH_GRADIENT[outcome](ZERO)[1], slope, atol=1e-6)


@pytest.mark.parametrize(
    "outcome", [of_stationary, pytest.param(of_transition, marks=pytest.mark.slow)]
)
def test_forward_and_second_derivatives_match_differences(outcome):
    def second_order(at):
        return jax.jacfwd(jax.value_and_grad(outcome))(at)

    forward, hessian = jax.jit(jax.vmap(second_order))(np.stack([ZERO, ZERO + 0.01]))
    slope = differences(lambda at: WITH_GRADIENT[outcome](at)[0], UNIT)
    np.testing.assert_allclose(forward[0], slope, atol=1e-6)
    curvature = differences(lambda at: WITH_GRADIENT[outcome](at)[1], UNIT)
    np.testing.assert_allclose(hessian[0], curvature, atol=1e-5, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_all_second_order_compositions_of_a_transition(outer, inner):
    direction = np.random.default_rng(0).normal(size=len(ORIGIN))

    def along(length):
        return of_transition(length * direction)

    expected = differences(jax.jit(jax.grad(along)), [1.0])[0]
    np.testing.assert_allclose(jax.jit(outer(inner(along)))(0.0), expected, rtol=1e-5)


def test_the_sweep_inverts_the_stacked_jacobian_away_from_equilibrium():
    rng = np.random.default_rng(0)
    c = conditions_of(MARKET, as_taxes(TAXES, 3), 5)
    problem = stacked.PathProblem(
        c, *rng.uniform(2000, 4000, (2, 3, 1)), rng.uniform(20, 200, (3, 1))
    )
    bounds = [(5, 15, (2, 5)), (20, 200, (3, 5)), (7, 8, (3, 5))]
    x, change = (stacked.Unknowns(*(rng.uniform(*each) for each in bounds)) for _ in range(2))

    @jax.jit
    def there_and_back(x, change):
        _, image = jax.jvp(lambda at: stacked.residual(at, problem), (x,), (change,))
        return stacked.factor(x, problem)(image)

    np.testing.assert_allclose(np.vstack(there_and_back(x, change)), np.vstack(change), rtol=1e-9)


def test_the_stationary_jacobian_is_autodiffs_away_from_equilibrium():
    c, rng = conditions_of(MARKET, as_taxes(TAXES, 3)).in_year(-1), np.random.default_rng(0)
    prices, change = ((rng.uniform(5, 15, (2, 1)), rng.uniform(20, 200, (3, 1))) for _ in range(2))

    @jax.jit
    def there_and_back(prices, change):
        _, image = jax.jvp(lambda at: steady._residual(at, c), (prices,), (change,))
        return steady._expand(prices, c)[1](image)

    np.testing.assert_allclose(np.vstack(there_and_back(prices, change)), np.vstack(change), 1e-9)


@pytest.mark.slow
def test_a_gradient_taken_in_stages_is_that_of_the_whole_program():
    expected = WITH_GRADIENT[of_transition](ZERO)[1]
    np.testing.assert_allclose(jax.grad(of_transition)(ZERO), expected, atol=1e-10)


def test_a_padded_horizon_gives_the_path_of_the_short_one():
    short = dynamic.transition(MARKET, TAXES, years=12)
    padded = solve_path(MARKET, TAXES, 17, *initial_stock(MARKET), horizon=np.asarray(12))
    for name in ("rent", "value", "stock", "yearly_welfare"):
        np.testing.assert_allclose(getattr(padded, name)[:12], getattr(short, name), rtol=1e-10)
    for name in ("horizon_stock", "revenue", "welfare", "gap"):
        np.testing.assert_allclose(getattr(padded, name), getattr(short, name), rtol=1e-10)


def test_float32_keeps_four_digits():
    single = jax.tree.map(lambda leaf: leaf.astype(np.float32), (MARKET, TAXES))
    path, exact = (dynamic.transition(*inputs, years=12) for inputs in (single, (MARKET, TAXES)))
    assert path.status == 0
    assert {leaf.dtype for leaf in jax.tree.leaves(path) if leaf.dtype.kind == "f"} == {
        np.dtype("f4")
    }
    for name in ("rent", "value", "stock", "revenue", "welfare"):
        np.testing.assert_allclose(getattr(path, name), getattr(exact, name), rtol=1e-4)
    rough, fine = (
        dynamic.path_activity(*inputs, each, np.array([20.0, 30]))
        for inputs, each in ((single, path), ((MARKET, TAXES), exact))
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-3), rough, fine)


@pytest.mark.slow
def test_a_transition_cut_short_says_so():
    assert dynamic.transition(MARKET, TAXES, years=12, max_steps=1).status == Status.OUT_OF_STEPS

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxland.core.solvers import stages
from jaxland.core.solvers.implicit import Solution
from jaxland.core.solvers.roots import rescue_if_needed

X, Y = np.array([0.3, 0.7]), np.array([1.5, -2.0])


def plain(x, y, *, power):
    return {"both": jnp.sin(x) * y**power, "one": y + 1, "count": (x > 0.5).sum()}


def total(kernel):
    return lambda x, y=Y: (lambda out: out["both"] @ out["one"])(kernel(x, y, power=2))


TRANSFORMS = {
    "grad": lambda f: jax.grad(f, (0, 1))(X, Y),
    "hessian": lambda f: jax.hessian(f)(X),
    "reverse twice": lambda f: jax.jacrev(jax.grad(f))(X),
    "batch of gradients": lambda f: jax.vmap(jax.grad(f), 1)(np.outer(X, [1, 2, 3])),
    "gradient of a batch": lambda f: jax.grad(lambda x: jax.vmap(f)(x).sum())(np.outer(X, Y)),
    "empty batch": lambda f: jax.vmap(f)(np.zeros((0, 2))),
    "jitted pullback": lambda f: jax.jit(jax.vjp(f, X)[1])(1.0),
    "constants in jit": lambda f: jax.jit(lambda: f(X))(),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_stage_transforms_as_its_function_does(name):
    staged = stages.stage("power", in_turn=True)(plain)
    expected = jax.jit(lambda: TRANSFORMS[name](total(plain)))()
    jax.tree.map(np.testing.assert_allclose, TRANSFORMS[name](total(staged)), expected)


def test_only_tracing_for_a_program_is_not_eager():
    seen = []

    def look(x):
        seen.append(stages.is_eager())
        return x

    jax.vmap(jax.grad(look))(X)
    jax.jacfwd(look)(X)
    jax.jit(jax.vmap(look))(X)
    jax.lax.map(look, X)
    assert seen == [True, True, False, False]


def test_a_rescue_is_traced_only_when_some_member_needs_it():
    traced = set()

    @stages.stage("max_steps", "rescue")
    def search(x, *, max_steps, rescue):
        traced.add(rescue)
        return Solution(x + rescue, 0, 0.0, 0), x < 0

    def solve(x):
        return rescue_if_needed(search, x, max_steps=9).value

    np.testing.assert_allclose(jax.vmap(solve)(X), X)
    assert traced == {False}
    np.testing.assert_allclose(jax.vmap(solve)(Y), Y + 1)
    assert jax.jit(solve)(1.0) == 2

import jax.numpy as jnp
import numpy as np
import pytest

from jaxland import InputError, core
from jaxland.core.shapes import check_shapes


def test_one_name_has_one_length_and_a_fault_names_the_field():
    fields = {"price": (np.ones(3), "sales"), "place": (np.ones((3, 2)), "sales 2")}
    assert check_shapes("fit", **fields, rate=(1.0, "years |"), start=(None, "k")) == {"sales": 3}
    with pytest.raises(InputError, match=r"fit: size has shape \(3, 1\).*\(sales=3\) or \(\)"):
        check_shapes("fit", **fields, size=(np.ones((3, 1)), "sales |"))


def test_a_batch_of_unequal_leaves_is_refused_even_where_it_is_padded():
    with pytest.raises(InputError, match="first axis"):
        core.batch_map(sum, (jnp.ones(5), jnp.ones(3)), chunk=2)


def test_a_proposal_refuses_a_position_that_would_broadcast():
    proposal = core.Proposal(jnp.zeros(1), jnp.zeros((1, 2)), jnp.eye(2)[None])
    with pytest.raises(InputError, match="position has shape"):
        proposal.log_density(jnp.ones(1))


def test_sparse_entries_and_right_sides_must_fit_the_plan():
    plan = core.dissect(np.arange(6.0).reshape(3, 2), np.array([[0, 1], [1, 2]]))
    for nodes, edges, fault in (2, 2, "3 nodes"), (4, 2, "3 nodes"), (3, 1, "2 edges"):
        with pytest.raises(InputError, match=fault):
            core.sparse_cholesky(plan, jnp.full(nodes, 3.0), -jnp.ones(edges))
    factor = core.sparse_cholesky(plan, jnp.full(3, 3.0), -jnp.ones(2))
    for method in factor.solve, factor.gram:
        with pytest.raises(InputError, match="right has shape"):
            method(jnp.ones((2, 1)))

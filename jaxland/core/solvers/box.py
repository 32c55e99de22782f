"""The region that `interior.minimise` searches, and how it breaks ties there."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

NEAR = 1e-3
"""Points within this share of their range count as the same."""


class Box(eqx.Module):
    """Tables of periods by items, between 0 and 1, that change by at most `max_change` a period."""

    weights: Float[Array, " periods"]
    """How much each period matters. They sum to one."""
    max_change: Float[Array, " items"]
    anchor: Float[Array, " items"]
    """Of equally smooth answers, the nearest to this is preferred."""
    smoothing: Float[Array, ""]
    """The weight of roughness in the objective."""
    idle: Bool[Array, " items"]
    """Items known to have no effect, whose freedom does not count against uniqueness."""

    def slacks(self, point: Float[Array, "periods items"]) -> Float[Array, "4 periods items"]:
        """The room to fall, to rise, to have fallen faster, and to have risen faster."""
        change = jnp.diff(point, axis=0, prepend=point[:1])
        return jnp.stack([point, 1 - point, self.max_change + change, self.max_change - change])

    def touches(self, point: Float[Array, "periods items"]) -> Bool[Array, "4 periods items"]:
        """A barrier holds a point a little way off a limit that it only just wants to reach."""
        change = jnp.minimum(self.max_change, 1)
        room = jnp.stack([jnp.ones_like(change)] * 2 + [change] * 2)
        return self.slacks(point) < NEAR * room[:, None]

    @property
    def slack_weights(self) -> Float[Array, "4 periods items"]:
        weights = jnp.broadcast_to(self.weights[:, None], (4, len(self.weights), len(self.anchor)))
        return weights.at[2:, 0].set(0)

    @property
    def flat_weights(self) -> Float[Array, " periods*items"]:
        return jnp.repeat(self.weights, len(self.anchor))

    @property
    def level_weight(self) -> float:
        """Where there are changes to smooth, distance from the anchor must not compete."""
        return 0.1 if len(self.weights) == 1 else 1e-5

    def roughness(self, point: Float[Array, "periods items"]) -> Float[Array, ""]:
        change = jnp.diff(point, axis=0, prepend=point[:1])
        return (
            jnp.sum(self.weights @ (change**2 + self.level_weight * (point - self.anchor) ** 2)) / 2
        )

    def roughness_curvature(self) -> Float[Array, "size size"]:
        shares = jnp.array([self.level_weight, 0, 1, 0], self.weights.dtype)[:, None, None]
        return self.slack_curvature(shares * self.slack_weights)

    def slack_curvature(
        self, stiffness: Float[Array, "4 periods items"]
    ) -> Float[Array, "size size"]:
        """The Hessian of Σ stiffness * slack² / 2."""
        items, on_change = len(self.anchor), stiffness[2:, 1:].sum(axis=0).ravel()
        diagonal = stiffness[:2].sum(axis=0).ravel()
        diagonal += jnp.pad(on_change, (items, 0)) + jnp.pad(on_change, (0, items))
        return jnp.diag(diagonal) - jnp.diag(on_change, items) - jnp.diag(on_change, -items)

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

from jaxland import joint

TYPICAL = (0.4, 0.5, 0.25, 0.8, 3.0, 0.3, 1.5)


@dataclass(frozen=True)
class Town:
    """Raw sales, and the model written densely in NumPy. Small towns all pad to one shape."""

    vacant: joint.Sales
    improved: joint.Sales
    distance: np.ndarray
    scales = (np.array([1.0, 0.7]), np.array([1.5, 0.5, 2.0]))

    @classmethod
    def draw(cls, seed, areas=12, vacant=40, improved=90, empty=1, coincident=1, truth=TYPICAL):
        """The last `empty` areas have no sale, and the last `coincident` lie on the first."""
        rng = np.random.default_rng(seed)
        points = rng.uniform(0, 10, (areas, 2))
        points[areas - coincident :] = points[0]

        def sales(count, terms):
            design = np.column_stack([np.ones(count), rng.normal(size=(count, terms - 1))])
            return joint.Sales(np.zeros(count), design, rng.integers(areas - empty, size=count))

        distance = np.linalg.norm(points[:, None] - points, axis=-1)
        return cls(sales(vacant, 2), sales(improved, 3), distance).repriced(rng, truth)

    def repriced(self, rng, truth):
        loading, prior, noise = self.dense(truth)
        prices = loading @ rng.multivariate_normal(np.zeros(len(prior)), prior, method="eigh")
        prices = np.split(rng.normal(prices, np.sqrt(noise)), [len(self.vacant.area)])
        return Town(
            self.vacant._replace(log_price=prices[0]),
            self.improved._replace(log_price=prices[1]),
            self.distance,
        )

    @property
    def prices(self):
        return np.concatenate([self.vacant.log_price, self.improved.log_price])

    def dense(self, values):
        """Prices are `loading @ (b, η) + e`: the loading, the covariance of (b, η), and of e."""
        phi, sigma_vacant, sigma_improved, sigma_land, range_land, sigma_extra, range_extra = values
        vacant, improved = (
            np.eye(len(self.distance))[sales.area] for sales in (self.vacant, self.improved)
        )
        design = block_diag(self.vacant.design, self.improved.design)
        areas = np.block([[vacant, 0 * vacant], [phi * improved, improved]])
        prior = block_diag(
            np.diag(np.concatenate(self.scales) ** 2),
            sigma_land**2 * np.exp(-self.distance / range_land),
            sigma_extra**2 * np.exp(-self.distance / range_extra),
        )
        noise = np.repeat([sigma_vacant**2, sigma_improved**2], [len(vacant), len(improved)])
        return np.hstack([design, areas]), prior, noise

    def covariance(self, values):
        loading, prior, noise = self.dense(values)
        return loading @ prior @ loading.T + np.diag(noise)

    def posterior(self, dtype=np.float64, priors=joint.Priors.default):
        data = joint.summarise(self.vacant, self.improved, self.distance.astype(dtype))
        return joint.Posterior(data, priors(data, *self.scales))


@pytest.fixture(scope="session")
def towns():
    return Town.draw


@pytest.fixture(scope="session")
def town():
    return Town.draw(0)


@pytest.fixture(scope="session")
def posterior(town):
    return town.posterior()


@pytest.fixture(scope="session")
def truth():
    return joint.Parameters(*jnp.array(TYPICAL))

import numpy as np

from jaxland.assessment.left_out import left_out_log_value


def test_it_matches_a_regression_fitted_without_the_parcel():
    rng, noise = np.random.default_rng(0), 0.3
    design = rng.normal(size=(12, 4))
    of_land, log_price = design * [1, 1, 1, 0], design.sum(axis=1) + rng.normal(size=12)

    def posterior(rows):
        covariance = np.linalg.inv(np.eye(4) + design[rows].T @ design[rows] / noise)
        return covariance @ design[rows].T @ log_price[rows] / noise, covariance

    draws = rng.multivariate_normal(*posterior(slice(None)), 400_000).T
    pairs = np.arange(12).reshape(6, 2)
    found = left_out_log_value(
        of_land[pairs] @ draws, design[pairs] @ draws, log_price[pairs], noise
    )
    for pair, values in zip(pairs, found, strict=True):
        (mean, covariance), own = posterior(np.delete(np.arange(12), pair)), of_land[pair]
        expected = own @ mean + np.diag(own @ covariance @ own.T) / 2
        np.testing.assert_allclose(values, expected, atol=0.03)

import numpy as np
import pytest
from scipy.stats import linregress

from jaxland import joint
from jaxland.joint.unshrunken import fit_unshrunken


def least_squares(sales, areas):
    """Slopes, an effect for each area and the noise, from a dummy for every area with sales."""
    sold = np.unique(sales.area)
    design = np.hstack([sales.area[:, None] == sold, sales.design[:, 1:]])
    solution, squares, rank, _ = np.linalg.lstsq(design, sales.log_price)
    effects = np.full(areas, np.nan)
    effects[sold] = solution[: len(sold)]
    return solution[len(sold) :], effects, np.sqrt(squares[0] / (len(design) - rank))


def test_unshrunken_estimates_are_least_squares(towns):
    town = towns(3, vacant=18)
    fit, effects = fit_unshrunken(town.posterior().data), []
    for found, sales in (fit.vacant, town.vacant), (fit.improved, town.improved):
        slopes, levels, sigma = least_squares(sales, 16)
        np.testing.assert_allclose(found.coefficients[1 : 1 + len(slopes)], slopes)
        np.testing.assert_allclose(found.effects, levels)
        np.testing.assert_allclose(found.sigma, sigma)
        effects.append(levels)
    line = linregress(*np.array(effects)[:, ~np.isnan(effects).any(axis=0)])
    found = fit.phi, fit.standard_error, fit.r_squared
    np.testing.assert_allclose(found, (line.slope, line.stderr, line.rvalue**2))


def test_a_repeated_column_changes_no_effect(town):
    twice = town.improved._replace(design=town.improved.design[:, [0, 1, 2, 2]])
    fit = fit_unshrunken(joint.summarise(town.vacant, twice, town.distance)).improved
    _, effects, sigma = least_squares(town.improved, 16)
    np.testing.assert_allclose(fit.effects, effects)
    np.testing.assert_allclose(fit.sigma, sigma)


@pytest.mark.parametrize("improved", [0, 1, 50])
def test_the_start_is_finite_when_least_squares_fails(towns, improved):
    assert np.isfinite(towns(0, vacant=1, improved=improved).posterior().start()).all()

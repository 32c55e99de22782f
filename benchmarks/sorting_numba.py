"""The paper's nested iteration (section 6.2) in numba, with Anderson acceleration. It loads no JAX.

It is given jaxland's quadrature and compressed supply. Every loop starts from its last answer, and
each sweep of the markets also updates open space. Like the paper, it assumes that no household
skips a zone.
"""

from math import erfc, exp, log, log1p

import numba
import numpy as np

MEMORY, RESPONSE = 8, 2.0  # The quickest of those tried on this region.


def solve(model, cost, log_amenity, tolerance, memory=MEMORY, response=RESPONSE):
    """Prices, and the number of sweeps, from an earlier equilibrium."""
    order = np.argsort(log_amenity)
    slopes = np.log(np.diff(cost[order]) / np.diff(log_amenity[order]))
    point, price = np.append(log_amenity, log(cost.min())), np.empty(len(cost))
    image_steps, error_steps = np.zeros((2, memory, len(point)))
    last_image = last_error = point
    for sweeps in range(1, 2000):
        image = np.empty_like(point)
        _sweep(point, np.argsort(point[:-1]), response, slopes, image, price, *model)
        error = image - point
        if np.abs(error).max() < tolerance:
            return price, sweeps
        point = image
        if sweeps > 1:
            image_steps[sweeps % memory] = image - last_image
            error_steps[sweeps % memory] = error - last_error
            gram = error_steps @ error_steps.T
            gram.flat[:: memory + 1] = gram.flat[:: memory + 1] * (1 + 1e-10) + 1e-300
            point = image - np.linalg.solve(gram, error_steps @ error) @ image_steps
        last_image, last_error = image, error
    raise RuntimeError("The nested iteration did not converge.")


@numba.njit(fastmath=True, error_model="numpy")
def _sweep(point, order, response, slopes, image, price, scalars, curve, zones, supply, incomes):
    """Up the ranks: the next zone's price is that at which this one's land is just taken."""
    elasticity, scale, supply_slope, taste_sd, demand = scalars
    power, cost, housed = 1 + elasticity, exp(point[-1]), 0.0
    for rank in range(len(order)):
        zone = order[rank]
        factor, land, other_land, area, amenity = zones[zone]
        log_augmented = log(cost * power / scale) / power
        price[zone] = exp(log_augmented) * factor
        odds = exp(-supply_slope * log(price[zone]))
        for k in range(supply.shape[2]):
            land += supply[zone, 0, k] / (1 + supply[zone, 1, k] * odds)
        open_space, pleasant = 1 - (other_land + land) / area, 0.0
        for k in range(len(curve) - 1, -1, -1):
            pleasant = (pleasant + curve[k]) * open_space
        image[zone] = amenity + pleasant
        housed += land * factor / (scale * exp(elasticity * log_augmented) * demand)
        if rank == len(order) - 1:
            break
        step = point[order[rank + 1]] - point[zone]
        for _ in range(100):
            rise, below, density = step * exp(slopes[rank]), 0.0, 0.0
            for k in range(len(incomes)):
                weight, means, taste_mean = incomes[k, 0], incomes[k, 1], incomes[k, 2]
                score = (log(log1p(rise / (means - cost - rise)) / step) - taste_mean) / taste_sd
                below += weight * erfc(-score * 0.7071067811865476) / 2
                density += weight * exp(-0.5 * score * score) / (2.5066282746 * taste_sd)
            move = min(max((below - min(housed, 1 - 1e-4)) / density, -0.3), 0.3)
            slopes[rank] -= move
            if abs(move) < 1e-5:
                break
        cost += step * exp(slopes[rank])
    image[-1] = point[-1] - min(max(log(housed) / response, -0.2), 0.2)

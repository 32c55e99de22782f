"""What metro_lme4.R does, in Python: metro_fit.py jaxland|statsmodels SALES OUT."""

import sys
import time

import numpy as np
import pyarrow.csv


def with_jaxland(log_price, gradient, years, shared, city):
    import jax

    from jaxland import metro
    from jaxland.core.compiling import quick_jit

    def fit(log_price, own, shared, city):
        sales = metro.summarise(log_price, own, shared, city, **sizes)
        return metro.fit(sales)

    own, sizes = (
        np.hstack([gradient, years]),
        {"cities": city.max() + 1, "gradient": len(gradient.T)},
    )
    with jax.enable_x64(True):
        found = jax.device_get(quick_jit(fit)(log_price, own, shared, city))
    return found.sigma_error, shared @ found.coefficients + np.sum(
        own * found.effects[city], axis=1
    )


def with_statsmodels(log_price, gradient, years, shared, city):
    from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

    names, cities = [f"year {i}" for i in range(years.shape[1])], np.unique(city)
    blocks = [[year[city == each, None] for each in cities] for year in years.T]
    variances = VCSpec(names, [[[name]] * len(cities) for name in names], blocks)
    found = MixedLM(log_price, shared, city, gradient, variances).fit(reml=True)
    return found.scale**0.5, found.fittedvalues


if __name__ == "__main__":
    engine, source, out = sys.argv[1:]
    table = pyarrow.csv.read_csv(source)
    d, y, x = (np.transpose([table[n] for n in table.column_names if n[0] == p]) for p in "dyx")
    price, size, city = (np.asarray(table[name]) for name in ("log_price", "size", "city"))
    d = np.insert(d, 0, 1, axis=1)
    began = time.perf_counter()
    fit = {"jaxland": with_jaxland, "statsmodels": with_statsmodels}[engine]
    sigma, fitted = fit(price, d, y, np.hstack([d, y, size[:, None] * d, x]), city)
    np.savetxt(out, [time.perf_counter() - began, sigma, *fitted])

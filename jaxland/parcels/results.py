"""The parcel model from arrays: `fit`, and what its result says of any parcels."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from scipy.linalg import block_diag

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solved, Status
from jaxland.errors import InputError, check_among
from jaxland.parcels import blanks, estimation
from jaxland.parcels.bases import Lots, subset
from jaxland.parcels.estimation import EXTENSIONS, MAX_COEFFICIENTS, BrokeDownError, ParcelFit
from jaxland.parcels.fitting import MOST_STEPS
from jaxland.parcels.hyperparameters import slots_of
from jaxland.parcels.inputs import Encoding, Parcels, numbers
from jaxland.parcels.layout import Layout
from jaxland.parcels.posterior import Posterior, marginal_of
from jaxland.parcels.valuation import Valuation, valuation_of
from jaxland.parcels.values import Values, values_of

_FEWEST_SALES = 3
_LARGEST_LOG_PRICE = 50


@dataclass(frozen=True, eq=False, repr=False)
class _Host:
    made: ParcelFit
    encoding: Encoding
    order: Int[np.ndarray, " sales"]
    """The caller's number for each of the fit's sales."""


class Fit(Solved):
    """The parcel model, fitted to some sales. Its methods run on the host, outside `jit`.

    Attributes:
        position: (hyperparameters,) Where the search for their mode ended. A `scale` is the log
            of a term's standard deviation over its prior's mode, and a `pool` the log of a factor
            that several scales share. A `noise` is a log spread, or a slope in it. A `tail` is
            the logit of where the degrees of freedom lie between their least and 30.
        covariance: (hyperparameters, hyperparameters) Of the normal that stands in for their
            posterior. It serves as a sampler's inverse mass matrix.
        log_price: (sales,) The log prices that were fitted.
        posterior: The log density of `position`, a `Posterior`.
        status: A `core.Status`. `converged` says whether it is zero.
        residual: How far a hyperparameter may still be from its mode, in standard deviations.
        steps: The steps taken in all, with those that test the extensions.
        names: For each hyperparameter, its equation ("improved" or "land"), its kind and its term.
    """

    position: Float[Array, " hyperparameters"]
    covariance: Float[Array, "hyperparameters hyperparameters"]
    log_price: Float[Array, " sales"]
    posterior: Posterior
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    names: tuple[str, ...] = eqx.field(static=True)
    _host: _Host = eqx.field(static=True, repr=False)

    def values(self, parcels: Parcels, level: float = 0.9) -> Values:
        """Land values with their intervals, and building values, as `jobs.value` reports them.

        Args:
            parcels: Any parcels, described as the sales were. Each is valued on its `date`, or
                with none on that of the last sale.
            level: The probability that an interval holds, between 0 and 1.

        Returns:
            `Values`, whose arrays have shape (parcels,) and are in the prices' unit.
        """
        model, lots, level = self._host.made.model, self._lots(parcels), _checked_level(level)
        land = model.land(lots)
        building, widened = (
            model.prices(lots, land).building_value,
            blanks.land_variance(model, lots),
        )
        return values_of(land.mean, land.variance, widened, level, building)

    def draws(
        self, key: PRNGKeyArray, parcels: Parcels, count: int = 1000
    ) -> Float[np.ndarray, "count parcels"]:
        """Joint posterior draws of land values, from which any total gets its interval.

        Args:
            key: A JAX random key.
            parcels: Any parcels, described as the sales were.
            count: The number of draws.

        Returns:
            (count, parcels) Land values in the prices' unit, whose mean is `Values.land_value`.
        """
        model, lots = self._host.made.model, self._lots(parcels)
        logs = np.empty((_checked_count("count", count), len(parcels)))
        for rows, some in model.draws(model.land(lots), key, int(count)):
            logs[:, rows] = some.T
        return np.exp(logs, out=logs)

    def valuation(
        self, parcels: Parcels, level: float = 0.9, conditional: bool = False
    ) -> Valuation:
        """These parcels' values as a differentiable function of `position` and `log_price`.

        Args:
            parcels: Any parcels, described as the sales were.
            level: The probability that an interval holds, between 0 and 1.
            conditional: Whether to take the hyperparameters as known, and leave out the variance
                that doubt about them adds. Set it when you average over a sampler's draws, which
                carry that doubt themselves.

        Returns:
            A `Valuation`, whose docstring lists what it holds fixed.
        """
        host, lots, level = self._host, self._lots(parcels), _checked_level(level)
        return valuation_of(host.made, self.posterior, host.order, lots, level, conditional)

    def _lots(self, parcels: Parcels) -> Lots:
        _check_parcels("parcels", parcels, 1)
        return self._host.encoding.lots(parcels, sold=False)


def fit(
    sales: Parcels,
    log_price: Float[ArrayLike, " sales"],
    *,
    vary: Collection[str] = EXTENSIONS,
    land_share: float | None = None,
    yearly: bool = False,
    max_steps: int = MOST_STEPS,
) -> Fit:
    """Fit equations 1 to 7 of docs/parcels.md: first the improved sales, then the land sales.

    It chooses terms and knots from the sales, so it runs on the host, outside `jit`. It computes
    in float64 if JAX is set to. Unlike `jobs.value` it screens out no sale.

    Args:
        sales: What was sold, one row for each sale, in any order. Either kind may be absent.
        log_price: (sales,) The natural log of each whole price, in any unit of money.
        vary: The names of the extensions to include, by default all of "gradients", "trends",
            "share-place", "share-age", "share-value" and "share-time".
        land_share: What is known of land's share of a typical home's price, between 0 and 1.
            Without it the prior is a wide one around 0.35.
        yearly: Whether prices step once a year, with each date rounded down to its year.
        max_steps: The most Newton steps in each equation's search.

    Returns:
        A `Fit`. Check its `converged`.

    Raises:
        InputError: If an input is at fault, or the search meets a number that is not finite.

    Examples:
        >>> from jaxland import parcels
        >>> county = parcels.simulate(0, parcels=200, vacant=60, improved=0, areas=4)
        >>> fitted = parcels.fit(county.sold, county.log_price)
        >>> values = fitted.values(county.roll)
        >>> bool(fitted.converged), values.land_value.shape
        (True, (200,))
    """
    _check_parcels("sales", sales, _FEWEST_SALES)
    log_price = np.asarray(log_price)
    check_shapes("fit", sales=(np.asarray(sales.lot_size), "sales"), log_price=(log_price, "sales"))
    log_price, vary = (
        numbers("fit: log_price", log_price),
        [vary] if isinstance(vary, str) else vary,
    )
    for name in vary:
        check_among("vary", name, EXTENSIONS)
    encoding = Encoding.of(sales, yearly)
    lots = encoding.lots(sales, sold=True)
    _check_sales(lots, log_price, land_share)
    # The fit takes samples from all along the sales, which must not depend on their order.
    order = np.lexsort(
        [log_price, lots.get("date", log_price), lots["size"], *lots["place"].T[::-1]]
    )
    try:
        made = estimation.fit(
            subset(lots, order),
            log_price[order],
            vary=vary,
            yearly=yearly,
            land_share=land_share,
            on_layout=_check_size,
            max_steps=_checked_count("max_steps", max_steps),
        )
    except BrokeDownError:
        raise InputError(
            "fit: the search met a number that is not finite. A column that restates the price "
            "can do that, and so can float32."
        ) from None
    return _result(_Host(made, encoding, order), log_price)


def _result(host: _Host, log_price: Float[np.ndarray, " sales"]) -> Fit:
    made = host.made
    equations = ({"improved": made.improved} if made.improved else {}) | {"land": made.land}
    roots, seen, names = [np.asarray(each.last.root) for each in equations.values()], Counter(), []
    for equation, each in equations.items():
        for slot in slots_of(each.layout):
            seen[name := f"{equation} {slot.kind}: {slot.name}"] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    fields = (
        np.concatenate([each.state.position for each in equations.values()]),
        block_diag(*(root @ root.T for root in roots)),
        log_price,
        Posterior(made.improved and marginal_of(made.improved), marginal_of(made.land)),
        np.asarray(int(Status.CONVERGED if made.converged else Status.OUT_OF_STEPS)),
        np.asarray(max(each.distance for each in equations.values())),
        np.asarray(made.steps),
    )
    return Fit(*jax.device_put(fields), names=tuple(names), _host=host)


def _check_parcels(name: str, parcels: Parcels, fewest: int) -> None:
    if not isinstance(parcels, Parcels):
        raise InputError(
            f"{name} must be Parcels, such as a County's `sold` or `roll`, not a "
            f"{type(parcels).__name__}. For tables, use jobs.value."
        )
    if len(parcels) < fewest:
        raise InputError(f"{name} has {len(parcels)} rows, but needs at least {fewest}.")


def _check_sales(lots: Lots, log_price: np.ndarray, land_share: float | None) -> None:
    if np.abs(log_price).max() > _LARGEST_LOG_PRICE:
        raise InputError(f"fit: log_price reaches {log_price.max():,.0f}. Take the prices' logs.")
    if np.ptp(lots["place"], axis=0).max() < 1e-5:
        raise InputError("fit: all sales lie at one place, and the model compares places.")
    if land_share is not None and not 0 < land_share < 1:
        raise InputError(f"fit: land_share must lie between 0 and 1, not {land_share!r}.")
    if land_share and not lots["improved"].any():
        raise InputError("fit: land_share is a share of a home's price, and no sale is improved.")


def _check_size(layout: Layout) -> None:
    if layout.size > MAX_COEFFICIENTS:
        raise InputError(
            f"fit: the terms need {layout.size:,} coefficients; the limit is {MAX_COEFFICIENTS:,}. "
            "Leave out categories with many levels."
        )


def _checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)


def _checked_count(name: str, count: int) -> int:
    if count < 1 or count != int(count):
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    return int(count)

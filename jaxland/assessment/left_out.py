"""Land values without a parcel's own sales, from the draws of a fit that had them. On the host."""

import numpy as np
from jaxtyping import Float

# Beyond this, the error of the draws would decide the answer.
_MOST_LEVERAGE = 0.95


def left_out_log_value(
    log_value: Float[np.ndarray, "parcels sales draws"],
    fitted: Float[np.ndarray, "parcels sales draws"],
    log_price: Float[np.ndarray, "parcels sales"],
    noise: float,
) -> Float[np.ndarray, "parcels sales"]:
    """The log of each value's posterior mean, with its parcel's likelihood divided out.

    A log price is `fitted` plus normal noise of variance `noise`. The draws are taken to be
    jointly normal, which is exact at fixed hyperparameters.
    """
    value_mean, fitted_mean = log_value.mean(axis=-1), fitted.mean(axis=-1)
    value, fitted = log_value - value_mean[..., None], fitted - fitted_mean[..., None]
    variances, axes = np.linalg.eigh(fitted @ fitted.mT / fitted.shape[-1])
    rest = noise - np.minimum(variances, _MOST_LEVERAGE * noise)
    covariance = value @ fitted.mT @ axes / fitted.shape[-1]
    gain = covariance / rest[:, None]
    moved = gain @ axes.mT @ (log_price - fitted_mean)[..., None]
    variance = value.var(axis=-1) + np.sum(gain * covariance, axis=-1)
    return value_mean - moved[..., 0] + variance / 2
